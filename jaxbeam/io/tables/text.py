"""Text as people and spreadsheets save it: encodings, separators, comments and numbers."""

import codecs
import csv
import math
import re
import unicodedata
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
_NUMBERS_RUN_TOGETHER = re.compile(r"[-+.,;|\s]*[0-9][-+.,;|\s0-9eE]*")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
# Empty cells, rules, Excel's `sep=;` and Markdown's fences.
_FILLER = re.compile(r'[-=+|:,;"\s]*|"?sep=.?"?\W*|```\w*', re.IGNORECASE)
# A spreadsheet's #DIV/0! or #N/A is a failed cell, and dropping its row would shift the channels.
_COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/?[AV]\b)(#+|%+|//) *')
_TYPOGRAPHY = str.maketrans("−–‐‑“”º", '----""°', "\ufeff\u200b\u200e\u200f\x1a")


class Line(NamedTuple):
    """A line that is not blank, without its comment marks."""

    number: int
    text: str
    is_comment: bool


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


def read_lines(path: Path) -> list[Line]:
    """The lines that say something. Comments start with #, % or //."""
    lines = []
    for number, text in enumerate(re.split(r"\r\n|\r|\n", read_text(path)), 1):
        if _FILLER.fullmatch(text):
            continue
        comment = _COMMENT.match(text)
        if comment:
            text = text[comment.end() :]
        elif (remark := re.search(r"\s(#|//)(?![0-9])", text)) and re.search(
            r"[0-9]", text[: remark.start()]
        ):
            text = text[: remark.start()]
        lines.append(Line(number, text, comment is not None))
    return lines


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, unquoted and trimmed, without the empty ones at its end."""
    if separator == " ":
        cells = _WORD.findall(text)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
    cells = [cell.strip().removeprefix('="').strip("\"' ") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def to_number(cell: str) -> float | None:
    """The finite number in a cell, with a decimal point or comma, or None."""
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def count_numbers(cells: list[str]) -> int:
    return sum(to_number(cell.removesuffix("°")) is not None for cell in cells)


def find_separator(lines: list[Line]) -> str:
    """The separator that turns the most lines into rows of numbers."""

    def is_clean_row(cells: list[str]) -> bool:
        leftovers = [cell for cell in cells if not count_numbers([cell])]
        run_together = any(_NUMBERS_RUN_TOGETHER.fullmatch(cell) for cell in leftovers)
        return count_numbers(cells) >= 2 and not run_together

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line.text, separator) for line in lines[:200] if not line.is_comment]
        return sum(map(is_clean_row, rows)), sum(len(cells) > 1 for cells in rows)

    scores = {separator: score(separator) for separator in SEPARATORS}
    if any(clean for clean, _ in scores.values()):
        return max(SEPARATORS, key=lambda separator: scores[separator][0])
    return max(SEPARATORS, key=lambda separator: scores[separator][1])
