"""The receiver of phones that keep their own time: search, identify, cancel every replica, and look there again."""
