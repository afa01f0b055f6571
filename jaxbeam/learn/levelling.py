"""The channels' gains, from the bass of a recording, in which all omnis hear the same level."""

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.microphones import Microphones

_OPEN, _BAFFLED = 2.0, 0.5  # the highest k r at which echoes, or a sphere, leave the levels even
_SHADE = 0.3  # nepers by which a sphere may still bend them
_COHERENT = 0.8  # |γ|² of each channel with another, or its level may be that of its own noise
_FAINTEST = 1e-3  # of the loudest bin: below lies what the window leaks
_FEWEST_BINS = 4
_NEAREST = 0.5  # metres: sources no nearer than this must not pass for gains


def channel_gains(covariance: np.ndarray, mics: Microphones, k: np.ndarray) -> np.ndarray:
    """Gains (N,) about their median, from `covariance` (F, N, N); 1 where it does not show them.

    Directional capsules are left alone: a loud one cannot be told from a source in front of it.
    """
    if not (mics.directivity is None or isinstance(mics.directivity, RigidSphere)):
        return np.ones(len(mics))
    offsets = np.asarray(mics.positions, float) - np.asarray(mics.positions, float).mean(axis=0)
    radius, power = np.linalg.norm(offsets, axis=1).max(), np.einsum("fnn->fn", covariance).real
    is_bass = k * radius < (_OPEN if mics.directivity is None else _BAFFLED)
    bins = is_bass & (power.min(axis=1) > _FAINTEST * np.median(power, axis=1).max())
    power = power[bins]
    coherence = squared_magnitude(covariance[bins] / np.sqrt(power[..., None] * power[:, None]))
    logs = np.log(power[(coherence - np.eye(len(mics))).max(axis=2).min(axis=1) > _COHERENT]) / 2
    if len(logs) < _FEWEST_BINS:
        return np.ones(len(mics))
    logs = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    # A near source tilts the levels across the array, and bends them a little.
    rest = logs - offsets @ np.linalg.lstsq(offsets, logs, rcond=1e-3)[0]
    logs = rest if rest.std() < logs.std() / 2 else logs
    logs = logs - np.median(logs)
    doubt = (radius / _NEAREST) ** 2 + (0 if mics.directivity is None else _SHADE)
    return np.exp(np.where(abs(logs) > doubt, logs, 0))
