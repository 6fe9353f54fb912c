"""Our own ZeroMQ stream, and its return socket."""
