"""Measurements to calibrate from: a SOFA file, or a list of recordings with their directions."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbeam.calibration.calibrate import Measurements
from jaxbeam.calibration.responses import affordable_bins, recorded_responses
from jaxbeam.core.host import on_host
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.io.arrays.sofa import read_sofa
from jaxbeam.io.arrays.table import angle_directions, refuse_greek_angles
from jaxbeam.io.audio.recordings import Recording, checked_channels, open_recording
from jaxbeam.io.paths import HDF5_SIGNATURE, PathLike, first_bytes, open_hdf5
from jaxbeam.io.tables.columns import Columns, headed_columns
from jaxbeam.io.tables.text import decode, read_rows

_EXAMPLE = "file,azimuth,elevation"


@on_host()
def load_measurements(
    path: PathLike, *, channels: Sequence[int] | None = None, sound_speed: float = SOUND_SPEED
) -> Measurements:
    """What `calibrate` learns from: a SOFA file, or a table of `file,azimuth,elevation`.

    Args:
        path: The SOFA file or the table. Each listed file is a recording of one source, playing
            anything, from that direction in degrees.
        channels: Picks and orders channels by index, from 0.
        sound_speed: In m/s; turns frequencies into wavenumbers.

    Returns:
        Responses (F, N, Q) at wavenumbers (F,) in rad/m, from directions (Q, 3). Those from
        recordings are `relative`: each is known only up to a factor that all channels share.
    """
    path, per_hertz = Path(path).expanduser(), wavenumber(1.0, sound_speed)
    if _is_sofa(path):
        measured = read_sofa(path)
        picked = checked_channels(channels, measured.spectra.shape[1], str(path))
        bins = affordable_bins(len(measured.frequencies), len(picked) * len(measured.directions))
        k = per_hertz * measured.frequencies[bins]
        return Measurements(measured.spectra[bins][:, picked], k, measured.directions)
    recordings, directions = read_list(path, channels)
    hertz, responses = recorded_responses(recordings)
    return Measurements(responses, per_hertz * hertz, directions, relative=True)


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
    columns = _read_columns(path)
    names, directions = columns.cells["file"], _source_directions(columns)
    recordings: list[Recording] = []
    lines: dict[Path, int] = {}
    for row, name in zip(columns.rows, names, strict=True):
        if not name:
            raise row.fault("the file is missing; name one, or start the line with #.")
        try:
            recording = open_recording(_locate(path.parent, name), channels=channels)
        except (ValueError, OSError) as error:
            raise row.fault(str(error)) from None
        if (line := lines.setdefault(recording.paths[0].resolve(), row.line)) != row.line:
            raise row.fault(f"{name} is on line {line} too; list each recording once.")
        recordings.append(recording)
        own, first = (
            f"{r.channel_count} channel(s) at {r.rate:g} Hz" for r in (recording, recordings[0])
        )
        if own != first:
            raise row.fault(f"{name} has {own}, but {names[0]} has {first}; record them all alike.")
    return recordings, directions


def _is_sofa(path: Path) -> bool:
    if not first_bytes(path).startswith(HDF5_SIGNATURE):
        return path.suffix.lower() == ".sofa"
    with open_hdf5(path) as file:
        return "time_data" not in file


def _read_columns(path: Path) -> Columns:
    columns = headed_columns(path, read_rows(path, 1))
    if columns is None or "file" not in columns:
        raise ValueError(
            f"{path} is no list of recordings: that has the header {_EXAMPLE}, and a row for each "
            "direction. An array file goes after --array."
        )
    if not columns.rows:
        raise ValueError(f"{path} lists no recordings; give a row of {_EXAMPLE} for each.")
    # A misspelt heading must not put every source on the horizon.
    if columns.unknown and not {"elevation", "colatitude", "z"} & set(columns.cells):
        raise ValueError(
            f"{path} has no elevation, and the column {columns.unknown[0]!r} is unknown; head the "
            f"columns {_EXAMPLE}."
        )
    return columns


def _source_directions(columns: Columns) -> np.ndarray:
    if "azimuth" in columns:
        return angle_directions(columns, "")
    refuse_greek_angles(columns)
    if "x" not in columns or "y" not in columns:
        raise ValueError(f"{columns.path} gives no directions; head its columns {_EXAMPLE}.")
    points = np.stack([columns.numbers(axis) for axis in "xyz" if axis in columns], axis=1)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    if not lengths.all():
        raise columns.rows[lengths.argmin()].fault("a source at 0,0,0 has no direction; move it.")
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
