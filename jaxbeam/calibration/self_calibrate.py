"""Calibrating an array from an ordinary recording."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbeam.audio.bins import measure_bands
from jaxbeam.audio.channels import refuse_dead_channels
from jaxbeam.calibration.corrections import learn_corrections
from jaxbeam.calibration.tables import corrected
from jaxbeam.core.arrays import diagonal
from jaxbeam.core.floors import decibels, floored
from jaxbeam.core.host import on_host, warn
from jaxbeam.field.curve import Curve
from jaxbeam.field.directivity import Fixed
from jaxbeam.field.microphones import Microphones, check_pair, directivity_of, reaching
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.objectives import leave_one_out_error

# Set on the trials of experiments/self_calibration.py, and on a ReSpeaker.
_BANDS, _FEWEST_BANDS = 48, 9
_LOWEST, _HIGHEST = 100.0, 8000.0  # Hz
# Across the array. With more, neither the positions nor the plane waves can be trusted.
_MOST_WAVELENGTHS = 6
_BREVITY = 2.5  # of the frames: with few of them, the field's many unknowns would fit chance
_LEAST_REST, _MOST_BANDS = 0.01, 0.9  # of the power, outside the two strongest components
_WORSE, _TURNED = 0.3, 45  # dB in the held-out bands, and degrees: what draws a warning


@dataclasses.dataclass(frozen=True, eq=False)
class SelfCalibration:
    """What `self_calibrate` learned.

    Attributes:
        mics: The learned array.
        k: The wavenumbers (K,) of the held-out bands, in rad/m.
        before: The nominal array's `leave_one_out_error` (K,) there, in dB.
        after: The same for the learned array.
        gains: From wavenumber to the complex gains (N,), whose product is about 1.
        turns: The degrees (N,) between each capsule's nominal and learned facing.
    """

    mics: Microphones
    k: np.ndarray
    before: np.ndarray
    after: np.ndarray
    gains: Curve
    turns: np.ndarray


@on_host("The differentiable way is negative_log_likelihood, which fit minimises.")
def self_calibrate(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    patterns: bool | None = None,
    sound_speed: float = SOUND_SPEED,
    progress: Callable[[float], None] | None = None,
) -> SelfCalibration:
    r"""Learn the microphones' gains, phases and facings from sound whose sources are unknown.

    $$E[s s^H] = G \Big(\sum_m p_m v(\theta_m) v(\theta_m)^H + d\, K / |S|\Big) G^H + \text{noise}$$

    is fitted for the gains $G$ and the field together. What all channels share cannot be told from
    the sound, and stays nominal. Every third band is kept out of the fit, and scored. The work is
    done in float64, outside `jit`.

    Args:
        audio: (samples, N), or a recording from `open_recording`, which is read in constant memory.
        mics: The nominal array.
        rate: The sample rate in Hz.
        patterns: Whether to learn degrees 0 and 1 of each directivity too; by default that is done
            for directional capsules.
        sound_speed: In m/s.
        progress: Called with the fraction done.

    Returns:
        The learned array, its gains, and its errors before and after.
    """
    check_pair(mics, mics)
    if len(mics) < 2:
        raise ValueError("One microphone cannot be told from its sound; record two or more.")
    is_fixed = isinstance(directivity_of(mics), Fixed)
    if patterns and not is_fixed:
        raise ValueError(
            "Patterns that depend on frequency cannot be learned from an ordinary recording; "
            "leave out patterns, or calibrate from measurements."
        )
    if patterns is None:
        patterns = is_fixed and mics.directivity is not None
    width = np.ptp(np.asarray(mics.positions), axis=0).max()
    high = np.clip(_MOST_WAVELENGTHS * sound_speed / floored(width), 5 * _LOWEST, _HIGHEST)
    band = _LOWEST, float(high)
    bands = measure_bands(audio, mics, rate, sound_speed, _BANDS, band, brevity=_BREVITY)
    if bands.is_heard.sum() < _FEWEST_BANDS:
        raise ValueError(
            f"The recording is silent in all but {bands.is_heard.sum()} of {len(bands.k)} bands; "
            "record broadband sound, such as speech or noise, from several directions."
        )
    refuse_dead_channels(diagonal(bands.covariance[bands.is_heard]).sum(axis=0))
    _warn_of_few_directions(bands.covariance[bands.is_heard])

    held = bands.is_heard & (np.cumsum(bands.is_heard) % 3 == 2)
    with jax.enable_x64(True):
        used = bands.is_heard & ~held
        gains, shaped = learn_corrections(
            bands.covariance[used], mics, bands.k[used], patterns=patterns, progress=progress
        )
        learned, k = corrected(shaped, gains.k, gains.values), bands.k[held]
        # With gains of 1, the nominal array is scored by the same compiled program.
        both = corrected(mics, gains.k, np.ones_like(gains.values)), learned
        before, after = (
            decibels(np.asarray(leave_one_out_error(bands.covariance[held], each, k)))
            for each in (reaching(each, k[-1], exactly=True) for each in both)
        )
    if after.mean() > before.mean() + _WORSE:
        warn(
            "The learned array predicts the held-out bands worse than the nominal one; keep the "
            "nominal one, or record for longer, with sound from more directions."
        )
    turns = _turns(mics, shaped) if patterns else np.zeros(len(mics))
    _warn_of_wiring(gains.values[0], turns)
    return SelfCalibration(learned, k, before, after, gains, turns)


def _warn_of_few_directions(covariance: np.ndarray) -> None:
    powers = np.linalg.eigvalsh(covariance)
    rest = powers[:, : max(powers.shape[1] - 2, 1)].sum(axis=1) / powers.sum(axis=1)
    if np.quantile(rest, _MOST_BANDS) < _LEAST_REST:
        warn(
            "The sound comes from only one or two directions, so the result holds for those "
            "alone; record in a room, or move the source around the array."
        )


def _warn_of_wiring(gains: np.ndarray, turns: np.ndarray) -> None:
    """Faults too large for a capsule, given its gain (N,) in the bass and its turn in degrees."""
    inverted = np.median(np.real(gains[:, None] * gains.conj()), axis=1) < 0
    faults = {
        "inverted; correct the polarity": inverted,
        f"turned by over {_TURNED}°; check the channels' order and the array file": turns > _TURNED,
    }
    for fault, channels in faults.items():
        if channels.any():
            numbers = ", ".join(map(str, np.flatnonzero(channels) + 1))
            warn(f"Channel(s) {numbers} (counting from 1) look {fault}, and calibrate again.")


def _turns(nominal: Microphones, learned: Microphones) -> np.ndarray:
    """The angles between the parts of degree 1. An omni faces nowhere, and gives 0."""
    was, now = (
        np.real(directivity_of(each).coefficients[:, 1 : each.dim + 1])  # type: ignore[attr-defined]
        for each in (nominal, learned)
    )
    if not was.size:
        return np.zeros(len(nominal))
    lengths = np.linalg.norm(was, axis=1) * np.linalg.norm(now, axis=1)
    cosines = np.divide(np.sum(was * now, axis=1), lengths, np.ones(len(was)), where=lengths > 0)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))
