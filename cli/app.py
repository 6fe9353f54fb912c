"""The table of commands, and what becomes of errors."""

import contextlib
import errno
import gc
import io
import os
import sys
import threading
from typing import Annotated

import typer

from .. import InputError, __version__
from ..runner.tuning import tune_process
from . import dashboard, decoding, information, planning, plotting, probes, sending, sweeping
from .terminal import say, show_log

app = typer.Typer(
    help="Simulate massive random access, and decode it live with SHO-FA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    decoding.run,
    sending.simulate,
    decoding.decode,
    information.score,
    sending.transmit,
    dashboard.dashboard,
    sweeping.sweep,
    plotting.plot,
    planning.plan,
    probes.probes,
    information.scenarios,
    information.doctor,
    information.keys,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"shofa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


_BAD_INPUT = (
    ValueError,
    FileNotFoundError,
    FileExistsError,
    PermissionError,
    IsADirectoryError,
    NotADirectoryError,
    ConnectionRefusedError,
)
_BAD_NAMES = (errno.EADDRINUSE, errno.ENAMETOOLONG, errno.ELOOP)


def main() -> None:
    """Exit with 0 when done, 2 on bad input, and 1 on anything else. A bug keeps its traceback."""
    tune_process()
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115
    # On Windows, output to a pipe or a file has an encoding that lacks most characters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    show_log()
    status = _status_of_command()
    try:
        sys.stdout.flush()
    except OSError:
        os._exit(1)
    # A thread that is still compiling could crash the interpreter's clean-up.
    if any(thread.name.startswith("shofa-") for thread in threading.enumerate()):
        os._exit(status)
    gc.freeze()  # the last collection would spend a third of a second on Numba's objects
    sys.exit(status)


def _status_of_command() -> int:
    try:
        app(prog_name="shofa")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except (ValueError, OSError, MemoryError) as error:
        from ..schemes.registry import is_from_a_scheme
        from ..transports.addresses import is_from_plugin
        from ..transports.base import message_of

        is_bug = isinstance(error, ValueError) and not isinstance(error, InputError) and not is_from_plugin(error)
        if is_bug or is_from_a_scheme(error):
            raise
        with contextlib.suppress(OSError):
            say(message_of(error))
        return 2 if isinstance(error, _BAD_INPUT) or getattr(error, "errno", 0) in _BAD_NAMES else 1
    return 0
