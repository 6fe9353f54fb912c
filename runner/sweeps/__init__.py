"""Experiments: sweeps over scenario keys, their result files, plots, and the sizing of a cell."""

__all__: list[str] = []
