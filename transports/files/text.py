"""Text files as people, Windows and spreadsheets save them."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ... import InputError

MAX_TABLE_BYTES = 256 << 20
_TITLE_LINES = 50
_MAX_STREAMED_LINE_CHARACTERS = 1 << 20
_DELIMITERS = ",;\t|"
_UNPACKERS = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY&SY": bz2.open, rb"\xfd7zXZ\0": lzma.open}
_OTHER_PACKINGS = (b"PK\3\4", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")  # zip (which .xlsx is too), Zstandard and 7-Zip
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def read_text(path: Path | str, max_bytes: int = MAX_TABLE_BYTES, comments: re.Pattern[bytes] | None = None) -> str:
    """A file's text, without a byte-order mark and with plain newlines.

    Where it is not UTF-8, each match of `comments` is replaced by its first group, so comments may be in any encoding.
    """
    with open(path, "rb") as file:
        return _decoded(_bytes_in(file, path, max_bytes), path, comments)


def _bytes_in(file: io.BufferedIOBase, path: Path | str, max_bytes: int) -> bytearray:
    data = bytearray()
    while len(data) <= max_bytes and (piece := file.read(1 << 20)):
        data += piece
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return data


def _unpacked(data: bytearray, path: Path | str) -> bytearray:
    if data.startswith(_OTHER_PACKINGS):
        raise InputError(f"{path} is a compressed archive; unpack it, or from a spreadsheet, save it as CSV")
    for magic, unpack in _UNPACKERS.items():
        if re.match(magic, data):
            try:
                with unpack(io.BytesIO(data)) as file:
                    return _bytes_in(file, path, MAX_TABLE_BYTES)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is compressed, but is cut short or damaged ({error})") from None
    return data


def _decoded(data: bytes | bytearray, path: Path | str, comments: re.Pattern[bytes] | None = None) -> str:
    encoding = encoding_of(bytes(data[:4]))
    if comments and encoding == "utf-8-sig" and "\ufffd" in data.decode("utf-8", "replace"):
        data = comments.sub(lambda match: match[1] or b"", data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # A file with no other sign of Unicode is in Windows's code page; one with some is damaged.
        if error.encoding != "utf-8" or not data.decode("utf-8", "ignore").removeprefix("\ufeff").isascii():
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: a byte is not valid {error.encoding}; save it again as UTF-8"
            ) from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; from a spreadsheet, save it as CSV")
    return re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


@dataclass(frozen=True)
class Row:
    """One line of a table: its trimmed cells by lower-case column name."""

    path: Path | str
    line: int
    cells: dict[str, str]
    decimal_comma: bool

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def number(self, column: str) -> float:
        text = self.cells[column].replace("\N{MINUS SIGN}", "-")
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{column} must be a plain number, got {self.cells[column]!r}")
        return value

    def integer(self, column: str, bits: int = 63) -> int:
        """A whole number in decimal, or in hex after `0x`."""
        text = self.cells[column]
        # Three zeros after the mark could be thousands, so they are refused.
        if match := re.fullmatch(r"\+?([0-9]{1,40})([.,]0{1,2})?", text):
            return self._fitted(column, int(match[1]), bits)
        if text[:2].lower() == "0x":
            return self.hexadecimal(column, bits)
        raise self.error(f"{column} must be a whole number in plain digits (or hex after 0x), got {text!r}")

    def hexadecimal(self, column: str, bits: int) -> int:
        text = self.cells[column]
        if not text and bits == 0:
            return 0
        if not re.fullmatch(r"(0[xX])?[0-9a-fA-F]+", text):
            raise self.error(f"{column} must be hex digits, got {text!r}; in a spreadsheet, format the column as text")
        return self._fitted(column, int(text, 16), bits)

    def _fitted(self, column: str, value: int, bits: int) -> int:
        if value >> bits:
            raise self.error(f"{column} {self.cells[column]} does not fit in {bits} bits")
        return value


def read_table(path: Path | str, columns: Sequence[str]) -> Iterator[Row]:
    """The rows under the first line that names all `columns` (lower case), whatever separates its cells.

    A column that is given as `a|b` may have either name. The file may be compressed with gzip, bzip2 or xz.
    """
    with open(path, "rb") as file:
        data = _unpacked(_bytes_in(file, path, MAX_TABLE_BYTES), path)
    return parse_table(_decoded(data, path), columns, path)


def parse_table(text: str, columns: Sequence[str], path: Path | str) -> Iterator[Row]:
    return _rows_in(io.StringIO(text), columns, path)


def stream_table(read: Callable[[int], bytes], columns: Sequence[str], name: str) -> Iterator[Row]:
    """Each row as soon as its line has come. `read` gives up to so many bytes, and none at the end."""
    file = io.BufferedReader(_ReadsFrom(read))
    encoding = encoding_of(file.peek(4)[:4])
    # A byte that is not UTF-8 matters only in a column that is used.
    text = io.TextIOWrapper(file, encoding, "surrogateescape" if encoding == "utf-8-sig" else "replace")
    lines = iter(lambda: text.readline(_MAX_STREAMED_LINE_CHARACTERS), "")
    return _rows_in((line.rstrip("\x1a") for line in lines), columns, name)


class _ReadsFrom(io.RawIOBase):
    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _rows_in(lines: Iterator[str], columns: Sequence[str], path: Path | str) -> Iterator[Row]:
    header_line, header, delimiter = _find_header(lines, columns, path)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for raw in reader:
            cells = [_trimmed(cell) for cell in raw]
            # A name may begin with #, so a comment needs a space after it, or no other cell. A guard makes it text.
            marked = any(cells) and cells[0].startswith("# " if any(cells[1:]) else "#")
            remark = marked and not raw[0].startswith("'")
            if not any(cells) or remark or [cell.lower() for cell in cells] == header:
                continue
            cells += [""] * (len(header) - len(cells))
            row = Row(path, header_line + reader.line_num, dict(zip(header, cells, strict=False)), delimiter != ",")
            if any(cells[len(header) :]):
                raise row.error(f"it has {len(cells)} cells but the header has {len(header)}")
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}") from None


def spreadsheet_safe(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula. `read_table` takes the guard off again."""
    return "'" + cell if cell.startswith(("=", "+", "-", "@", "\t", "\r", "'")) else cell


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b")
    # Both are ways to keep a spreadsheet from turning text into a number.
    return cell[2:-1] if re.fullmatch(r'=".*"', cell) else cell.removeprefix("'")


def _find_header(lines: Iterator[str], columns: Sequence[str], path: Path | str) -> tuple[int, list[str], str]:
    choices = [column.split("|") for column in columns]
    for number in range(1, _TITLE_LINES + 1):
        line = next(lines, "")[: csv.field_size_limit()]
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            header = [_trimmed(cell).lower() for cell in cells]
            found = [next((name for name in names if name in header), None) for names in choices]
            if None not in found:
                if repeated := [column for column in found if column and header.count(column) > 1]:
                    raise InputError(f"{path}, line {number}: the column {repeated[0]} is there twice")
                return number, header, delimiter
    raise InputError(f"{path} has no header line with the columns {', '.join(names[0] for names in choices)}")
