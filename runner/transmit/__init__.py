"""From a simulation, or given messages, to an address."""
