"""What the page asks of a recording's archive. Every answer is bounded, but for the files to save, which stream."""

import csv
import io
import re
import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, Literal

from pydantic_core import from_json

Table = Literal["decoded", "lost"]
Seek = Literal["position", "number", "time", "next_loss", "previous_loss"]

TIMELINE_POINTS = 600
PAGE_ROWS = 50
MARKED_PACKETS = 2000
_NEIGHBOURING_PACKETS = 20_000
_CSV_ROWS_AT_ONCE = 2000
_PACKET_KEYS = (
    "id",
    "payload",
    "value",
    "link",
    "node",
    "slot",
    "time_s",
    "offset_hz",
    "snr_db",
    "decoded_ms",
    "cause",
)
_PAIRS = {"value": ("value_re", "value_im"), "link": ("link_from", "link_to")}
# Where the separator is a semicolon or a tab, a spreadsheet's cell can also start in the middle of ours.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")
_SEEKS: dict[Seek, str] = {
    "position": "WHERE position = :at",
    "number": "WHERE frame = :at ORDER BY run IS NOT :run, position",
    "time": "WHERE start_s <= max(:at, (SELECT min(start_s) FROM frames)) ORDER BY start_s DESC, position DESC",
    "next_loss": "WHERE troubled AND position > :at ORDER BY position",
    "previous_loss": "WHERE troubled AND position < :at ORDER BY position DESC",
}


def timeline(database: sqlite3.Connection) -> list[dict[str, Any]]:
    """Points that each add up a run of frames, so that every frame and every loss is in one of them."""
    frames = database.execute("SELECT coalesce(max(position) + 1, 0) FROM frames").fetchone()[0]
    points = database.execute(
        """SELECT min(position) AS position, min(frame) AS frame, count(*) AS frames, min(start_s) AS start_s,
            max(end_s) AS end_s, sum(decoded) AS decoded, sum(sent) AS sent, sum(lost) AS lost, sum(absent) AS absent,
            sum(slots) AS slots, sum(stuck) AS stuck, avg(snr_db) AS snr_db, avg(beacon_snr_db) AS beacon_snr_db,
            avg(delay_ms) AS delay_ms, min(CASE WHEN troubled THEN position END) AS first_troubled
        FROM frames WHERE position < ? GROUP BY position / ? ORDER BY 1""",
        (frames, max(-(-frames // TIMELINE_POINTS), 1)),
    )
    return [dict(point) for point in points]


def frame_with_neighbours(database: sqlite3.Connection, seek: Seek, at: float, run: str) -> dict[str, Any] | None:
    """The frame's `position`, and the `frames` that its map may show, itself among them."""
    found = database.execute(f"SELECT * FROM frames {_SEEKS[seek]} LIMIT 1", {"at": at, "run": run}).fetchone()
    if found is None:
        return None
    position, frame = found["position"], _page(database, found["position"])
    reach = 1 + int(2 * frame["place"]["packet_s"] / frame["place"]["frame_s"])
    near = database.execute(
        "SELECT position, packets FROM frames WHERE position BETWEEN ? AND ? AND run IS ? ORDER BY abs(position - ?)",
        (position - reach, position + reach, found["run"], position),
    )
    frames, packets = [frame], 0
    for other, count in near.fetchall()[1:]:
        if (packets := packets + count) <= _NEIGHBOURING_PACKETS:
            frames.append(_page(database, other))
    return {"position": position, "frames": sorted(frames, key=lambda each: each["position"])}


def frames_between(database: sqlite3.Connection, from_s: float, to_s: float) -> list[dict[str, Any]] | None:
    """The frames with packets that begin in this span, or None if they have too many packets to draw."""
    rows = database.execute(
        "SELECT position, packets FROM frames WHERE start_s BETWEEN ? AND ? AND packets ORDER BY start_s LIMIT ?",
        (from_s, to_s, MARKED_PACKETS + 1),
    ).fetchall()
    # Any span may touch three frames, so that many are drawn however full they are.
    if len(rows) > 3 and sum(packets for _, packets in rows) > MARKED_PACKETS:
        return None
    return [_page(database, position) for position, _ in rows]


def packets(database: sqlite3.Connection, table: Table, search: str, by_id: bool, offset: int) -> dict[str, Any]:
    """The `total` that match, and a page of `rows`. A lost packet's row has its `bursts`, as the truth gave them."""
    condition, values = _matching(database, search, by_id)
    if search.strip():
        total = database.execute(f"SELECT count(*) FROM {table} WHERE {condition}", values).fetchone()[0]
    else:  # counting would read the whole table
        total = database.execute(f"SELECT coalesce(max(rowid), 0) FROM {table}").fetchone()[0]
        condition, offset = f"rowid > {offset:d}", 0
    found = database.execute(f"SELECT * FROM {table} WHERE {condition} LIMIT {PAGE_ROWS} OFFSET {offset:d}", values)
    rows: list[dict[str, Any]] = [
        {key: row[key] for key in ("position", "frame", "place")} | {"phone": _phone(row)} for row in found
    ]
    if table == "lost":
        frames = {position: _page(database, position) for position in {row["position"] for row in rows}}
        for row in rows:
            row["bursts"] = _bursts_of(frames[row["position"]].get("lost_truth", {}).get("bursts"), row["place"])
    return {"total": total, "rows": rows}


def packets_csv(
    database: sqlite3.Connection, table: Table, search: str, by_id: bool, known: frozenset[str]
) -> Iterator[bytes]:
    """Every packet that matches, in the columns of the page's own CSV. `known` are the keys that some packet has."""
    wanted = known | {"id"} if by_id or table == "lost" else (known | {"payload"}) - {"id"}
    keys = [key for key in _PACKET_KEYS if key in wanted]
    yield _csv([["frame", *(name for key in keys for name in _PAIRS.get(key, (key,)))]])
    condition, values = _matching(database, search, by_id)
    found = database.execute(f"SELECT * FROM {table} WHERE {condition}", values)
    while rows := found.fetchmany(_CSV_ROWS_AT_ONCE):
        yield _csv([[row["frame"], *_cells(_phone(row), keys)] for row in rows])


def _matching(database: sqlite3.Connection, search: str, by_id: bool) -> tuple[str, dict[str, str]]:
    """As the page searches the frames that it holds. What is not hex, or is in quotes, is also sought as text."""
    name, bare = search.strip(), re.sub(r"[\s,]", "", search).lower()
    digits = bare.removeprefix("0x")
    is_hex = re.fullmatch("[0-9a-f]*", digits) is not None
    text = (name[1:-1] if re.fullmatch('".+"', name) else name).encode(errors="replace")
    values = {"bare": bare, "digits": digits, "name": name, "text": text.hex()}
    tests = ["instr(name, :name)", "instr(payload, :digits)" + " = 1" * by_id]
    if by_id and is_hex and digits and digits != bare:
        values["id"] = str(int(digits, 16))
        tests.append("id = :id")
    elif by_id:
        tests.append("instr(id, :bare)")
    if not is_hex:
        # The hex alone could match from the middle of a byte.
        database.create_function(
            "holds_text", 1, lambda payload: text in bytes.fromhex("0" * (len(payload) % 2) + payload)
        )
        tests.append("CASE WHEN instr(payload, :text) THEN holds_text(payload) END")
    return " OR ".join(tests) if name else "1", values


def _page(database: sqlite3.Connection, position: int) -> dict[str, Any]:
    zipped = database.execute("SELECT zipped FROM pages WHERE position = ?", (position,)).fetchone()[0]
    return from_json(zlib.decompress(zipped))


def _phone(row: sqlite3.Row) -> dict[str, Any]:
    payload = {} if row["payload"] is None else {"payload": row["payload"]}
    return {"id": row["id"], **payload, **from_json(row["fields"])}


def _bursts_of(columns: dict[str, list[Any]] | None, sender: int) -> dict[str, list[Any]] | None:
    if not columns:
        return None
    rows = [row for row, each in enumerate(columns["sender"]) if each == sender]
    return {name: [column[row] for row in rows] for name, column in columns.items()} | {"sender": [0] * len(rows)}


def _cells(phone: dict[str, Any], keys: list[str]) -> Iterator[Any]:
    for key in keys:
        value = phone.get(key)
        if key not in _PAIRS:
            yield value
        else:
            yield from value if isinstance(value, list) else (value, None if value is None else 0)


def _csv(rows: list[list[Any]]) -> bytes:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    file = io.StringIO()
    csv.writer(file).writerows(
        [_FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return file.getvalue().encode()
