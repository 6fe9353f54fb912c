"""Phones send once, and their slot and pilot carry part of the message: the least energy for each bit."""
