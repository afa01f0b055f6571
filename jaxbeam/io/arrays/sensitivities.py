"""Each channel's calibration: the pascals that one unit of its samples stands for."""

import re
from pathlib import Path

import numpy as np

from jaxbeam.io.arrays.geometry_files import NPY_SIGNATURE, acoular_points, is_xml, map_npy
from jaxbeam.io.paths import PathLike, check_channel_count, first_bytes
from jaxbeam.io.tables.lists import read_numbers
from jaxbeam.io.tables.text import to_number

_HEADINGS = r"factor|sensitiv|calib|value|(?<![a-z])pa(?![a-z])"
_FORMS = "give one factor a line, in Pa per unit, under the heading `factor` if there are others"
_PER = r"\s*(?:/|[\s_]per[\s_])\s*"


def load_sensitivities(path: PathLike) -> np.ndarray:
    """Read the factors that turn each channel's samples into pascals.

    Args:
        path: acoular's calibration XML, a .npy vector, or a table with one number for each
            channel, in Pa per unit. Among other columns it is headed `factor` or `sensitivity`.
            A heading that says mV/Pa or V/Pa, as data sheets do, is converted to Pa per volt.

    Returns:
        Positive factors (N,) in Pa per unit, in the order that they stand in the file.

    Example:
        ```python
        pascals = audio * jb.load_sensitivities("calibration.xml")
        ```
    """
    path = Path(path).expanduser()
    start = first_bytes(path)
    if start.startswith(NPY_SIGNATURE):
        values = map_npy(path)
        if not values.size or values.size != max(values.shape, default=1):
            raise ValueError(f"{path} has shape {values.shape}; give one factor for each channel.")
    else:
        values = _from_xml(path) if is_xml(start) else _from_table(path)
    check_channel_count(values.size, path)
    values = np.array(values, complex).ravel()
    if (bad := ~np.isfinite(values) | (values.real <= 0) | (values.imag != 0)).any():
        raise ValueError(
            f"{path}: the factor of channel {bad.argmax() + 1} is not a positive number; give it "
            "in Pa per unit, not in dB."
        )
    return values.real.copy()


def _from_xml(path: Path) -> np.ndarray:
    points = acoular_points(path)
    if not any("factor" in point for point in points):
        raise ValueError(
            f'{path} has no <pos factor=""/> elements; give an acoular calibration, not a geometry.'
        )
    return np.array([to_number(point.get("factor", "")) for point in points], float)


def _from_table(path: Path) -> np.ndarray:
    values, rows, heading, notes = read_numbers(path, _HEADINGS, _FORMS)
    heading = notes if re.search(f"{_PER}pa", notes) and "pa" not in heading else heading
    if min(values.shape) > 1:
        raise rows[0].fault(f"there are {values.shape[1]} columns of numbers; {_FORMS}.")
    if re.search("(?<![a-z0-9])(?<![0-9] )db", heading):
        raise ValueError(f"{path} is in dB; give factors in Pa per unit, or mV/Pa.")
    if unit := re.search(f"(?<![a-zμ])(m?)(?:v|units?){_PER}pa", heading):
        with np.errstate(all="ignore"):
            return (1000 if unit[1] else 1) / values
    if re.search(f"{_PER}(pa|mv)|[mkμ]pa", heading):
        raise ValueError(f"{path}: the unit in {heading!r} is unknown; use Pa/V, mV/Pa or V/Pa.")
    return values
