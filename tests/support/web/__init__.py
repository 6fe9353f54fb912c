"""The dashboard, and a browser to look at it."""
