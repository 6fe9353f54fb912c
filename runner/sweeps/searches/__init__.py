"""Sweeps that choose their own points: the Eb/N0 that a loss needs, and the slots that a cell needs."""
