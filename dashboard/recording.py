"""The route `/recording`, by which the page looks through a recording. `view` in its query says what is wanted."""

import asyncio
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Annotated, Any, Literal

from aiohttp import web
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from .. import InputError
from . import archive_queries as queries
from . import spectrogram
from .archive import Archive

# A search or a picture of a long recording takes a core and some megabytes.
_QUERIES_AT_ONCE = 2
_SAVED_BYTES_AT_ONCE = 1 << 18
_SAVED_TYPES = {"csv": "text/csv", "lines": "application/jsonl"}

_Figure = Annotated[float, Field(ge=-1e15, le=1e15)]
_Pixels = Annotated[int, Field(ge=1, le=2048)]


class _Query(BaseModel, frozen=True, allow_inf_nan=False):
    view: Literal["timeline", "frame", "frames", "packets", "spectrogram", "csv", "lines"]
    seek: queries.Seek = "position"
    at: _Figure = 0
    run: str = ""
    table: queries.Table = "decoded"
    search: Annotated[str, Field(max_length=1024)] = ""
    by_id: bool = True
    offset: Annotated[int, Field(ge=0, le=2**53)] = 0
    from_s: _Figure = 0
    to_s: _Figure = 0
    low_hz: _Figure = 0
    high_hz: _Figure = 0
    width: _Pixels = 1
    height: _Pixels = 1


class RecordingRoute:
    def __init__(self, archive: Archive, headers: Mapping[str, str]) -> None:
        self._archive, self._headers = archive, headers
        self._turns = asyncio.Semaphore(_QUERIES_AT_ONCE)

    async def answer(self, request: web.Request) -> web.StreamResponse:
        try:
            query = _Query.model_validate(dict(request.query))
            if query.view in _SAVED_TYPES:
                return await self._save(request, query)
            async with self._turns:
                body = await asyncio.to_thread(self._look_up, query)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
            return web.json_response({"error": f"{fault['loc'][0]} is malformed: {fault['msg']}"}, status=400)
        except InputError as error:
            return web.json_response({"error": str(error)}, status=400)
        kind = "application/octet-stream" if query.view == "spectrogram" else "application/json"
        return web.Response(body=body, content_type=kind, headers=self._headers)

    def _look_up(self, query: _Query) -> bytes:
        if query.view != "spectrogram":
            with closing(self._archive.connect()) as database:
                return to_json(self._rows_for(database, query))
        if spectrogram.rate_hz_in(self._archive.folder) is None:
            raise InputError("this recording has no spectrogram")
        if query.from_s >= query.to_s or query.low_hz >= query.high_hz:
            raise InputError("from_s must be below to_s, and low_hz below high_hz")
        span_s, band_hz = (query.from_s, query.to_s), (query.low_hz, query.high_hz)
        return spectrogram.picture(self._archive.folder, span_s, band_hz, query.width, query.height)

    def _rows_for(self, database: sqlite3.Connection, query: _Query) -> Any:
        archive = self._archive
        if query.view == "timeline":
            state = {"whole": archive.whole, "end_s": archive.end_s, "rate_hz": spectrogram.rate_hz_in(archive.folder)}
            return state | {"points": queries.timeline(database)}
        if query.view == "frame":
            return queries.frame_with_neighbours(database, query.seek, query.at, query.run)
        if query.view == "frames":
            return queries.frames_between(database, query.from_s, query.to_s)
        found = queries.packets(database, query.table, query.search, query.by_id, query.offset)
        return found | {"keys": sorted(archive.keys[query.table])}

    async def _save(self, request: web.Request, query: _Query) -> web.StreamResponse:
        response = web.StreamResponse(headers={**self._headers, "Content-Disposition": "attachment"})
        response.content_type, response.charset = _SAVED_TYPES[query.view], "utf-8"
        await response.prepare(request)
        parts = self._archive.frame_lines() if query.view == "lines" else self._csv(query)
        while chunk := await asyncio.to_thread(_next_chunk, parts):
            await response.write(chunk)
        return response

    def _csv(self, query: _Query) -> Iterator[bytes]:
        with closing(self._archive.connect()) as database:
            known = self._archive.keys[query.table]
            yield from queries.packets_csv(database, query.table, query.search, query.by_id, known)


def _next_chunk(parts: Iterator[bytes]) -> bytes:
    chunk = bytearray()
    while len(chunk) < _SAVED_BYTES_AT_ONCE and (part := next(parts, None)):
        chunk += part
    return bytes(chunk)
