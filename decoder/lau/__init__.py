"""Lau's designs, with a worst-case bound."""
