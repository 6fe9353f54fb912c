"""Schemes without slots, whose phones send when they like. `interface.py` is what a plug-in's author sees."""
