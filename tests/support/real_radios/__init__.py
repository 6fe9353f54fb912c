"""The real programs and drivers that stand in front of radios."""
