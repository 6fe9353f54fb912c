"""The server of `--dashboard`, in a process of its own so that viewers never share the decoder's GIL."""

import contextlib
import json
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from .. import InputError
from ..transports.lifeline import serve_parent, start_child, tell_parent

# The child needs under two seconds to see its viewers off.
_LEAVING_S = 5.0
_orphaned = threading.Event()


@contextlib.contextmanager
def server_process(
    address: str, port: int | None, keys: Path | None, allow_host: str | None, journal: Path | None = None
) -> Iterator[str]:
    """Yields the page's URL. The server removes the folder `journal` when it ends, even if the decoder was killed."""
    # A publisher that listens on every interface is reached on loopback.
    address = address.replace("tcp://0.0.0.0:", "tcp://127.0.0.1:").replace("tcp://[::]:", "tcp://[::1]:")
    with start_child(
        __name__, address=address, port=port, keys=keys, allow_host=allow_host, journal=journal
    ) as process:
        assert process.stdin is not None and process.stdout is not None
        try:
            name, _, body = process.stdout.readline().partition(b" ")
            if name == b"refusal":
                raise InputError(json.loads(body))
            if name != b"url":
                raise ConnectionError(f"the dashboard failed to start, with exit status {process.wait()}")
            yield json.loads(body)
        finally:
            process.stdin.close()
            try:
                process.wait(_LEAVING_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _serve(address: str, port: int | None, keys: str | None, allow_host: str | None, journal: str | None) -> None:
    from .access import Door
    from .server import serve

    door = Door(port=port, allow_host=allow_host)
    keys_path, folder = (Path(name) if name else None for name in (keys, journal))
    try:
        serve(address, door, keys_path, _orphaned.is_set, lambda: tell_parent("url", door.url), folder)
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    serve_parent(_serve, lambda: (_orphaned.set(), time.sleep(_LEAVING_S)))
