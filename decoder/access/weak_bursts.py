"""How far a burst that is too weak to decode is believed, when it is added to its replicas."""

import math

import numpy as np

from ..core.kernel import subkernel

# What the code says of a bit is scaled by this, since it has already seen the neighbours' noise.
CODE_TRUST = np.float32(0.85)
# A fitted gain is shrunk by this much of the noise in it, but by no more than half.
_NOISE_IN_GAIN, _LEAST_TRUST = 0.8, 0.5
# The rest of the power is measured too roughly for a burst to be given a greater share.
_MOST_SHARE = 0.8


@subkernel
def weigh_burst(seen: float, share: float, antennas: int) -> tuple[float, float]:
    """A burst's SINR, and the factor that turns its whitened, matched symbols into half log-likelihood ratios.

    `seen` is the energy found along the burst, of which noise gives 1 for each antenna. `share` is the part of the
    power where it lies that its fitted gains explain.
    """
    trust = max(1 - _NOISE_IN_GAIN * antennas / (seen + 1e-30), _LEAST_TRUST)
    share = min(trust**2 * share, _MOST_SHARE)
    return share / (1 - share), math.sqrt(2) * trust / (1 - share)
