"""Giving back held notes, which prediction takes for reverberation."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored, floored_power
from jaxbeam.separation.presence import around, floor_of, smoothed

_LAG = 4  # frames: the least at which they share no samples
_HOLD = 13  # frames, or about 0.2 s: longer than a voice holds its pitch
_NOTE = 19  # frames: longer than a syllable holds its power
# Each pair is a ramp from no to yes, set on simulated notes and songs, and on readers in rooms and
# halls, who must not trip it.
_PURE, _HELD = (0.8, 0.9), (0.5, 0.7)  # coherence over the lag: surely a tone, and likely one
_OF_BEAM, _OF_OUTPUT = (0.25, 0.45), (0.2, 0.3)  # shares of a talker's power in pure tones
_LASTING, _SUNG = (0.2, 0.5), (0.36, 0.44)  # shares that last a note: of a point, and of a talker
_ABOVE_FLOOR = 3.0  # the power from which a note counts
_RESTORED = 0.85  # of a sung note; the two err differently, so a mix beats either


def with_tones(talkers: Array, spectra: Array, responses: Array, valid: Array) -> Array:
    """`talkers` (F, J, T), but the fixed beam where one who is mostly notes holds a note.

    `spectra` (F, M, T) and `responses` (F, J, M) are in white channels.
    """
    sharpness = floored(squared_magnitude(responses).sum(axis=-1, keepdims=True))
    beams = jnp.sum(responses.conj()[..., None] * spectra[:, None], axis=2) / sharpness
    powers = squared_magnitude(beams), squared_magnitude(talkers)
    match = _around(powers[0] * sharpness)
    shares = jnp.maximum(_tones(*powers, match, spectra), _song(*powers, match, valid))
    return talkers + shares * (beams - talkers)


def _tones(beams: Array, outputs: Array, match: Array, spectra: Array) -> Array:
    """Where pure tones are, from 0 to 1: their phase turns evenly. The first two are powers."""
    before, after = (jnp.roll(spectra, shift, axis=-1) for shift in (_LAG // 2, -_LAG // 2))
    turn = jnp.sum(after * before.conj(), axis=1, keepdims=True)
    most = jnp.sqrt(floored(squared_magnitude(after).sum(1) * squared_magnitude(before).sum(1)))
    steadiness = abs(jax.lax.complex(_around(turn.real), _around(turn.imag)))
    steadiness /= _around(most[:, None])
    # The beams confuse neighbours in the bass, but a talker's own output keeps each note's attack.
    pure = _ramp(steadiness, *_PURE)
    is_tonal = _ramp(_share(pure, beams * _is_greatest(match)), *_OF_BEAM)
    is_tonal *= _ramp(_share(_around(pure, greatest=True), outputs), *_OF_OUTPUT)
    # A held note fills the room, and may then match a beam that looks at someone who plays none.
    return is_tonal * _ramp(steadiness, *_HELD) * _is_greatest(match * is_tonal)


def _song(beams: Array, outputs: Array, match: Array, valid: Array) -> Array:
    """The same for notes with vibrato, of which only the power is steady.

    Prediction gains up to 8 dB on one who stands still and whose vibrato is uneven, but loses as
    much on others, and nothing that was tried tells the two apart.
    """
    beams, outputs = (floored_power(smoothed(smoothed(x))) for x in (beams, outputs))
    above = jnp.maximum(beams - _ABOVE_FLOOR * floor_of(beams, valid), 0)
    # The least within a note's length, spread out again, drops whatever is shorter than a note.
    lasting = around(-around(-above, _NOTE, greatest=True), _NOTE, greatest=True) / beams
    is_own = _is_greatest(match)
    is_sung = _ramp(jnp.minimum(_share(lasting, beams * is_own), _share(lasting, outputs)), *_SUNG)
    notes = _ramp(around(lasting, _NOTE // 2, greatest=True), *_LASTING) * is_own
    return _RESTORED * is_sung * notes


def _is_greatest(values: Array) -> Array:
    return values == values.max(axis=1, keepdims=True)


def _share(weights: Array, power: Array) -> Array:
    """(J, 1)."""
    return (jnp.sum(weights * power, axis=(0, 2)) / floored(power.sum(axis=(0, 2))))[:, None]


def _around(values: Array, greatest: bool = False) -> Array:
    return around(values, _HOLD, greatest)


def _ramp(values: Array, low: float, high: float) -> Array:
    return jnp.clip((values - low) / (high - low), 0, 1)
