"""Cancelling what each talker's output still holds of the others, second by second.

One filter stands for a whole block, but people sway, so the leak of talker k into output j comes
and goes. It is a filtered copy of output k. Only other outputs are subtracted: with the channels
too, talkers lost 1.5 dB of their own sound.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import matmul
from jaxbeam.model.hermitian import LOADING, unpacked
from jaxbeam.separation.presence import output_powers, speaking
from jaxbeam.solve.cholesky import solve_each

# Set on drawn meetings from seed 1000 up, and on room7's other directions. Shorter windows or a
# weaker prior gain more in pauses, but begin to take the talker too.
_STEP = 32  # frames from one window to the next; each is twice as long
_LAGS = (-2, 0, 2, 4, 6, 8, 11)  # frames
_LOUDEST = 2  # other outputs in each window
_PRIOR = 1.0  # the least κ
_IN_PAUSE, _IN_SPEECH = 0.01, 4.0  # ordinary frames with no leak that each frame adds to κ


def without_crosstalk(talkers: Array, presence: Array, valid: Array, are_talkers: Array) -> Array:
    """Outputs y (F, J, T) less hᴴu, where u stacks frames of the loudest others.

    In each triangular window, h minimises Σ |y - hᴴu|² / λ + κ |h|², and λ is y's own power. So it
    is learned from pauses, which a steady sound lacks: only those that `are_talkers` (J,) change.
    """
    count, frames = talkers.shape[1:]
    if count == 1:
        return talkers
    own, floor, _ = output_powers(talkers, valid)
    weights = valid * are_talkers[:, None] / (own + floor)
    fade = (1 - abs(np.arange(2 * _STEP) + 0.5 - _STEP) / _STEP).astype(valid.dtype)
    loudness = jnp.einsum("fjwt,fkwt->jwk", _windows(weights) * fade, _windows(own))
    loudness = jnp.where(np.eye(count)[:, None], -1, loudness)
    chosen = jax.lax.top_k(loudness, min(_LOUDEST, count - 1))[1]  # (J, W, K)
    # In a pause a wrong h does no harm, so the prior is strong only where the talker speaks.
    usual = matmul(weights, own.mT) / jnp.maximum(valid.sum(), 1)
    usual = usual[:, np.arange(count)[:, None, None], chosen]
    doubts = (_IN_PAUSE + _IN_SPEECH * _windows(speaking(presence))) * fade
    priors = _PRIOR + usual * doubts.sum(axis=-1, keepdims=True)

    def leaks(inputs: tuple[Array, Array, Array]) -> Array:
        y, weight, prior = inputs
        parts, weight = jnp.stack([y.real, y.imag]), (_windows(weight) * fade)[:, :, None]
        padded = jnp.pad(parts, ((0, 0), (0, 0), (max(_LAGS), -min(_LAGS))))
        late = jnp.stack([_windows(padded[..., max(_LAGS) - n :][..., :frames]) for n in _LAGS], -2)
        u = late[:, chosen, np.arange(chosen.shape[1])[:, None]]
        u = u.reshape(*u.shape[:3], -1, 2 * _STEP)  # (2, J, W, K lags, frames)
        real, imag = jnp.concatenate([u, _windows(parts)[..., None, :]], axis=-2)
        sums = matmul(real * weight, (real - imag).mT) + matmul(imag * weight, (real + imag).mT)
        among, shared = jnp.split(unpacked(sums)[..., :-1, :], [u.shape[-2]], axis=-1)
        load = prior.repeat(len(_LAGS), axis=-1)[..., None] + LOADING * among
        among += load * np.eye(u.shape[-2], dtype=fade.dtype)
        found = jnp.sum(solve_each(among, shared).conj() * jax.lax.complex(*u), -2) * fade
        return (found[:, :-1, _STEP:] + found[:, 1:, :_STEP]).reshape(count, -1)[:, :frames]

    return talkers - jax.lax.map(jax.checkpoint(leaks), (talkers, weights, priors))


def _windows(values: Array) -> Array:
    """(..., W, 2 `_STEP`) of (..., T), such that two lie over each frame."""
    ends = _STEP, _STEP + -values.shape[-1] % _STEP
    halves = jnp.pad(values, (*[(0, 0)] * (values.ndim - 1), ends))
    halves = halves.reshape(*values.shape[:-1], -1, _STEP)
    return jnp.concatenate([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
