"""A beam's pattern from a file of harmonic coefficients."""

import cmath
import math
import re
from pathlib import Path

import numpy as np

from jaxbeam.io.arrays.geometry_files import NPY_SIGNATURE, map_npy
from jaxbeam.io.paths import PathLike, first_bytes
from jaxbeam.io.tables.text import Row, read_rows, split

_MAX_ORDER = 63
_PARTS = ("re", "real", "im", "imag", "imaginary")
_FORMS = "give one number a line (0.5 or 0.5+0.25j), all on one line, or two columns real,imag"


def load_pattern(path: PathLike) -> np.ndarray:
    """Coefficients (H,) in `harmonics`, real or complex, with H = (order + 1)², in ACN order.

    The file is a .npy vector, or text with one number on each line or all on one line. Complex
    numbers are written 0.5+0.25j, or in two columns headed `real` and `imag`.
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
    lines = read_rows(path)
    body = [line for line in lines if not line.is_comment]
    # A title or a header starts with a word.
    while body and re.match(r'[\s"]*(?!nan\b|inf\b|n/a)[^\W\d]', body[0].text, re.IGNORECASE):
        body = body[1:]
    if not body:
        raise ValueError(f"{path} has no coefficients; {_FORMS}.")
    above = [line.text.lower() for line in lines if line.line < body[0].line]
    words = (
        [word[:2] for word in re.findall(r"[a-z]+", above[-1]) if word in _PARTS] if above else []
    )
    in_parts = sorted(words) == ["im", "re"]
    rows = [_numbers(path, line, several=in_parts or len(body) == 1) for line in body]
    width = 2 if in_parts else len(rows[0]) if len(rows) == 1 else 1
    for line, row in zip(body, rows, strict=True):
        if len(row) != width:
            raise ValueError(f"{path}, line {line.line} has {len(row)} numbers; {_FORMS}.")
    if in_parts:
        return np.array(rows) @ [1 if word == "re" else 1j for word in words]
    return np.ravel(rows)


def _numbers(path: Path, line: Row, *, several: bool) -> list[complex]:
    text = re.sub(r"(?<=[\d.])\s*([-+])\s*(?=[\d.]+([eE][-+]?\d+)?[ij])", r"\1", line.text)
    text = text.strip("[], \t")
    separator = next((mark for mark in (";", "\t", ", ", " ") if mark in text), ",")[0]
    cells = [cell for cell in split(text, separator) if cell]
    if separator == "," and not several and len(cells) == 2 and "." not in text:
        raise ValueError(
            f"{path}, line {line.line}: {text[:40]!r} may be one number or two; use a decimal "
            "point, or head two columns real,imag."
        )
    values = [_to_complex(cell) for cell in cells]
    if not all(map(cmath.isfinite, values)):
        raise ValueError(f"{path}, line {line.line}: {text[:40]!r} is not numbers; {_FORMS}.")
    return values


def _to_complex(cell: str) -> complex:
    cell = re.sub(r"i(?=\)?$)", "j", cell.replace(",", "."))
    # NumPy puts complex numbers in brackets, but a spreadsheet's (0.5) means -0.5.
    if cell.startswith("(") and "j" not in cell:
        return cmath.nan
    try:
        return complex(cell)
    except ValueError:
        return cmath.nan
