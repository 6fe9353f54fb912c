"""The sizes of an LR-FHSS packet's blocks, and when a real chip's power is on.

A packet is one to four header blocks and then payload blocks. Each block is a *hop*, on a frequency of its own. In this
folder, time is counted in bits and frequency in bit rates, unless a name says otherwise.
"""

BIT_RATE_HZ = 488.28125

GUARD_BITS = 2  # zeros that open every block
HEADER_BITS, SYNC_AT, SYNC_BITS = 114, 42, 32
BLOCK_BITS = 50  # of a payload block; the last may be shorter
MOST_HEADERS = 4
MOST_FRAME_BITS = 255 * 8
MOST_BLOCKS = -(-(MOST_FRAME_BITS - HEADER_BITS) // BLOCK_BITS)

# As measured on a recording of an SX126x. A block's power comes on this long after its first bit begins, and goes off
# this long after its last bit ends. The first block opens with a bare carrier, and the last is cut short.
ON_BITS, FIRST_ON_BITS = 0.72, -2.79
OFF_BITS, LAST_OFF_BITS = 0.54, -0.46

# A block's samples have a row for each bit, and these many rows before and after, which hold the power's edges.
SAMPLES_PER_BIT = 16
LEAD_ROWS, TAIL_ROWS = 4, 2
MOST_ROWS = LEAD_ROWS + HEADER_BITS + TAIL_ROWS
