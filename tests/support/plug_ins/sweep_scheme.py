"""A scheme that a script registers: slotted ALOHA with plain BPSK, and nothing to compile."""

import numpy as np

from shofa.schemes import SchemeSettings, SlottedScheme, register

SETTINGS = {"air": {"scheme": "plain-aloha"}, "channel": {"fading": "none", "ebn0_db": 20}, "frames": 10}
SETTINGS |= {"radio.link": "symbols", "traffic.phones": 8}
WEIGHTS = 1 << np.arange(16)


@register
class PlainAloha(SlottedScheme):
    class Settings(SchemeSettings, frozen=True):
        id_bits: int = 16
        payload_bits: int = 0

    name = "plain-aloha"
    slots, slot_symbols = 12, 16

    def transmit(self, frame, id, payload):
        return [(id % self.slots, np.where(id & WEIGHTS, 1, -1))]

    def receive(self, frame, symbols):
        return [(int(WEIGHTS @ (row.real > 0)), 0) for row in symbols if np.allclose(abs(row), 1, atol=0.5)]
