"""Common devices by name, in their own channel order. The manual names each one's source."""

import math
import re
from collections.abc import Callable

import numpy as np

from jaxbeam.field.microphones import Microphones
from jaxbeam.field.patterns import pattern
from jaxbeam.io.arrays.layout import Layout
from jaxbeam.rendering.ambisonics import (
    FUMA_CHANNELS,
    HIGHEST_ORDER,
    ambisonic_microphones,
    fuma_microphones,
)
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
_EM64_AZIMUTHS = (
    197.46, 115.73, 81.91, 313.36, 43.18, 46.73, 336, 14.54, 204.45, 206.54, 247.32, 233.82,
    264.54, 99.67, 104.68, 120.92, 126.51, 148.24, 162.64, 178.55, 21.27, 25.78, 47.86, 55.91,
    71.43, 78.49, 293.22, 290.57, 318.14, 334, 352.02, 0, 174.03, 212.72, 251.92, 150.65, 240.83,
    293.06, 331.01, 60.83, 226.91, 233.93, 193.64, 209.67, 183.17, 163.71, 156.95, 139.43, 135.97,
    102.33, 112.55, 83.15, 307.71, 309.14, 278.25, 282.97, 253.15, 260.07, 59.74, 14.22, 32.49,
    334.08, 2.08, 335.07,
)
_EM64_ELEVATIONS = (
    73.23, 68.03, 47.61, 76.72, 67.33, 37.31, 52.19, 46.61, 46.06, 19.69, 56.78, 29.97, 33.52,
    22.51, -3.27, 41.58, 11.92, 27.93, 51.28, 26.2, 19.81, -6.25, 8.9, -16.09, 22.25, -1.71, 50,
    21.23, 29.11, 7.72, 26.98, 0.21, -47.52, -49.76, -45.21, -70.36, -72.58, -52.07, -71.2, -72.58,
    -25.54, 3.74, -26.02, -5.33, -0.06, -21.45, 4.13, -40.84, -12.58, -52.64, -27.03, -27.56,
    -25.89, 0.31, -28.45, -3.93, -16.39, 8.95, -45.98, -52.68, -30.66, -43.88, -26.36, -17.46,
)
_ZYLIA_AZIMUTHS = (
    0, 0.2, 120.1, -119.9, -82.2, -37.6, 37.9, 82.3, 157.9, -157.6,
    -142.1, -97.7, -22.1, 22.4, 97.8, 142.4, -179.8, -59.9, 60.1,
)
_ZYLIA_ELEVATIONS = (90, *[48.15] * 3, *[19.43] * 6, *[-19.43] * 6, *[-48.15] * 3)
# In half pitches from the centre of the board.
_UMA16_X = (1, 3, 1, 3, 1, 3, 1, 3, -3, -1, -3, -1, -3, -1, -3, -1)
_UMA16_Y = (-3, -3, -1, -1, 1, 1, 3, 3, 3, 3, 1, 1, -1, -1, -3, -3)
# In mm, with the screen facing +x.
_CHIME4 = (
    (0, -100, 95), (-20, 0, 95), (0, 100, 95),
    (0, -100, -95), (0, 0, -95), (0, 100, -95),
)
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


def _ring(radius: float, first: float, step: float, *, centre: bool = False) -> Layout:
    """From the azimuth `first` in steps of so many degrees, after any microphone at the centre."""
    ring = radius * unit_vectors(first + step * np.arange(round(360 / abs(step))))
    return Layout(np.pad(ring, ((int(centre), 0), (0, 0))))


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
    "em64": lambda: _rigid(0.042, _EM64_AZIMUTHS, _EM64_ELEVATIONS),
    "respeaker4hat": lambda: _ring(0.0405, 180, -90),
    "respeaker6": lambda: _ring(0.0463, 120, 60),
    "respeaker7": lambda: _ring(0.032, 120, 60, centre=True),
    "xvf3800": lambda: _flat(0.033, (1, 1, -1, -1), (-1, 1, 1, -1)),
    "uma8": lambda: _ring(0.043, 90, -60, centre=True),
    "kinect": lambda: _flat(0.001, (0, 0, 0, 0), (-113, 36, 76, 113)),
    "libricss": lambda: _ring(0.0425, 0, 60, centre=True),
    "ami": lambda: _ring(0.1, 0, 45),
    "chime4": lambda: Layout(np.array(_CHIME4) / 1000),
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
    "em64": ("eigenmike64", "eigenmikeem64"),
    "xvf3800": ("respeakerxvf3800",),
    "uma8": ("minidspuma8",),
    "chime4": ("chime3",),
}
# Devices that record more than their microphones: how many channels, and which are those.
_MICROPHONE_CHANNELS = {
    "respeaker4": (6, "2-5"),
    "xvf3800": (6, "3-6"),
    "respeaker6": (8, "1-6"),
    "respeaker7": (8, "1-7"),
    "uma8": (8, "1-7"),
}
_PLAYBACK_CHANNELS = {"respeaker4": "6", "respeaker6": "7,8"}  # that carry what a device plays


def find_preset(name: str) -> Layout | None:
    """The preset of that name, whatever its case, spaces, hyphens or underscores."""
    name = _plain(name)
    if match := re.fullmatch("ambix([0-9]{1,3})", name):
        return _b_format(ambisonic_microphones(int(match[1])))
    if name in _FUMA:
        return _b_format(fuma_microphones(_FUMA[name]))
    for preset, build in PRESETS.items():
        if name == preset or name in _ALIASES.get(preset, ()):
            return build()
    return None


def b_format_of(name: str) -> str:
    """The kind of Ambisonics that a preset's name stands for: "ambix", "fuma", or nothing."""
    match = re.fullmatch("(ambix)[0-9]*|(fuma)(?:[0-9]|wxy[a-z]*)?", _plain(name))
    return match[1] or match[2] if match else ""


def fitted_to(name: str, channels: int) -> str:
    """`name`, or for a bare ambix or fuma, the preset of its kind that has so many channels."""
    if _plain(name) == "ambix" and 4 < channels < (HIGHEST_ORDER + 2) ** 2:
        return f"ambix{math.isqrt(channels) - 1}"
    if _plain(name) == "fuma" and channels in FUMA_CHANNELS:
        return f"fuma-{FUMA_CHANNELS[channels].lower()}"
    return name


def device_channels(positions: np.ndarray, channels: int) -> tuple[str, str] | None:
    """The device of this shape that records so many channels, and which are its microphones."""

    def spacings(points: np.ndarray) -> np.ndarray:
        return np.sort(np.linalg.norm(points[:, None] - points, axis=-1), axis=None)

    for device, (count, picks) in _MICROPHONE_CHANNELS.items():
        own = PRESETS[device]().positions
        is_alike = count == channels and len(own) == len(positions)
        if is_alike and np.allclose(spacings(own), spacings(positions), atol=1.5e-3):
            return device, picks
    return None


def playback_hint(device: str) -> str:
    """A sentence to follow another, if the preset's device records what it plays."""
    picks = _PLAYBACK_CHANNELS.get(device)
    return f" To separate without its own loudspeaker, add --playback {picks} too." * bool(picks)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())
