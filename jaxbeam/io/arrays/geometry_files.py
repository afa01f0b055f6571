"""Positions from NumPy's .npy and acoular's XML."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from jaxbeam.io.arrays.layout import Layout
from jaxbeam.io.paths import check_channel_count
from jaxbeam.io.tables.text import decode, read_text, to_number

NPY_SIGNATURE = b"\x93NUMPY"


def map_npy(path: Path) -> np.ndarray:
    """The numbers in a .npy file, mapped so that their shape can be checked before reading."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # A damaged header fails in the tokenizer, the parser or NumPy.
        raise ValueError(
            f"{path} is truncated, damaged or holds Python objects ({error}); save a plain array "
            "of numbers with numpy.save."
        ) from None
    if array.dtype.kind not in "fiuc":
        raise ValueError(f"{path} holds {array.dtype} values; save a plain array of numbers.")
    return array


def read_npy(path: Path) -> Layout:
    """Positions of shape (N, 3) or (N, 2); or their transpose, where that cannot be mistaken."""
    array = map_npy(path)
    if array.ndim != 2 or not {2, 3} & set(array.shape) or not array.size:
        raise ValueError(f"{path} has shape {array.shape}; positions are (N, 3) or (N, 2).")
    if array.dtype.kind == "c":
        raise ValueError(f"{path} holds complex numbers; positions are real, in metres.")
    if array.shape[1] not in (2, 3):
        array = array.T
    check_channel_count(len(array), path)
    positions = np.zeros((len(array), 3))
    positions[:, : array.shape[1]] = array
    if not np.isfinite(positions).all():
        row = np.argwhere(~np.isfinite(positions))[0, 0]
        raise ValueError(f"{path}: the position of microphone {row + 1} is not finite; correct it.")
    return Layout(positions)


def is_xml(start: bytes) -> bool:
    return decode(start).lstrip("\ufeff \t\r\n").startswith("<")


def acoular_points(path: Path) -> list[dict[str, str]]:
    """The attributes of each <pos> element, in the order they stand, as acoular takes them."""
    # The text is decoded already, and editors seldom update the declaration.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"{path} is not well-formed XML ({error}); repair it there.") from None
    return [
        {name.lower(): value.strip() for name, value in element.attrib.items()}
        for element in root.iter()
        if element.tag.rpartition("}")[2].lower() == "pos"
    ]


def read_acoular_xml(path: Path) -> Layout:
    """The positions in an acoular geometry."""
    points = acoular_points(path)
    if points and all("factor" in point and "x" not in point for point in points):
        raise ValueError(
            f"{path} is an acoular calibration (a factor for each channel), not a geometry; "
            "give the <MicArray> file with the positions."
        )
    if not points:
        raise ValueError(
            f'{path} has no <pos x="" y="" z=""/> elements; give an acoular geometry or a CSV.'
        )
    check_channel_count(len(points), path)
    axes = "xyz" if any("z" in point for point in points) else "xy"
    positions = np.zeros((len(points), 3))
    for row, point in enumerate(points):
        for column, axis in enumerate(axes):
            value = to_number(point.get(axis, ""))
            if value is None:
                found = f"{point[axis][:40]!r}, not a number" if axis in point else "missing"
                raise ValueError(
                    f"{path}: {axis} of <pos> {row + 1} is {found}; give it in metres."
                )
            positions[row, column] = value
    return Layout(positions)
