"""Channel codes with soft decoding."""
