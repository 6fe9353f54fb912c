"""Removing signals that are narrower than the scheme's bursts, such as LoRa, FSK, OOK and drifting carriers.

It is done only for a scheme whose bursts spread their power evenly over a known width. A *symbol* here is one over that
width. `remover.py` is the way in.
"""
