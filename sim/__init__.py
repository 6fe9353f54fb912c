"""SimPy processes: phones, traffic, the base station and the backhaul."""

__all__: list[str] = []
