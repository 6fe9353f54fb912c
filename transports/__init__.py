"""Sources and sinks: ZeroMQ, files and radios."""

__all__: list[str] = []
