"""The `unslotted` scheme: phones that keep their own time, with no beacon and no slots."""
