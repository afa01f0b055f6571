"""Source models: each talker's power λ (F, J, T), from what has been separated so far."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.audio.sign import to_fft
from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.core.floors import floored, floored_power
from jaxbeam.model.stacking import Stack

SourceModel = Callable[[Array], Array]

# Set on room7, at other directions than the eight scenes', and on simulated rooms.
_WIDE, _WIDE_SHARE = 8, 0.2  # bins on each side, and their weight in log λ
QUIETEST, _SILENT_TALKER = 2e-3, 0.1  # λ over its mean; and what the others add to that mean
# Set on drawn meetings, from seed 1000 up.
_IN_TURN, _OUT_OF_TURN = 5.0, 10.0  # the least λ, over what is left; and more while silent
_FRAMES = 100  # of silence, which is half believed: less may be speech that the gates missed


def speech_powers(stack: Stack, talkers: Array, gates: Array, quietest: float = QUIETEST) -> Array:
    """Each talker's power, steadied by its neighbouring bins.

    What an output holds outside its talker's `gates` (J, T) is noise and leak that no filter
    removes. The fit should not chase depths below that, at the cost of the loud points.
    """
    power = squared_magnitude(talkers)
    mean = floored_power(stack.mean(power))
    distance = abs(np.arange(len(power))[:, None] - np.arange(len(power)))

    def smoothed(values: Array, weights: np.ndarray) -> Array:
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(values.dtype)
        return matmul(weights, values.reshape(len(values), -1)).reshape(values.shape)

    near = smoothed(power, np.maximum(2 - distance, 0))
    wide = smoothed(power / mean, distance <= _WIDE) * mean
    silent = (1 - gates) * stack.valid
    frames = silent.sum(-1, keepdims=True)
    left = jnp.sum(power * silent, -1, keepdims=True) * frames / (frames**2 + _FRAMES**2)
    least = _least(mean, quietest) + left * (_IN_TURN + _OUT_OF_TURN * (1 - gates))
    return floored(near) ** (1 - _WIDE_SHARE) * floored(wide) ** _WIDE_SHARE + least


def users_powers(model: SourceModel, stack: Stack, talkers: Array) -> Array:
    """From a `model` of spectra (J, F + 1, T) as `stft` gives them. A negative power is NaN."""
    spectra = jnp.pad(to_fft(talkers).swapaxes(0, 1), ((0, 0), (1, 0), (0, 0)))
    powers = jnp.asarray(model(spectra))
    fits = powers.ndim == 3 and all(
        n in (1, m) for n, m in zip(powers.shape, spectra.shape, strict=True)
    )
    if not fits or jnp.iscomplexobj(powers):
        raise ValueError(
            f"source_model must turn spectra {spectra.shape} into real powers of that shape, not "
            f"{powers.dtype} {powers.shape}; the simplest is lambda y: abs(y) ** 2."
        )
    powers = jnp.broadcast_to(powers.astype(stack.valid.dtype), spectra.shape)[:, 1:].swapaxes(0, 1)
    return jnp.where(powers < 0, jnp.nan, powers) + _least(floored_power(stack.mean(powers)))


def _least(mean: Array, quietest: float = QUIETEST) -> Array:
    return quietest * (mean + _SILENT_TALKER * mean.mean(axis=1, keepdims=True))
