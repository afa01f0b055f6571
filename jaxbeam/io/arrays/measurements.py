"""Measurements to calibrate from: a SOFA file, or a list of recordings with their directions."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbeam.audio.covariance import covariance
from jaxbeam.audio.stft import Framing, frame_length
from jaxbeam.calibration.calibrate import Measurements
from jaxbeam.calibration.responses import strongest_response
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.io.arrays.sofa import read_sofa
from jaxbeam.io.arrays.table import angle_directions, refuse_greek_angles
from jaxbeam.io.audio.files import open_hdf5
from jaxbeam.io.audio.recordings import Recording, checked_channels, open_recording
from jaxbeam.io.paths import HDF5_SIGNATURE, PathLike, first_bytes
from jaxbeam.io.tables.columns import Columns, check_decimal_marks, gather_columns
from jaxbeam.io.tables.headings import Heading, read_heading, with_unit_row
from jaxbeam.io.tables.text import SEPARATORS, Line, decode, read_lines, split

_FILE_HEADING = re.compile(r"(wav|audio|sound)?(file|path|recording|wav)(name|path)?")
_EXAMPLE = "file,azimuth,elevation"
_FRAME = 0.02  # seconds: sound crosses even a large array in a small part of it
_MOST_RESPONSE_VALUES, _FEWEST_BINS = 2**22, 256


def load_measurements(
    path: PathLike, *, channels: Sequence[int] | None = None, sound_speed: float = SOUND_SPEED
) -> Measurements:
    """What `calibrate` learns from: a SOFA file, or a table of `file,azimuth,elevation`.

    Each listed file is a recording of one source, playing anything, from that direction in
    degrees. `channels` picks and orders channels by index, from 0.
    """
    path, per_hertz = Path(path).expanduser(), wavenumber(1.0, sound_speed)
    if _is_sofa(path):
        measured = read_sofa(path)
        picked = checked_channels(channels, measured.spectra.shape[1], str(path))
        bins = _affordable(len(measured.frequencies), len(picked) * len(measured.directions))
        k = per_hertz * measured.frequencies[bins]
        return Measurements(measured.spectra[bins][:, picked], k, measured.directions)
    recordings, directions = read_list(path, channels)
    rate, count = recordings[0].rate, recordings[0].channel_count
    framing = Framing(frame_length(rate, _FRAME))
    # The bins at 0 Hz and half the rate are real, so they hold no delays.
    bins = 1 + _affordable(framing.length // 2 - 1, count * len(recordings))
    heard = (covariance(each, count, framing, bins).matrices for each in recordings)
    responses, k = list(map(strongest_response, heard)), per_hertz * framing.frequencies(rate)[bins]
    return Measurements(np.stack(responses, axis=-1), k, directions, relative=True)


def measurement_files(paths: Sequence[Path]) -> list[Path]:
    """Every file that `load_measurements` would read, or none if `paths` name a recording."""
    path = paths[0].expanduser()
    is_named_so = path.suffix.lower() in (".sofa", ".csv", ".tsv", ".txt")
    if len(paths) > 1 or not (is_named_so or path.is_file()):
        return []
    if _is_sofa(path):
        return [path]
    if not is_named_so and re.search(r"[\x00-\x08]", decode(first_bytes(path))):
        return []
    return [path, *(file for each in read_list(path)[0] for file in each.paths)]


def read_list(
    path: Path, channels: Sequence[int] | None = None
) -> tuple[list[Recording], np.ndarray]:
    """The recordings that a table lists, and the directions (Q, 3) of their sources."""
    columns, names = _read_columns(path)
    directions = _source_directions(columns)
    recordings: list[Recording] = []
    rows: dict[Path, int] = {}
    for row, name in enumerate(names):
        if not name:
            raise columns.fault(row, "the file is missing; name one, or start the line with #.")
        try:
            recording = open_recording(_locate(path.parent, name), channels=channels)
        except (ValueError, OSError) as error:
            raise columns.fault(row, str(error)) from None
        if (earlier := rows.setdefault(recording.paths[0].resolve(), row)) != row:
            line = columns.line_numbers[earlier]
            raise columns.fault(row, f"{name} is on line {line} too; list each recording once.")
        recordings.append(recording)
        own, first = (
            f"{r.channel_count} channel(s) at {r.rate:g} Hz" for r in (recording, recordings[0])
        )
        if own != first:
            raise columns.fault(
                row, f"{name} has {own}, but {names[0]} has {first}; record them all alike."
            )
    return recordings, directions


def _affordable(bins: int, responses: int) -> np.ndarray:
    """Which bins to keep: all, unless the responses are long; then the treble is thinned most."""
    most = max(_MOST_RESPONSE_VALUES // responses, _FEWEST_BINS)
    if bins <= most:
        return np.arange(bins)
    return np.unique(np.rint(np.linspace(0, 1, most) ** 1.5 * (bins - 1)).astype(int))


def _is_sofa(path: Path) -> bool:
    if not first_bytes(path).startswith(HDF5_SIGNATURE):
        return path.suffix.lower() == ".sofa"
    with open_hdf5(path) as file:
        return "time_data" not in file


def _find_header(path: Path, lines: list[Line]) -> tuple[Line, str, list[Heading], int]:
    """The header's line, its separator, its headings, and the place of the files among them."""
    for line in sorted(lines[:200], key=lambda line: line.is_comment):
        for separator in SEPARATORS:
            cells = split(line.text, separator)
            headings = [read_heading(cell) for cell in cells]
            roles = [role for role, _ in headings]
            words = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
            files = [place for place, word in enumerate(words) if _FILE_HEADING.fullmatch(word)]
            is_prose = separator == " " and len(cells) > 6
            if files and not is_prose and {"azimuth", "x", "theta"} & set(roles):
                if len(files) > 1:
                    raise ValueError(f"{path} has two columns of files; remove or rename one.")
                return line, separator, headings, files[0]
    raise ValueError(
        f"{path} is no list of recordings: that has the header {_EXAMPLE}, and a row for each "
        "direction. An array file goes after --array."
    )


def _read_columns(path: Path) -> tuple[Columns, list[str]]:
    lines = read_lines(path)
    header, separator, headings, place = _find_header(path, lines)
    body = [
        line
        for line in lines
        if line.number > header.number and not line.is_comment and line.text != header.text
    ]
    rows = [split(line.text, separator) for line in body]
    headings, rows, body = with_unit_row(headings, rows, body)
    if not rows:
        raise ValueError(f"{path} lists no recordings; give a row of {_EXAMPLE} for each.")
    columns = gather_columns(path, headings, rows, body)
    check_decimal_marks(columns)
    unknown = [role for n, (role, _) in enumerate(headings) if n != place and role and "?" in role]
    # A misspelt heading must not put every source on the horizon.
    if unknown and not {"elevation", "colatitude", "z"} & set(columns.cells):
        raise ValueError(
            f"{path} has no elevation, and the column {unknown[0][1:]!r} is unknown; head the "
            f"columns {_EXAMPLE}."
        )
    return columns, [cells[place] if place < len(cells) else "" for cells in rows]


def _source_directions(columns: Columns) -> np.ndarray:
    if "azimuth" in columns:
        return angle_directions(columns, "")
    refuse_greek_angles(columns)
    if "y" not in columns:
        raise ValueError(f"{columns.path} gives no directions; head its columns {_EXAMPLE}.")
    points = np.stack([columns.numbers(axis) for axis in "xyz" if axis in columns], axis=1)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    if not lengths.all():
        raise columns.fault(int(lengths.argmin()), "a source at 0,0,0 has no direction; move it.")
    return np.pad(points / lengths, ((0, 0), (0, 3 - points.shape[1])))


def _locate(folder: Path, name: str) -> Path:
    """The file `name` beside the list, though Windows wrote it or the text reader tidied it."""

    def tidied(text: str) -> str:
        return re.sub("[−–‐‑]", "-", unicodedata.normalize("NFKC", text.replace("º", "°")))

    path = folder / Path(name.replace("\\", "/")).expanduser()
    if path.exists() or not path.parent.is_dir():
        return path
    alike = [each for each in path.parent.iterdir() if tidied(each.name) == path.name]
    return alike[0] if len(alike) == 1 else path
