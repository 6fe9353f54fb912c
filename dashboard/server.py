"""The web server: the page, a WebSocket of updates, and the controls."""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from pydantic_core import from_json

from .. import InputError
from .access import Door
from .archive import Archive
from .board import Board, Cursor
from .controls import Controls
from .recording import RecordingRoute
from .subscriber import Subscriber

log = logging.getLogger(__name__)

_MOST_VIEWERS = 100
_UPDATE_EVERY_S = 0.2
_LAST_WORD_TICKS = 3
_FAREWELL_S = 0.5
_MOST_REQUEST_BYTES = 1024
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def serve(
    address: str,
    door: Door,
    keys: Path | None,
    stopped: Callable[[], bool],
    ready: Callable[[], None],
    journal: Path | None = None,
) -> None:
    """Show the decoder that publishes at `address` until `stopped`; then give open pages its last word.

    `journal` is the folder in which a decoder of a recording writes every frame.
    """
    # aiohttp would print a traceback for each malformed request, which it has already refused.
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    with (
        closing(door.socket),
        closing(Subscriber(address, keys)) as feed,
        closing(Controls(address, keys)) as controls,
        closing(Archive(journal)) if journal else contextlib.nullcontext() as archive,
    ):
        asyncio.run(_Server(door, feed, Board(address), controls, archive).run(stopped, ready))


class _Server:
    def __init__(
        self, door: Door, subscriber: Subscriber, board: Board, controls: Controls, archive: Archive | None
    ) -> None:
        self._door, self._subscriber, self._board, self._controls = door, subscriber, board, controls
        self._archive = archive
        self._files = _static_files()
        self._viewers: dict[web.WebSocketResponse, Cursor] = {}
        self._ticked = asyncio.Event()
        self._refused = False
        self._controllable = False

    async def run(self, stopped: Callable[[], bool], ready: Callable[[], None]) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=_MOST_REQUEST_BYTES)
        app.router.add_get("/", self._file)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_get("/updates", self._updates)
        app.router.add_post("/updates", self._admission)
        app.router.add_post("/control", self._control)
        if self._archive:
            app.router.add_get("/recording", RecordingRoute(self._archive, _HEADERS).answer)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_UPDATE_EVERY_S)
        await runner.setup()
        try:
            await web.SockSite(runner, self._door.socket).start()
            ready()
            while not stopped():
                await self._tick()
            # A decoder that has just ended may have its last status still on the way.
            for _ in range(_LAST_WORD_TICKS if self._viewers else 0):
                if not self._board.ended:
                    await self._tick()
            await asyncio.gather(*(self._see_off(viewer, cursor) for viewer, cursor in self._viewers.items()))
        finally:
            await runner.cleanup()

    async def _tick(self) -> None:
        await asyncio.sleep(_UPDATE_EVERY_S)
        for kind, body in self._subscriber.take():
            self._board.take(kind, body)
        self._subscriber.wants_every_frame = self._board.lacks_samples
        self._board.note_refusal(self._subscriber.refusal)
        self._controllable = self._controls.reach(self._board.status)
        self._board.archived = self._archive and self._archive.revision
        self._ticked.set()
        self._ticked.clear()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := self._door.refusal(request):
            if not self._refused:
                log.warning("the dashboard refused a request: %s", refusal)
            self._refused = True
            raise web.HTTPForbidden(text=f"The dashboard refused this page: {refusal}.")
        return await handler(request)

    async def _file(self, request: web.Request) -> web.Response:
        path = self._files.get(request.match_info.get("name", "index.html"))
        if path is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8", headers=_HEADERS)

    async def _admission(self, request: web.Request) -> web.Response:
        """A browser does not tell a page why its WebSocket was refused, so the page asks."""
        if len(self._viewers) >= _MOST_VIEWERS:
            raise web.HTTPServiceUnavailable(
                text=f"The dashboard refused this page: it has its limit of {_MOST_VIEWERS} viewers."
            )
        return web.Response(status=204)

    async def _updates(self, request: web.Request) -> web.WebSocketResponse:
        """A viewer asks for each update after the first, so nothing piles up on either side of a slow one."""
        await self._admission(request)
        viewer = web.WebSocketResponse(compress=False, max_msg_size=_MOST_REQUEST_BYTES, timeout=_FAREWELL_S)
        await viewer.prepare(request)
        cursor = self._viewers[viewer] = Cursor()
        asked = asyncio.Event()
        answering = asyncio.create_task(self._answer(viewer, cursor, asked))
        try:
            async for _ in viewer:
                asked.set()
        finally:
            answering.cancel()
            del self._viewers[viewer]
        return viewer

    async def _answer(self, viewer: web.WebSocketResponse, cursor: Cursor, asked: asyncio.Event) -> None:
        with contextlib.suppress(ConnectionError):
            while not viewer.closed:
                asked.clear()
                await viewer.send_bytes(self._board.update(cursor, self._controllable))
                await asked.wait()
                await self._ticked.wait()

    async def _see_off(self, viewer: web.WebSocketResponse, cursor: Cursor) -> None:
        with contextlib.suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await viewer.send_bytes(self._board.update(cursor, self._controllable))
                await viewer.close()

    async def _control(self, request: web.Request) -> web.Response:
        body, status = await request.read(), self._board.status
        if status is None or not self._controllable or self._board.ended or self._board.silent:
            return web.json_response({"error": "no simulator is running behind this decoder"}, status=409)
        try:
            self._controls.send(status, _json_in(body))
            self._board.note_control()
        except (InputError, OSError) as error:
            return web.json_response({"error": str(error)}, status=400)
        return web.json_response({})


def _json_in(body: bytes) -> object:
    try:
        return from_json(body)
    except ValueError:
        return None


def _static_files() -> dict[str, Path]:
    # Found without importing, which would cost the charts' Python side for nothing.
    spec = find_spec("uplot")
    if spec is None or spec.origin is None:
        raise FileNotFoundError("the dashboard's charts are missing; install uplot-python")
    charts = Path(spec.origin).parent / "static"
    ours = (path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _TYPES)
    return {path.name: path for path in (*ours, charts / "uPlot.iife.js", charts / "uPlot.min.css")}


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))
