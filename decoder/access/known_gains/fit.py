"""One phone's value from one slot, whose error may be stronger in one direction.

A cancelled phone leaves the error of its real value along its own gain. So a slot's error e is described by two
numbers: its power, the mean of |e|^2, and its skew, the mean of e^2. Noise has no skew.
"""

from ...core.kernel import kernel
from ...sparse.linear import power

# Keeps a variance positive where it is the difference of two that are nearly equal.
_ROUNDING = 1e-12


@kernel
def fit(number: complex, gain: complex, error_power: float, error_skew: complex) -> tuple[float, float, float, float]:
    """The best real value for `number` = value * `gain` + error, the value's variance, the misfit and its scale.

    The number's distance from the gain's line, times |gain|, has the variance `scale` if the phone is alone. The misfit
    is the square of that product over `scale`, so its mean is then 1.
    """
    size = power(gain)
    turned, skew = number * gain.conjugate(), error_skew * gain.conjugate() * gain.conjugate()
    total = error_power * size * (1 + _ROUNDING)
    along, across, shared = (total + skew.real) / 2, (total - skew.real) / 2, skew.imag / 2
    value = (turned.real - shared / across * turned.imag) / size
    variance = (along - shared * shared / across) / (size * size)
    return value, variance, turned.imag * turned.imag / across, across
