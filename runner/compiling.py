"""Getting kernels ready, and telling a user why the first run pauses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event
from numpy.typing import NDArray

from ..radio.cleaning.blocks import blocks_of
from ..radio.cleaning.mixer import MixerFaults
from ..radio.cleaning.narrow.remover import NarrowRemover
from ..radio.cleaning.narrow.watch import Watch
from ..radio.history import History, unusable_count
from ..radio.matched import Lock, MatchedFilter
from ..radio.settings import Promise
from ..schemes.base import FrameScheme, Scheme
from ..schemes.stream.scheme import SlotlessScheme


def warm_up(scheme: Scheme[Any]) -> None:
    """Decode noise, so that a source which cannot wait does not meet kernels that are still loading.

    Zeros would trouble a receiver that divides by the power.
    """
    antennas = (scheme.radio.antennas,) * (scheme.radio.antennas > 1)
    if isinstance(scheme, SlotlessScheme):
        receiver = scheme.receiver()
        list(receiver.push(_noise((*antennas, round(scheme.frame_s * scheme.receiver_rate_hz)), scheme.sample_type)))
        list(receiver.finish())
    elif isinstance(scheme, FrameScheme) and not scheme.variable_frames:
        decoder = scheme.decoder()
        decoder.start(0)
        decoder.push(_noise((*antennas, scheme.layout.frame_samples), scheme.sample_type))
        decoder.finish()
    # Last, since on a first run the simulator's process compiles these meanwhile.
    if scheme.waveform:
        warm_up_radio()


def warm_up_radio() -> None:
    """The kernels that a waveform passes through on its way to symbols."""
    silence = np.zeros(64, np.complex64)
    unusable_count(silence)
    blocks_of(silence, 16)
    MixerFaults(Promise(), 1, 1).correct(silence, silence.copy())
    Watch(4).push(silence)
    MatchedFilter(History(), 4).symbols(Lock(0, 0.0, 4.0, 0.0, False), 0, 1)


def warm_up_for_interference(scheme: Scheme[Any]) -> None:
    """Remove a carrier, so that a radio's first interferer does not meet kernels that are still loading."""
    if scheme.promise.spread_hz:
        remover = NarrowRemover(Promise(spread_hz=1), 4, 1, 4096, hurried=False, removes=True)
        remover.end_step(_noise((1, 4096), "complex64") + np.complex64(10))


def _noise(shape: tuple[int, ...], sample_type: str) -> NDArray[Any]:
    """Measurements that are not complex, such as counts and bits, are all zero: our own decoders take them."""
    if np.dtype(sample_type).kind != "c":
        return np.zeros(shape, sample_type)
    return (
        np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0].astype(sample_type)
    )


def on_first_compile(announce: Callable[[], object]) -> None:
    """Numba sends this event only when it compiles, not when it loads from its cache."""

    class Listener(event.Listener):
        announced = False

        def on_start(self, event: Any) -> None:
            ours = event.data["dispatcher"].py_func.__module__.startswith("shofa.")
            if ours and not self.announced:
                self.announced = True
                announce()

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def watch_compiling(tell: Callable[[bool], object]) -> Callable[[], None]:
    """Tell when compiling begins and when it ends, until the function that is returned is called."""

    class Listener(event.Listener):
        depth = 0

        def on_start(self, event: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                tell(True)

        def on_end(self, event: Any) -> None:
            self.depth = max(self.depth - 1, 0)
            if not self.depth:
                tell(False)

    event.register("numba:compile", listener := Listener())
    return lambda: event.unregister("numba:compile", listener)
