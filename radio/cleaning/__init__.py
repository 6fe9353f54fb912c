"""The one stage between a source and every scheme's receiver. `stage.py` is the way in."""
