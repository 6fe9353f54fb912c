"""Sources and sinks of samples: our ZeroMQ stream, files, pipes and radios."""

from .addresses import open_sink, open_source
from .base import Block, Description, Options, Sink, Source

__all__ = ["Block", "Description", "Options", "Sink", "Source", "open_sink", "open_source"]
