"""A web page fed by the decoder's published results."""

__all__: list[str] = []
