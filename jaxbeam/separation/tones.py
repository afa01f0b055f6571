"""Giving back held notes, which prediction takes for reverberation."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.separation.presence import around

_LAG = 4  # frames: the least at which they share no samples
_HOLD = 13  # frames, or about 0.2 s: longer than a voice holds its pitch
# Each pair is a ramp from no to yes, set on simulated notes and on readers, who must not trip it.
_PURE, _HELD = (0.8, 0.9), (0.5, 0.7)  # coherence over the lag: surely a tone, and likely one
_OF_BEAM, _OF_OUTPUT = (0.25, 0.45), (0.2, 0.3)  # shares of a talker's power in pure tones


def with_tones(talkers: Array, spectra: Array, responses: Array) -> Array:
    """`talkers` (F, J, T), but the fixed beam where one who is mostly tones holds a tone.

    `spectra` (F, M, T) and `responses` (F, J, M) are in white channels.
    """
    sharpness = floored(squared_magnitude(responses).sum(axis=-1, keepdims=True))
    beams = jnp.sum(responses.conj()[..., None] * spectra[:, None], axis=2) / sharpness
    before, after = (jnp.roll(spectra, shift, axis=-1) for shift in (_LAG // 2, -_LAG // 2))
    turn = jnp.sum(after * before.conj(), axis=1, keepdims=True)
    most = jnp.sqrt(floored(squared_magnitude(after).sum(1) * squared_magnitude(before).sum(1)))
    steadiness = abs(jax.lax.complex(_around(turn.real), _around(turn.imag))) / _around(
        most[:, None]
    )

    power = squared_magnitude(beams)
    match = _around(power * sharpness)
    # The beams confuse neighbours in the bass, but a talker's own output keeps each note's attack.
    pure = _ramp(steadiness, *_PURE)
    near_pure = _around(pure, greatest=True)
    is_tonal = _ramp(_share(pure, power * _is_greatest(match)), *_OF_BEAM)
    is_tonal *= _ramp(_share(near_pure, squared_magnitude(talkers)), *_OF_OUTPUT)
    # A held note fills the room, and may then match a beam that looks at someone who plays none.
    is_own = _is_greatest(match * is_tonal[:, None])
    return talkers + is_tonal[:, None] * _ramp(steadiness, *_HELD) * is_own * (beams - talkers)


def _is_greatest(values: Array) -> Array:
    return values == values.max(axis=1, keepdims=True)


def _share(weights: Array, power: Array) -> Array:
    return jnp.sum(weights * power, axis=(0, 2)) / floored(power.sum(axis=(0, 2)))


def _around(values: Array, greatest: bool = False) -> Array:
    return around(values, _HOLD, greatest)


def _ramp(values: Array, low: float, high: float) -> Array:
    return jnp.clip((values - low) / (high - low), 0, 1)
