"""Getting kernels ready, and telling a user why the first run pauses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

from ..radio.history import History, Level, measure_level, unusable_count
from ..radio.matched import Lock, MatchedFilter
from ..schemes.base import Scheme
from ..transports import Block


def warm_up(scheme: Scheme[Any]) -> None:
    """Decode silence, so that a source which cannot wait does not meet kernels that are still loading."""
    layout = scheme.layout
    silence = np.zeros(layout.frame_samples, layout.sample_type)
    if not layout.slots:
        scheme.decoder()
        scheme.front_end(scheme.sample_rate_hz, None).push(
            Block(np.ones((scheme.radio.antennas, 1 << 18), np.complex64)), 0
        )
    elif not layout.variable:
        decoder = scheme.decoder()
        decoder.start(0)
        decoder.push(np.tile(silence, (scheme.radio.antennas, 1)) if scheme.radio.antennas > 1 else silence)
        decoder.finish()
    # Last, since on a first run the simulator's process compiles these meanwhile.
    if layout.waveform:
        warm_up_radio()


def warm_up_radio() -> None:
    """The kernels that a waveform passes through on its way to symbols."""
    silence = np.zeros(64, np.complex64)
    unusable_count(silence)
    measure_level(silence, None)
    MatchedFilter(History(), 4).symbols(Lock(0, 0.0, 4.0, 0.0, False, (Level(),)), 0, 1)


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
