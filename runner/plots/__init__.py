"""Figures from the result files of sweeps."""
