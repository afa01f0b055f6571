"""What an array can be asked: the band, the frames and the directions that suit it."""

import math
import warnings

import numpy as np

from jaxbeam.audio.samples import checked_band
from jaxbeam.core.arrays import cast
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, check_pair, reaching
from jaxbeam.field.sources import wavenumber
from jaxbeam.learn.search import Grid, responses, symmetry_of

BINS = 64  # frequencies in one call of the engine, so that it compiles once
_CROSSINGS = 12  # of the array in a frame, so that all microphones see the same stretch of sound
_STRIDE = 1.2  # the most that k r times a grid's spacing should be, or peaks fall between points


class Listener:
    """Microphones in single precision, with frequencies in Hz."""

    def __init__(self, mics: Microphones, sound_speed: float) -> None:
        check_pair(mics, mics)
        if mics.dim != 3:
            raise ValueError(
                "Locating works in 3-D; give positions (N, 3), with z = 0 for a flat array."
            )
        if len(mics) < 2:
            raise ValueError("One microphone hears no direction; locating takes two or more.")
        self.mics, self.per_hertz = mics, float(wavenumber(1.0, sound_speed))
        radius = math.sqrt(np.var(np.asarray(mics.positions, float), axis=0).sum())
        self.crossing = 2 * max(radius, 1e-6) / sound_speed  # seconds

    def keep(self, channels: np.ndarray, top: float) -> None:
        """From now on use only these `channels`, up to `top` Hz."""
        mics = reaching(self.mics[channels], self.per_hertz * top, exactly=True)
        self.mics = cast(mics, np.dtype(np.float32))

    def reach(self, spacing: float) -> float:
        """The Hz up to which directions `spacing` radians apart follow the array's lobes."""
        return _STRIDE / (math.pi * self.crossing * spacing)

    def frame_seconds(self, least: float, band: tuple[float, float]) -> float:
        """`least`, or what the array's size and the band call for."""
        low, high = band
        return max(least, _CROSSINGS * self.crossing, 8 / (high - low), 2 / low if low else 0)

    def grid(self, spacing: float, hertz: np.ndarray) -> Grid:
        """Directions that the array tells apart at `hertz`."""
        k = self.wavenumbers(hertz[np.linspace(0, len(hertz) - 1, BINS).astype(int)])
        return Grid(spacing, symmetry_of(self.mics, k))

    def wavenumbers(self, hertz: np.ndarray) -> np.ndarray:
        return (self.per_hertz * hertz).astype(np.float32)

    def waves(self, hertz: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The responses (F, N, Q)."""
        if not len(directions):
            return np.zeros((len(hertz), len(self.mics), 0), np.complex64)
        parts = [responses(self.mics, k, directions) for k in self._batches(hertz)]
        return np.concatenate(parts)[: len(hertz)]

    def coherence(self, hertz: np.ndarray) -> np.ndarray:
        """The covariance (F, N, N) in a diffuse field of unit power."""
        parts = [kernel_matrix(self.mics, self.mics, k) for k in self._batches(hertz)]
        return np.concatenate(parts)[: len(hertz)] / np.float32(4 * math.pi)

    def _batches(self, hertz: np.ndarray) -> np.ndarray:
        return np.resize(self.wavenumbers(hertz), (math.ceil(len(hertz) / BINS), BINS))


def searchable_band(
    band: tuple[float, float] | None, rate: float, reach: float
) -> tuple[float, float]:
    """The band in Hz, cut to the `reach` of the finest grid."""
    low, high = checked_band(band, rate)
    too_high = f"Above {reach:.0f} Hz this array's lobes are too narrow to search"
    if low >= reach:
        raise ValueError(f"{too_high}; lower the band, and check that positions are in metres.")
    if high > reach and band is not None:
        warnings.warn(f"{too_high}, so the band ends there.", stacklevel=3)
    return low, min(high, reach)


def warn_of_sound_above(top: float, hertz: np.ndarray, power: np.ndarray, reach: float) -> None:
    """Say so if most of the `power` at `hertz` lies above a default band that ends at `top`."""
    power = power - np.median(power)  # hiss over the whole of a high sample rate is no sound
    loud = hertz[(power > power.max() / 10) & (hertz > top)]
    share = power[hertz > top].sum() / (np.maximum(power, 0).sum() + 1e-300)
    if share > 0.5 and len(loud):
        remedy = (
            f"Give the band {0.9 * loud[0]:.0f},{1.1 * loud[-1]:.0f} to locate it."
            if loud[0] < reach
            else "There the array's lobes are too narrow to search; use a smaller part of it."
        )
        warnings.warn(
            f"Most of the sound lies above the band searched, which ends at {top:.0f} Hz. {remedy}",
            stacklevel=3,
        )


def leakage(power: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """What the window leaks into `bins` from all others of `power` (F, T), at the most.

    It has the phases of another frequency, and so of another direction.
    """
    apart = abs(bins[:, None] - np.arange(len(power)))
    leak = np.where(apart > 1, 4 / (4 * (np.maximum(apart, 2) - 0.5) ** 2 - 1) ** 2, 0.2 * apart)
    return leak.astype(power.dtype) @ power
