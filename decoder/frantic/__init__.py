"""FRANTIC: network tomography."""
