"""The simulator of `shofa run`, in a process of its own.

It tells its address and then its truth lines, which go to the scorer and never near the decoder.
"""

import json
import logging
import os
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgpack

from ... import InputError
from ...scenarios import Scenario
from ...scenarios.validation import scenario_from
from ...schemes.registry import is_from_a_scheme
from ...transports import Options
from ...transports.base import POLL_S
from ...transports.lifeline import serve_parent, start_child, tell_parent, told_bytes

# A real-time simulator is held back once this much truth waits for a scorer that has stalled.
_MOST_TRUTH_BYTES, _LEAST_TRUTHS = 64 << 20, 8


class SimulatorProcess:
    def __init__(
        self, scenario: Scenario, *, keys: Path | None, on_compile: Callable[[], None], **switches: bool
    ) -> None:
        """`switches` are those of `simulate`: `realtime`, `may_skip` and `lists_packets`."""
        self._process = start_child(__name__, tables=scenario.model_dump(mode="json"), keys=keys, **switches)
        self._on_compile = on_compile
        self._changed = threading.Condition()
        self._truths: deque[tuple[int, bytes]] = deque()
        self._taken = -1
        self._said: dict[str, Any] = {}
        self._silent = False
        threading.Thread(target=self._listen, daemon=True).start()

    def address(self, stopped: Callable[[], bool]) -> str | None:
        """Where the stream is, once the child has bound it; None if stopped before."""
        with self._changed:
            while "address" not in self._said and not stopped():
                self.check()
                self._changed.wait(POLL_S)
        return self._said.get("address")

    def next_truth(self, last_frame: int) -> dict[str, Any] | None:
        """The next line, if it is of a frame up to one whose samples have come."""
        if self._taken >= last_frame:
            return None
        # A frame's truth is written before its samples, so the wait is only for the listening thread.
        with self._changed:
            if not self._changed.wait_for(lambda: self._truths or self._silent, timeout=10):
                self._taken = last_frame
            if not self._truths:
                return None
            self._taken, packed = self._truths.popleft()
            self._changed.notify_all()
        line = msgpack.unpackb(told_bytes(packed), ext_hook=_unpacked_array, strict_map_key=False)
        from ..packets import Packets  # late, so that the child is started before NumPy loads

        return line | {"phones": Packets(line["phones"])}

    def compiles(self) -> bool:
        return self._said.get("compiles", False)

    def check(self) -> None:
        """Raise if the child has failed."""
        if "refusal" in self._said:
            raise InputError(self._said["refusal"])
        if self._silent and (status := self._process.wait()):
            how = f"was killed by signal {-status}" if status < 0 else f"failed with exit status {status}"
            raise ConnectionError(f"the simulator {how}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for text in lines:
                name, _, body = text.partition(b" ")
                if not body.endswith(b"\n"):
                    break
                with self._changed:
                    if name.isdigit():
                        self._truths.append((int(name), body))
                    elif name == b"compiling":
                        self._on_compile()
                    else:
                        self._said[name.decode()] = json.loads(body)
                    self._changed.notify_all()
                    while len(self._truths) > max(_MOST_TRUTH_BYTES // len(body), _LEAST_TRUTHS):
                        self._changed.wait()
        with self._changed:
            self._silent = True
            self._changed.notify_all()


def _packed_array(value: Any) -> Any:
    """As text, a frame's columns of bursts would cost a quarter of simulating it."""
    if not value.ndim:
        return value.item()
    return msgpack.ExtType(0, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))


def _unpacked_array(code: int, packed: bytes) -> Any:
    import numpy as np

    kind, shape, data = msgpack.unpackb(packed)
    return np.frombuffer(data, kind).reshape(shape)


def _simulate(tables: dict[str, Any], keys: str | None, **switches: Any) -> None:
    logging.getLogger("shofa.jit").disabled = True  # the parent has the same cache, and speaks for both
    from ..compiling import on_first_compile, warm_up_radio, watch_compiling
    from ..tuning import tune_process
    from .simulating import simulate

    tune_process()
    # The lifeline tells of the parent; a decoder that leaves the stream is only stopping.
    logging.getLogger("shofa.transports.outages").disabled = True
    first_run = threading.Event()
    on_first_compile(lambda: (first_run.set(), tell_parent("compiling", True)))
    watch_compiling(lambda compiles: tell_parent("compiles", compiles))

    def on_bound(sink: Any) -> None:
        tell_parent("address", sink.address)
        if first_run.is_set():
            warm_up_radio()  # into the cache, while the decoder is busy with its own kernels
        sink.wait_for_receiver()  # in real time too, so that no frame goes by before the decoder is there

    def on_truth(line: dict[str, Any]) -> None:
        line.get("bursts", {}).pop("gain", None)  # the largest column, and the scorer has no use for it
        tell_parent(line["frame"], msgpack.packb(line | {"phones": line["phones"].columns}, default=_packed_array))

    options = Options(keys=Path(keys) if keys else None, wait_s=float("inf"))
    scenario = scenario_from(tables)
    try:
        simulate(scenario, "tcp://127.0.0.1:0", options, truth=on_truth, on_bound=on_bound, **switches)
    except OSError as error:
        if is_from_a_scheme(error):  # so that it shows its traceback, and is not told as bad input
            raise RuntimeError(f'the scheme "{scenario.air.scheme}" failed') from error
        raise


if __name__ == "__main__":
    serve_parent(_simulate, lambda: os.write(2, b"shofa: the decoder died, so the simulator stops\n"))
