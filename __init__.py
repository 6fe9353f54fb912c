"""A hardware-in-the-loop simulator and live SHO-FA receiver for massive random access."""

__all__ = ["InputError", "__version__"]
__version__ = "0.1.0"


class InputError(ValueError):
    """A mistake in what a user gave: a setting, an argument, a file or a stream. Any other error is a bug."""
