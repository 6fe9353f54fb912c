"""Samples, files and messages to feed to shofa."""
