"""Settings of the ideal `collision` channel."""

from ...schemes.settings import MessageAir


class CollisionAir(MessageAir, frozen=True):
    """It has no gains and no noise, so [channel] and [impairments] do nothing."""
