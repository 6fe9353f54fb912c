"""SUPER: recovery from magnitudes."""
