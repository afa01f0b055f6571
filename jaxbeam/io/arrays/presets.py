"""Common devices by name, in their own channel order. The manual names each one's source."""

import re
from collections.abc import Callable

import numpy as np

from jaxbeam.field.microphones import Microphones
from jaxbeam.field.patterns import pattern
from jaxbeam.io.arrays.layout import Layout
from jaxbeam.rendering.ambisonics import FUMA_CHANNELS, ambisonic_microphones, fuma_microphones
from jaxbeam.special.sphere import unit_vectors

# fmt: off
_EM32_AZIMUTHS = (
    0, 32, 0, 328, 0, 45, 69, 45, 0, 315, 291, 315, 91, 90, 90, 89,
    180, 212, 180, 148, 180, 225, 249, 225, 180, 135, 111, 135, 269, 270, 270, 271,
)
_EM32_ELEVATIONS = (
    21, 0, -21, 0, 58, 35, 0, -35, -58, -35, 0, 35, 69, 32, -31, -69,
    21, 0, -21, 0, 58, 35, 0, -35, -58, -35, 0, 35, 69, 32, -32, -69,
)
_ZYLIA_AZIMUTHS = (
    0, 0.2, 120.1, -119.9, -82.2, -37.6, 37.9, 82.3, 157.9, -157.6,
    -142.1, -97.7, -22.1, 22.4, 97.8, 142.4, -179.8, -59.9, 60.1,
)
_ZYLIA_ELEVATIONS = (90, *[48.15] * 3, *[19.43] * 6, *[-19.43] * 6, *[-48.15] * 3)
# In half pitches from the centre of the board.
_UMA16_X = (1, 3, 1, 3, 1, 3, 1, 3, -3, -1, -3, -1, -3, -1, -3, -1)
_UMA16_Y = (-3, -3, -1, -1, 1, 1, 3, 3, 3, 3, 1, 1, -1, -1, -3, -3)
# fmt: on


def _rigid(radius: float, azimuths: tuple[float, ...], elevations: tuple[float, ...]) -> Layout:
    directions = unit_vectors(np.array(azimuths, float), np.array(elevations, float))
    return Layout(radius * directions, rigid_sphere=True)


def _tetra(radius: float) -> Layout:
    """Front-left-up, front-right-down, back-left-down, back-right-up."""
    facing = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
    return Layout(radius * facing, np.asarray(pattern("cardioid", facing)))


def _pair(name: str, azimuth: float, spacing: float = 0.0) -> Layout:
    """Left, then right."""
    sides = np.array([1.0, -1.0])
    facing = unit_vectors(azimuth * sides)
    return Layout(np.outer(sides, [0, spacing / 2, 0]), np.asarray(pattern(name, facing)))


def _flat(step: float, x: tuple[int, ...], y: tuple[int, ...]) -> Layout:
    return Layout(step * np.stack([x, y, np.zeros(len(x))], axis=1))


def _b_format(mics: Microphones) -> Layout:
    return Layout(mics.positions, mics.directivity)


PRESETS: dict[str, Callable[[], Layout]] = {
    "em32": lambda: _rigid(0.042, _EM32_AZIMUTHS, _EM32_ELEVATIONS),
    "zylia": lambda: _rigid(0.049, _ZYLIA_AZIMUTHS, _ZYLIA_ELEVATIONS),
    "tetra": lambda: _tetra(0.02),
    "ambeo": lambda: _tetra(0.014),
    "respeaker4": lambda: _flat(0.02285, (1, -1, -1, 1), (1, 1, -1, -1)),
    "uma16": lambda: _flat(0.021, _UMA16_X, _UMA16_Y),
    "ortf": lambda: _pair("cardioid", 55, 0.17),
    "xy": lambda: _pair("cardioid", 45),
    "blumlein": lambda: _pair("figure-of-eight", 45),
    "ambix": lambda: _b_format(ambisonic_microphones(1)),
    "fuma": lambda: _b_format(fuma_microphones("WXYZ")),
}
# By order, or by letters as in fuma-wxyuv.
_FUMA = {f"fuma{order}": FUMA_CHANNELS[(order + 1) ** 2] for order in (1, 2, 3)}
_FUMA |= {f"fuma{letters.lower()}": letters for letters in FUMA_CHANNELS.values()}

_ALIASES = {
    "em32": ("eigenmike", "eigenmike32", "eigenmikeem32"),
    "zylia": ("zm1", "zyliazm1"),
    "tetra": ("tetrahedral", "aformat"),
    "ambeo": ("ambeovr", "sennheiserambeo"),
    "respeaker4": ("respeaker", "respeakerusb"),
    "uma16": ("minidspuma16",),
}


def find_preset(name: str) -> Layout | None:
    """The preset of that name, whatever its case, spaces, hyphens or underscores."""
    name = re.sub(r"[\s_-]", "", name.casefold())
    if match := re.fullmatch("ambix([0-9]{1,3})", name):
        return _b_format(ambisonic_microphones(int(match[1])))
    if name in _FUMA:
        return _b_format(fuma_microphones(_FUMA[name]))
    for preset, build in PRESETS.items():
        if name == preset or name in _ALIASES.get(preset, ()):
            return build()
    return None
