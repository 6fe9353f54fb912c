"""`shofa dashboard`, and the same page beside `run` and `decode`."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated

import typer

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


def attached(
    publish_address: str, port: int | None, keys: Path | None, allow_host: str | None = None
) -> AbstractContextManager[str]:
    """The dashboard in a child process, for as long as the block lasts. Yields its URL."""
    from ..dashboard.process import server_process

    return server_process(publish_address, port, keys, allow_host)
