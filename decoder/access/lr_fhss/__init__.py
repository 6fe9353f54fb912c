"""LR-FHSS, the frequency-hopping waveform of LoRaWAN: its frames, and a receiver that peels."""
