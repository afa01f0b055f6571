"""Who speaks when, as RTTM: the format of NIST's Rich Transcription evaluations."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.core.host import on_host
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.paths import PathLike, first_bytes
from jaxbeam.io.tables.text import Row, decode, to_number

_ROW = "SPEAKER {} 1 {} {} <NA> <NA> {} <NA> <NA>"
_FORM = _ROW.format("FILE", "ONSET", "DURATION", "NAME")
_NO_VALUE = re.compile(r"(?i)\W*(n/?a|nan|none|null)?\W*")
_MOST_LISTED = 20


def load_turns(path: PathLike, *, recording: str | None = None) -> dict[str, np.ndarray]:
    """Read who speaks when from an RTTM file.

    A talker's overlapping turns are merged, and turns of no length are skipped.

    Args:
        path: The file. Only its SPEAKER rows are read.
        recording: Which to take, if the file describes several: its id, or a name that starts with
            the id and a separator, as "ES2002a.Array1-01" does with "ES2002a".

    Returns:
        For each talker's name, in the order of first appearance, (K, 2) starts and ends in
        seconds, sorted.

    Example:
        ```python
        turns = jb.load_turns("meeting.rttm")
        seconds = {name: (spans[:, 1] - spans[:, 0]).sum() for name, spans in turns.items()}
        ```
    """
    path = Path(path).expanduser()
    found: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for row in _speaker_rows(path):
        onset, duration = _seconds(row, 3, "onset"), _seconds(row, 4, "duration")
        spans = found.setdefault(row.cells[1], {}).setdefault(row.cells[7], [])
        if duration:
            # Rounded, or 0.1 + 0.2 would overlap a turn that begins at 0.3.
            spans.append((round(onset, 9), round(onset + duration, 9)))
    if not found:
        raise ValueError(f"{path} has no SPEAKER rows; give an RTTM file, with rows of `{_FORM}`.")
    chosen = _chosen(path, list(found), recording)
    if not any(found[chosen].values()):
        raise ValueError(f"{path}: every turn of {chosen} has a duration of 0; check the file.")
    return {name: _merged(spans) for name, spans in found[chosen].items() if spans}


@on_host()
def save_turns(path: PathLike, turns: Mapping[str, Any], *, recording: str | None = None) -> None:
    """Write who speaks when to an RTTM file, whole or not at all.

    Times are rounded to milliseconds, and turns that then have no length are left out. White
    space in a name or in the id becomes "_", with a number added if that name is taken.

    Args:
        path: Where to write.
        turns: For each talker's name, (K, 2) starts and ends in seconds.
        recording: The id in each row; by default the name of `path` without its suffix.

    Example:
        ```python
        jb.save_turns("meeting.rttm", {"Ada": [[0.5, 4.0], [7.2, 9.0]], "Ben": [[3.6, 7.0]]})
        ```
    """
    if not isinstance(turns, Mapping):
        raise TypeError(f"save_turns takes a path and a dict of turns, not {type(turns).__name__}.")
    file_id = _word(Path(path).stem if recording is None else recording, "The recording's id")
    rows = [
        (start, end - start, word)
        for word, (name, spans) in zip(_distinct_words(turns), turns.items(), strict=True)
        for start, end in _milliseconds(spans, name)
        if end > start
    ]
    lines = (
        _ROW.format(file_id, f"{onset / 1000:.3f}", f"{duration / 1000:.3f}", word) + "\n"
        for onset, duration, word in sorted(rows, key=lambda row: row[0])
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes("".join(lines).encode("utf-8"))


def _speaker_rows(path: Path) -> Iterator[Row]:
    first_bytes(path)
    # Not `read_text`, which would respell names, and refuse a whole corpus's file as too large.
    for number, line in enumerate(re.split(r"\r\n|\r|\n", decode(path.read_bytes())), 1):
        # Files that were joined have a byte order mark in the middle.
        text = line.strip("\ufeff\0\x1a").strip()
        if not re.match(r"(?i)SPEAKER\b(?!-)", unicodedata.normalize("NFKC", text)):
            continue
        # Between tabs, a name may have spaces.
        cells = re.split(r" *\t[ \t]*", text)
        cells = cells if len(cells) >= 9 else text.split()
        remarks = (n for n in range(9, len(cells)) if cells[n].startswith((";;", "#")))
        row = Row(path, number, text, cells[: next(remarks, None)], False)
        if not 9 <= len(row.cells) <= 10:
            raise row.fault(
                f"it has {len(row.cells)} field(s), not 9 or 10; write `{_FORM}`, with no spaces "
                "in FILE or NAME."
            )
        if to_number(cells[8]) is None and not _NO_VALUE.fullmatch(cells[8]):
            raise row.fault(
                f"{cells[8]!r} follows the name {cells[7]!r}, where a confidence or <NA> is due; "
                "write names without spaces."
            )
        yield row


def _seconds(row: Row, place: int, what: str) -> float:
    value = to_number(row.cells[place])
    if value is None or value < 0:
        raise row.fault(f"the {what} must be seconds, 0 or more, not {row.cells[place]!r}.")
    return value


def _chosen(path: Path, ids: list[str], recording: str | None) -> str:
    """The one of `ids` that `recording` stands for."""
    if len(ids) == 1:
        return ids[0]
    problem = "say which to take"
    if recording is not None:
        # As `save_turns` writes it, too.
        names = str(recording), re.sub(r"\s", "_", str(recording))
        fits = [name for name in names if name in ids][:1] or [
            each for each in ids if any(re.match(re.escape(each) + r"[\W_]", n) for n in names)
        ]
        if len(fits) == 1:
            return fits[0]
        which = " or ".join(fits) or "none of them"
        problem = f"{recording!r} {'may be' if fits else 'is'} {which}, so name one exactly"
    more = f" and {len(ids) - _MOST_LISTED} more" * (len(ids) > _MOST_LISTED)
    listed = ", ".join(ids[:_MOST_LISTED]) + more
    raise ValueError(f"{path} describes {len(ids)} recordings ({listed}); {problem}.")


def _merged(spans: list[tuple[float, float]]) -> np.ndarray:
    merged: list[list[float]] = []
    for start, end in sorted(spans):
        if merged and start < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.array(merged)


def _word(name: Any, what: str) -> str:
    if not str(name):
        raise ValueError(f"{what} is empty, which RTTM cannot hold; give it some text.")
    return re.sub(r"\s", "_", str(name))


def _distinct_words(names: Iterable[str]) -> list[str]:
    """Each name as one field. Those that already are one keep their spelling."""
    plain = {name: _word(name, "A talker's name") for name in names}
    taken = {word for name, word in plain.items() if word == name}
    words = []
    for name, stem in plain.items():
        word, count = stem, 1
        while word != name and word in taken:
            count += 1
            word = f"{stem}_{count}"
        taken.add(word)
        words.append(word)
    return words


def _milliseconds(spans: Any, name: str) -> list[tuple[int, int]]:
    """Both ends are rounded, not the duration, so that turns that touch still do."""
    form = f"The turns of {name!r} must be (K, 2) starts and ends in seconds"
    try:
        times = np.asarray(spans, float)
    except (TypeError, ValueError):
        raise ValueError(f"{form}, with two numbers in each row.") from None
    if not times.size:
        return []
    if times.shape[1:] != (2,):
        raise ValueError(f"{form}, not {times.shape}.")
    for start, end in times:
        if not 0 <= start <= end < np.inf:
            raise ValueError(f"{form}, finite and with 0 <= start <= end, not {start} to {end}.")
    return [(round(1000 * start), round(1000 * end)) for start, end in times.tolist()]
