"""The server of `--dashboard`, in a process of its own so that viewers never share the decoder's GIL.

The parent holds the child's standard input open as a lifeline: however the parent ends, the pipe closes and the child
leaves. The child answers once on standard output, with its URL or with why it cannot serve.
"""

import contextlib
import json
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

# The child needs under two seconds to see its viewers off.
_LEAVING_S = 5.0


@contextlib.contextmanager
def server_process(address: str, port: int | None, keys: Path | None) -> Iterator[str]:
    """Yields the page's URL."""
    # A publisher that listens on every interface is reached on loopback.
    address = address.replace("tcp://0.0.0.0:", "tcp://127.0.0.1:").replace("tcp://[::]:", "tcp://[::1]:")
    order = json.dumps({"address": address, "port": port, "keys": keys and str(keys)})
    command = [sys.executable, "-P", "-m", __name__, order]
    # In a session of its own, so that Ctrl-C reaches the parent alone and the pages still hear how the run ended.
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        assert process.stdin is not None and process.stdout is not None
        try:
            answer = json.loads(process.stdout.readline() or "{}")
            if "refusal" in answer:
                raise ValueError(answer["refusal"])
            if "url" not in answer:
                raise ConnectionError(f"the dashboard failed to start, with exit status {process.wait()}")
            yield answer["url"]
        finally:
            process.stdin.close()
            try:
                process.wait(_LEAVING_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _answer(**answer: str) -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), json.dumps(answer).encode() + b"\n")


def _watch_lifeline(cut: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    cut.set()
    time.sleep(_LEAVING_S)
    os._exit(1)


def _main() -> None:
    order, cut = json.loads(sys.argv[1]), threading.Event()
    threading.Thread(target=_watch_lifeline, args=(cut,), daemon=True).start()
    logging.basicConfig(format="shofa: warning: %(message)s")
    from .access import Door
    from .server import serve

    try:
        door = Door(port=order["port"])
        serve(order["address"], door, order["keys"] and Path(order["keys"]), cut.is_set, lambda: _answer(url=door.url))
    except (ValueError, OSError) as error:
        _answer(refusal=str(error))


if __name__ == "__main__":
    _main()
