"""What every reader checks of a file before it looks inside."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxbeam.audio.design import MOST_CHANNELS

PathLike = str | os.PathLike[str]

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def first_bytes(path: Path, count: int = 512) -> bytes:
    """The start of a file, which tells its format. Refuses what is no readable, non-empty file."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the name and the folder.")
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device; save its contents to a file first.")
    try:
        with path.open("rb") as file:
            start = file.read(count)
    except PermissionError:
        raise PermissionError(f"{path} may not be read; check its permissions.") from None
    if not start:
        raise ValueError(f"{path} is empty (0 bytes); save or copy it again.")
    return start


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file open for reading; failures to read it become a plain refusal."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from None


def check_channel_count(count: int, path: PathLike) -> None:
    """Refuse more channels than the limit."""
    if count > MOST_CHANNELS:
        raise ValueError(
            f"{path} has {count} channels, and the limit is {MOST_CHANNELS}; use fewer at a time."
        )
