"""Schemes and scripts such as a user would write."""
