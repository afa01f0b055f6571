"""Text as people and spreadsheets save it: encodings, separators, comments and numbers."""

import codecs
import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from jaxbeam.io.paths import first_bytes

# In order of preference; a space stands for any run of white space.
SEPARATORS = (";", "\t", "|", ",", " ")

_MAX_BYTES = 2**22
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_UNSPLIT = re.compile(r"[-+.,;|\s]*[0-9][-+.,;|\s0-9eE]*|[,;|]")
# Empty cells, rules, Excel's `sep=;` and Markdown's fences.
_FILLER = re.compile(r'[-=+|:,;"\s]*|"?sep=.?"?\W*|```\w*', re.IGNORECASE)
# A spreadsheet's #DIV/0! or #N/A is a failed cell, and dropping its row would shift the channels.
_COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/?[AV]\b)(#+|%+|//) *')
_OPEN_QUOTE = re.compile(r'(^|[\s,;|])"([^"]|"")*$')
_TYPOGRAPHY = str.maketrans("−–‐‑“”º", '----""°', "\ufeff\u200b\u200e\u200f\x1a")


class Row(NamedTuple):
    """A line that is not blank, without comment marks, and its cells up to the last one filled."""

    path: Path
    line: int
    text: str
    cells: list[str]
    is_comment: bool

    def fault(self, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {problem}")


def decode(raw: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, and else Windows-1252: old code pages agree on digits."""
    for marks, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(marks):
            return raw.decode(encoding, "replace")
    for encoding, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if high_bytes.count(0) > len(raw) / 4:
            return raw.decode(encoding, "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def read_text(path: Path) -> str:
    """The text of a small file, with typographic minus signs, quotes and spaces made plain."""
    start = first_bytes(path)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise ValueError(f"{path} is a workbook, document or archive; save the table as CSV.")
    if re.search(r"[\x00-\x08]", decode(start).rstrip("\0")):
        raise ValueError(f"{path} is not text, nor another format known here; save it as CSV.")
    if path.stat().st_size > _MAX_BYTES:
        raise ValueError(
            f"{path} is over {_MAX_BYTES >> 20} MiB, too large to describe microphones; "
            "check that it is the right file."
        )
    text = decode(path.read_bytes()).rstrip("\0")
    return unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))


def read_rows(path: Path, least: int, text: str | None = None) -> list[Row]:
    """A file's rows, split so that the most of them have at `least` so many numbers."""
    lines = re.split(r"\r\n|\r|\n", read_text(path) if text is None else text)

    def score(separator: str) -> tuple[float, int]:
        rows = [row.cells for row in _rows(path, lines[:400], separator) if not row.is_comment]
        rows = [row for row in rows if len(row) > 1]
        clean = (r for r in rows if all(count_numbers([c]) or not _UNSPLIT.fullmatch(c) for c in r))
        count = sum(count_numbers(row) >= least for row in clean)
        # Spaces count for less, since they also split titles and names.
        return count * (0.6 if separator == " " else 1), 0 if count else len(rows)

    separator = max(SEPARATORS, key=score)
    rows = _rows(path, lines, separator)
    for row in rows:
        quoted = [split(line, separator) for cell in row.cells for line in cell.split("\n")[1:]]
        if max(map(count_numbers, quoted), default=0) >= (count_numbers(row.cells) or 2):
            raise row.fault("a quote opens here and takes in the next rows; close or remove it.")
    return rows


def _rows(path: Path, lines: list[str], separator: str) -> list[Row]:
    rows, numbered = [], enumerate(lines, 1)
    for number, text in numbered:
        remark = re.search(r"\s(#|//)(?![0-9])", text)
        if comment := _COMMENT.match(text):
            text = text[comment.end() :]
        elif remark and re.search("[0-9]", start := text[: remark.start()]):
            text = text if _OPEN_QUOTE.search(start) else start
        if not _FILLER.fullmatch(text):
            below = () if comment else (line for _, line in numbered)
            rows.append(Row(path, number, text, split(text, separator, below), bool(comment)))
    return rows


def split(text: str, separator: str, below: Iterable[str] = ()) -> list[str]:
    """The cells of a line. A quoted one takes as many of the lines `below` as it needs."""
    if separator == " ":
        text = re.sub(r"(?<=[^\W\d]) +(?=[(\[])", "", text.replace("\t", " "))  # as in x (mm)
    lines = (line + "\n" for line in itertools.chain([text], below))
    try:
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of over 128 kB
        cells = [text]
    cells = [cell.removeprefix('="').strip("\"' \t") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def to_number(cell: str) -> float | None:
    """The finite number in a cell, with a decimal point or comma, or None."""
    value = float(cell.strip().replace(",", ".")) if _NUMBER.fullmatch(cell.strip()) else math.nan
    return value if math.isfinite(value) else None


def count_numbers(cells: list[str]) -> int:
    return sum(to_number(cell.removesuffix("°")) is not None for cell in cells)
