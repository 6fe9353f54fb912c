"""`shofa dashboard`, and the same page beside `run` and `decode`."""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from .. import InputError
from .options import AllowHost, Keys, Port
from .stopping import stop_requests
from .terminal import say


def dashboard(
    source: Annotated[str, typer.Option("--from", metavar="ADDRESS", help="Where a decoder's --publish listens.")],
    port: Port = None,
    host: Annotated[
        str, typer.Option("--host", metavar="H", help="The address to listen on; beyond loopback it needs --token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None, typer.Option("--token", metavar="T", help="A secret that viewers must have in the URL.")
    ] = None,
    allow_host: AllowHost = None,
    keys: Keys = None,
) -> None:
    """Serve the dashboard for a decoder that publishes."""
    with stop_requests() as stop:
        from ..dashboard.access import Door
        from ..dashboard.server import serve

        door = Door(host, port, token, allow_host)
        serve(source, door, keys, stop.is_set, lambda: say(f"dashboard at {door.url}"))


@dataclass(frozen=True)
class Page:
    """What the flags of `run` and `decode` ask of the dashboard."""

    wanted: bool
    port: int | None
    allow_host: str | None
    keep_open: bool | None
    sources: Sequence[str] = ()  # none for a simulation

    def check(self) -> None:
        for flag, value in (
            ("--port", self.port),
            ("--allow-host", self.allow_host),
            ("--keep-open", self.keep_open or None),
        ):
            if value is not None and not self.wanted:
                raise InputError(f"{flag} is the dashboard's; add --dashboard")

    @contextmanager
    def journal_folder(self) -> Iterator[Path | None]:
        """A temporary folder for all that the page shows of a recording. A source that may never end has none."""
        if self.wanted and self.sources and all(map(_is_recording, self.sources)):
            with tempfile.TemporaryDirectory(prefix="shofa-dashboard-", ignore_cleanup_errors=True) as folder:
                yield Path(folder)
        else:
            yield None

    def served(self, publish_address: str, keys: Path | None, journal: Path | None) -> AbstractContextManager[str]:
        """The dashboard in a child process, for as long as the block lasts. Yields its URL."""
        from ..dashboard.process import server_process

        return server_process(publish_address, self.port, keys, self.allow_host, journal)

    def stays_up(self, as_json: bool) -> bool:
        """Unless a flag decides, it does for a person at a terminal. `--json` is taken as the sign of a script."""
        if self.keep_open is not None:
            return self.keep_open
        # Where the samples come on standard input, only the outputs can tell of a terminal.
        takes_input = any(source.partition("?")[0] == "-" for source in self.sources)
        streams = (sys.stdout, sys.stderr) if takes_input else (sys.stdin,)
        return self.wanted and not as_json and all(stream and stream.isatty() for stream in streams)


def _is_recording(address: str) -> bool:
    from ..transports.files.opening import split_query

    name = split_query(address)[0]
    if "://" in name or name == "-":
        return False
    # A SigMF pair may be named without its endings, so the name need not exist. What else exists is a pipe or a device.
    return os.path.isfile(name) or os.path.isdir(name) or not os.path.exists(name)
