"""The echo of a known sound, as what its frames predict of the microphones.

What is left, e = x - Hᴴū, is Gaussian with a power λ that changes over time and frequency, as in
WPE. So a talker weighs little wherever they speak, and nothing has to detect them. With ū a stack
of the playback's frames, and R the sums of earlier sound, one step toward the likeliest H is

    Δ = (R + Σ ū ūᴴ / λ + P)⁻¹ Σ ū eᴴ / λ,

where the diagonal P expects little of the late lags.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.model.hermitian import factor, solved, unpacked
from jaxbeam.model.stacking import Stack

# Set on simulated rooms, with other seeds than experiments/live.py reports.
_QUIETEST = 1e-3  # λ, over its mean
_PRIOR, _DECAY = 300.0, 1.5  # P at the first lag, for an echo of the microphones' power; dB a lag
_LOADING = 1e-4
_TRUSTED = 2.0  # the most that earlier frames weigh, over the present ones


class EchoSums(NamedTuple):
    """Over earlier frames, at each of F bins."""

    weighted: Any  # R, packed (F, D, D)
    played: Any  # (F,) the playback's energy


@jax.jit
def echo_step(
    playback: Array, left: Array, powers: Array, valid: Array, heard: Array, earlier: EchoSums
) -> tuple[Array, EchoSums, EchoSums]:
    """Δ (F, D, N), the longest lag first; the sums of these frames; and what counts of `earlier`.

    `playback` (F, P, lags - 1 + T) has every lag of `left`, e (F, N, T), whose `powers` are
    (F, 1, T). `heard` (F,) is the microphones' energy in the `valid` frames (T,).
    """
    stack = Stack(playback, tuple(range(playback.shape[-1] - left.shape[-1], 0, -1)), valid)
    powers = floored(powers + _QUIETEST * stack.mean(powers), 1)
    played = floored(jnp.sum(squared_magnitude(stack.present).mean(axis=1) * valid, axis=-1), 1)
    own = EchoSums(stack.sums(powers)[:, 0], played)
    # If much more is left than before, the room may have changed, and the past must give way.
    now, before = (diagonal(x.weighted).mean(axis=1) / floored(x.played) for x in (own, earlier))
    share = jnp.where(now > 0, jnp.minimum(_TRUSTED * now / floored(before), 1), 1)
    earlier = earlier._replace(weighted=share[:, None, None] * earlier.weighted)

    total = earlier.weighted + own.weighted
    lateness = np.repeat([*stack.lags, 0], playback.shape[1]).astype(total.dtype)
    prior = _PRIOR * (played / floored(heard, 1))[:, None] * 10 ** (_DECAY / 10 * lateness)
    total += prior[:, None] * jnp.eye(len(lateness), dtype=total.dtype)
    return solved(factor(unpacked(total), _LOADING), stack.against(left, powers)), own, earlier
