"""The receiver of `indexed`, whose slot and pilot carry part of the message."""
