"""Giving back held notes, which prediction takes for reverberation."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import squared_magnitude

_LAG = 4  # frames: the least at which they share no samples
_SPAN = 13  # frames, about 0.2 s: longer than a voice holds its pitch
# Each pair is a ramp from no to yes.
_PURE, _HELD = (0.8, 0.9), (0.5, 0.7)  # coherence over the lag: surely a tone, and likely one
_TONAL = (0.25, 0.45)  # the share of a talker's power in pure tones; speech has under 0.1


def with_tones(talkers: Array, spectra: Array, responses: Array) -> Array:
    """`talkers` (F, J, T), but the fixed beam where one who is mostly tones holds a tone.

    `spectra` (F, M, T) and `responses` (F, J, M) are in white channels.
    """
    sharpness = squared_magnitude(responses).sum(axis=-1, keepdims=True) + 1e-12
    beams = jnp.sum(responses.conj()[..., None] * spectra[:, None], axis=2) / sharpness
    before, after = (jnp.roll(spectra, shift, axis=-1) for shift in (_LAG // 2, -_LAG // 2))
    turn = jnp.sum(after * before.conj(), axis=1, keepdims=True)
    most = jnp.sqrt(squared_magnitude(after).sum(axis=1) * squared_magnitude(before).sum(axis=1))
    steadiness = jnp.hypot(_around(turn.real), _around(turn.imag)) / (
        _around(most[:, None]) + 1e-20
    )

    power = squared_magnitude(beams)
    match = _around(power * sharpness)
    is_own = match == match.max(axis=1, keepdims=True)
    own = power * is_own
    share = jnp.sum(own * _ramp(steadiness, *_PURE), axis=(0, 2)) / (own.sum(axis=(0, 2)) + 1e-20)
    weight = _ramp(share, *_TONAL)[:, None] * _ramp(steadiness, *_HELD) * is_own
    return talkers + weight * (beams - talkers)


def _around(values: Array) -> Array:
    return jax.lax.reduce_window(values, 0.0, jax.lax.add, (1, 1, _SPAN), (1, 1, 1), "SAME")


def _ramp(values: Array, low: float, high: float) -> Array:
    return jnp.clip((values - low) / (high - low), 0, 1)
