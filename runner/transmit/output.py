"""Where a transmitter's blocks go."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ... import InputError
from ...radio.resample import Resampler
from ...transports import Block, Description, Options, Sink, open_sink
from ...transports.stream.ends import StreamSink


class Output:
    """A sink, opened at the first block so that a refused run leaves no file, and fed at the rate that it takes."""

    def __init__(self, address: str | None, description: Description, options: Options, band_hz: float) -> None:
        self._band_hz = band_hz
        self._address, self._description, self._options = address, description, options
        self._sink: Sink | None = None
        self._resampler: Resampler | None = None
        self._start = 0

    def sink(self) -> Sink:
        if self._sink is None:
            assert self._address is not None
            self._sink = open_sink(self._address, self._description, self._options)
            ours, theirs = self._description.sample_rate_hz, self._sink.sample_rate_hz
            if ours and theirs and ours != theirs:
                if theirs < self._band_hz:
                    raise InputError(
                        f"the signal needs {self._band_hz:,.0f} S/s, but {self._address} takes {theirs:,.0f}"
                    )
                self._resampler = Resampler(ours / theirs, self._band_hz / ours)
        return self._sink

    def connect(self, on_bound: Callable[[StreamSink], None]) -> None:
        if self._address is not None and isinstance(sink := self.sink(), StreamSink):
            on_bound(sink)
            if self._description.live:
                sink.let_waiting_receiver_join()
            else:
                sink.wait_for_receiver()

    def write(self, block: Block) -> None:
        if self._address is None:
            return
        sink = self.sink()
        if self._resampler:
            block = replace(block, samples=self._resampler.push(block.samples), start=self._start)
            self._start += block.samples.shape[-1]
        sink.write(block)

    def close(self, failed: bool, stopped: bool = False) -> None:
        if failed and isinstance(self._sink, StreamSink):
            self._sink.abort()
        elif self._sink:
            try:
                if self._resampler and not failed:
                    self._sink.write(Block(self._resampler.flush(), self._start, self._description))
            finally:
                if isinstance(self._sink, StreamSink):
                    self._sink.close(confirmed=not stopped)
                else:
                    self._sink.close()


@contextmanager
def opened(
    address: str | None, description: Description, options: Options, band_hz: float, stopped: Callable[[], bool]
) -> Iterator[Output]:
    """Unless the sender was `stopped`, leaving fails if a decoder went away with samples still queued."""
    output = Output(address, description, options, band_hz)
    try:
        yield output
    except BaseException:
        output.close(failed=True)
        raise
    output.close(failed=False, stopped=stopped())
