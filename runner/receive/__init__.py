"""From an address to frame lines."""
