"""Sweeps over scenario keys.

`python_api` and the command both make an `experiment`. `grid` gives the values of the varied keys, `points` makes a
scenario and its batches from each combination, and `scheduling` hands the batches to one of the `pools` and adds their
counts to the `results`.
"""

__all__: list[str] = []
