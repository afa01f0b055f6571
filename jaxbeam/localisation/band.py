"""What an array can be asked: the band and the frames that suit it."""

import math

import numpy as np

from jaxbeam.audio.samples import checked_band
from jaxbeam.audio.stft import CROSSINGS
from jaxbeam.core.floors import floored
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones, check_pair

BINS = 64  # frequencies in one call of the engine, so that it compiles once
SPEECH = 8000.0  # Hz; above it talkers say little, and models of real microphones are poor
_STRIDE = 1.2  # the most that k r times a grid's spacing should be, or peaks fall between points
_FEWEST_BINS = 8  # in a band
_TENTH = 0.1  # of the peak, down to which sound is loud; and the margin of a band around that


def check_array(mics: Microphones) -> None:
    check_pair(mics, mics)
    if mics.dim != 3:
        raise ValueError(
            "Locating works in 3-D; give positions (N, 3), with z = 0 for a flat array."
        )
    if len(mics) < 2:
        raise ValueError("One microphone hears no direction; locating takes two or more.")


def reach_of(mics: Microphones, sound_speed: float, spacings: np.ndarray) -> np.ndarray:
    """The Hz up to which directions `spacings` radians apart follow the array's lobes."""
    radius = math.sqrt(floored(np.var(np.asarray(mics.positions, float), axis=0).sum()))
    return _STRIDE * sound_speed / (2 * math.pi * radius * spacings)


def frame_seconds(least: float, crossing: float, band: tuple[float, float]) -> float:
    """`least`, or what the array's `crossing_time` and the band call for."""
    low, high = band
    return max(least, CROSSINGS * crossing, _FEWEST_BINS / (high - low), 2 / low if low else 0)


def searchable_band(
    band: tuple[float, float] | None, rate: float, reach: float
) -> tuple[float, float]:
    """The band in Hz, cut to the `reach` of the finest grid."""
    low, high = checked_band(band, rate)
    too_high = f"Above {reach:.0f} Hz this array's lobes are too narrow to search"
    if low >= reach:
        raise ValueError(f"{too_high}; lower the band, and check that positions are in metres.")
    if high > reach and band is not None:
        warn(f"{too_high}, so the band ends there.")
    return low, min(high, reach)


def warn_of_sound_above(top: float, hertz: np.ndarray, power: np.ndarray, reach: float) -> None:
    """Say so if most of the `power` at `hertz` lies above a default band that ends at `top`."""
    power = power - np.median(power)  # hiss over the whole of a high sample rate is no sound
    loud = hertz[(power > _TENTH * power.max()) & (hertz > top)]
    if len(loud) and power[hertz > top].sum() > np.maximum(power, 0).sum() / 2:
        low, high = (1 - _TENTH) * loud[0], (1 + _TENTH) * loud[-1]
        remedy = (
            f"Give the band {low:.0f},{high:.0f} to locate it."
            if loud[0] < reach
            else "There the array's lobes are too narrow to search; use a smaller part of it."
        )
        warn(
            f"Most of the sound lies above the band searched, which ends at {top:.0f} Hz. {remedy}"
        )
