"""The cell of Cai's Figure 3.10: a base station that knows the gain of every phone in every slot.

A slot is one complex number: noise, plus the sum of gain times real value over its senders. Gains and values have a
power of about 1. `receiver.py` joins the other files into the methods `capture`, `peel` and `soft`.
"""
