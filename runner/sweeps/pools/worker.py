"""A local worker process. This file imports little, so that a spawned worker ignores Ctrl-C from its first moments."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from multiprocessing.reduction import ForkingPickler
from typing import TYPE_CHECKING, Any

from ...tuning import tune_process

if TYPE_CHECKING:
    from ..points import Point


def work(pipe: Any, inherited: "list[Point] | None") -> None:
    # Ctrl-C reaches the whole group, and the parent decides how it ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    tune_process()
    from ..points import Batch
    from .remote_batches import courier, packed_outcome

    warnings.showwarning = _hold_warning
    try:
        while True:
            order = pipe.recv()
            if inherited is None:
                answer = courier()(*order)
            else:
                answer = packed_outcome(Batch(inherited[order[0]], *order[1:]).run, ForkingPickler.dumps)
            # It will be killed, so what a user's code printed must not wait in a buffer.
            if sys.stdout:
                sys.stdout.flush()
            pipe.send(answer)
    except (EOFError, ConnectionError):
        os._exit(1)


def _hold_warning(message: Any, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
    from ..batch_warnings import log

    log.warning("%s:%d: %s: %s", filename, lineno, category.__name__, message)


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
