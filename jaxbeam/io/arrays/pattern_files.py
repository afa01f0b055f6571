"""A beam's pattern from a file of harmonic coefficients."""

import math
import re
from pathlib import Path

import numpy as np

from jaxbeam.io.arrays.geometry_files import NPY_SIGNATURE, map_npy
from jaxbeam.io.paths import PathLike, first_bytes
from jaxbeam.io.tables.lists import read_numbers

_MAX_ORDER = 63
_PARTS = r"(?<![a-z])(?:re|real|im|imag|imaginary)(?![a-z])"
_HEADINGS = f"{_PARTS}|coef|value|weight"
_FORMS = "give one number a line (0.5 or 0.5+0.25j), all on one line, or two columns real,imag"


def load_pattern(path: PathLike) -> np.ndarray:
    """Coefficients (H,) in `harmonics`, real or complex, with H = (order + 1)², in ACN order.

    The file is a .npy vector, or text with one number on each line or all on one line. Complex
    numbers are written 0.5+0.25j, or in two columns headed `real` and `imag`. Names, notes and a
    running count beside them are passed over.
    """
    path = Path(path).expanduser()
    if first_bytes(path).startswith(NPY_SIGNATURE):
        values = map_npy(path)
        if values.size != max(values.shape, default=1):
            raise ValueError(f"{path} has shape {values.shape}; a pattern is one vector.")
    else:
        values = _read_text(path)
    order = math.isqrt(values.size) - 1
    if not 0 <= order <= _MAX_ORDER or values.size != (order + 1) ** 2:
        raise ValueError(
            f"{path} has {values.size} coefficients; a pattern has (order + 1)² of them "
            f"(1, 4, 9, 16, ...), up to order {_MAX_ORDER}."
        )
    values = np.array(values, complex).ravel()
    if not np.isfinite(values).all() or not values.any():
        raise ValueError(f"{path}: the coefficients must be finite and not all zero; correct them.")
    return values if values.imag.any() else values.real.copy()


def _read_text(path: Path) -> np.ndarray:
    values, rows, heading, _ = read_numbers(path, _HEADINGS, _FORMS)
    parts = [word[:2] for word in re.findall(_PARTS, heading)]
    if sorted(parts) == ["im", "re"] and values.shape[1] == 2:
        return values @ [1 if part == "re" else 1j for part in parts]
    if min(values.shape) > 1 or sorted(parts) == ["im", "re"]:
        raise ValueError(f"{path}, line {rows[0].line} has {values.shape[1]} numbers; {_FORMS}.")
    return values.ravel()
