"""The scheme `lr-fhss`: LoRaWAN's frequency-hopping waveform, as an SX126x chip sends it."""
