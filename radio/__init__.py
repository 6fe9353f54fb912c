"""Symbols to samples and back: pulses, the beacon, impairments and synchronisation."""

__all__: list[str] = []
