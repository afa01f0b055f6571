"""A map of near sources as a .npz file of plain arrays. The manual lists the members."""

import dataclasses
from pathlib import Path

import numpy as np

from jaxbeam.core.host import on_host
from jaxbeam.imaging.maps import PowerMap
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.paths import PathLike

FORMAT_VERSION = 1


def check_map_name(path: PathLike) -> None:
    """Refuse a name that promises another format."""
    if Path(path).suffix.lower() != ".npz":
        raise ValueError(f"A map is saved as .npz; give {path} that ending.")


@on_host()
def save_map(path: PathLike, found: PowerMap) -> None:
    """Write a map to a .npz file, whole or not at all.

    Args:
        path: Where to write; it ends in .npz.
        found: The result of `map_sources`. Each of its attributes becomes an array of that name,
            beside `format_version`, and `numpy.load` reads them.
    """
    if not isinstance(found, PowerMap):
        raise TypeError(f"save_map takes a path and a PowerMap, not {type(found).__name__}.")
    check_map_name(path)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, **dataclasses.asdict(found))
