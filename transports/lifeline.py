"""A child process that ends with its parent, however the parent ends.

The parent sends an order on the child's standard input and holds that pipe open. The child answers on standard output,
in lines of a name and a JSON value.
"""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from pydantic_core import to_json

from .. import InputError
from .base import message_of
from .standard_input import TakenInput


def start_child(module: str, **order: Any) -> subprocess.Popen[bytes]:
    # In a session or group of its own, so that Ctrl-C reaches the parent alone and the parent decides how it ends.
    own_group = subprocess.CREATE_NEW_PROCESS_GROUP if sys.platform == "win32" else 0
    command = [sys.executable, "-P", "-m", module]
    process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, creationflags=own_group
    )
    assert process.stdin is not None
    # Unlike `to_json`, this carries the name of a file whose bytes are not UTF-8.
    process.stdin.write(json.dumps(order, default=os.fspath).encode() + b"\n")
    process.stdin.flush()
    return process


def serve_parent(work: Callable[..., None], last_words: Callable[[], object]) -> None:
    """Call `work` with the order. Bad input is told as a `refusal`."""

    def watch() -> None:
        lifeline.read1(1)
        try:
            last_words()
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    order = json.loads(sys.stdin.buffer.readline() or os._exit(1))
    lifeline = TakenInput()
    threading.Thread(target=watch, daemon=True).start()
    logging.basicConfig(format="shofa: warning: %(message)s")
    try:
        work(**order)
    except (InputError, OSError) as error:
        tell_parent("refusal", message_of(error).encode(errors="backslashreplace").decode())


def tell_parent(name: object, value: Any) -> None:
    """Bytes go as they are, but for their line ends. `told_bytes` reads them."""
    text = value.replace(b"~", b"~0").replace(b"\n", b"~1") if isinstance(value, bytes) else to_json(value)
    # The parent may have gone. Windows calls a closed pipe an invalid argument.
    with contextlib.suppress(OSError), open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
        pipe.write(f"{name} ".encode() + text + b"\n")


def told_bytes(text: bytes) -> bytes:
    r"""
    >>> told_bytes(b"a~1~01\n")
    b'a\n~1'
    """
    return text[:-1].replace(b"~1", b"\n").replace(b"~0", b"~")
