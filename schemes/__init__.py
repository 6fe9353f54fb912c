"""Each way of sharing the air: its settings, its transmitter and its receiver."""

__all__: list[str] = []
