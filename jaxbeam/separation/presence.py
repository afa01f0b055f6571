"""Who speaks when, and what is left in each talker's output that is not that talker.

An output holds its talker, a steady floor, and a leak of whoever else is loudest there. The mixture
knows whose a frame is by its direction, but a silent talker's class may take up noise. The outputs
know it by its power, but two of them may carry one voice. A talker is present if both say so.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import namespace, squared_magnitude
from jaxbeam.core.floors import floored, floored_power

# Set on drawn meetings, from seed 1000 up.
DEEPEST = 1e-3  # the floor, over the mean power
_ABOVE_FLOOR, _ABOVE_OTHERS = 4.0, 1.5  # the powers at which a point is half a talker's own
_MISSED = 0.02  # activity that the mixture may deny a talker under a much louder noise
_SYLLABLE, _PAUSE = 9, 65  # frames
_SPEAKING = 0.03  # the presence at which a gate begins to open; it is open at twice that
_FLOOR, _LEAK, _SILENT = 1.5, 0.03, 8.0  # what the post-filter takes off; more if nobody speaks
_LEAST_GAIN = 0.1


class Powers(NamedTuple):
    """At each point (F, J, T) of the outputs."""

    own: Array
    floor: Array
    others: Array  # the most that another output has well above its floor


def presence_of(talkers: Array, activity: Array, valid: Array) -> Array:
    """(J, T) from 0 to 1, of outputs (F, J, T) and the mixture's `activity` (J, T)."""
    return jnp.sqrt(floored((activity + _MISSED) * own_shares(output_powers(talkers, valid)), 1))


def own_shares(powers: Powers) -> Any:
    """(J, T): the share of the frequencies at which an output clearly holds its own talker."""
    own, floor, others = powers
    return ((own / (own + _ABOVE_FLOOR * floor + _ABOVE_OTHERS * others)) ** 4).mean(axis=0)


def gates_of(presence: Array, frames: int = _PAUSE) -> Array:
    """(J, T): 1 within half of so many `frames` of speech, and else 0."""
    is_speaking = jnp.clip(around(presence, _SYLLABLE) / _SYLLABLE / _SPEAKING - 1, 0, 1)
    return around(is_speaking, frames, greatest=True)


def speaking(presence: Array) -> Array:
    """(J, T): gates that follow the syllables, and open and close smoothly."""
    return around(gates_of(presence, _SYLLABLE), _SYLLABLE) / _SYLLABLE


@jax.jit
def denoised(talkers: Array, presence: Array, valid: Array, are_talkers: Array) -> Array:
    """The outputs (F, J, T) times their `wiener_gains`, if they `are_talkers` (J,)."""
    gains = wiener_gains(output_powers(talkers, valid), speaking(presence))
    return talkers * jnp.where(are_talkers[:, None], gains, 1)


def wiener_gains(powers: Powers, speaking: Any) -> Any:
    """1 - ν / λ (F, J, T), where ν is the floor and the leak, for gates `speaking` (J, T)."""
    own, floor, others = powers
    rest = (_FLOOR * floor + _LEAK * others) * _SILENT ** (1 - speaking)
    return namespace(own).maximum(1 - rest / own, _LEAST_GAIN)


def around(values: Array, frames: int, greatest: bool = False) -> Array:
    """The sum, or the `greatest`, of so many `frames` about each (..., T)."""
    start, join = (-jnp.inf, jax.lax.max) if greatest else (0.0, jax.lax.add)
    ones = (1,) * values.ndim
    return jax.lax.reduce_window(values, start, join, (*ones[1:], frames), ones, "SAME")


def smoothed(power: Array) -> Array:
    """(F, J, T), over the neighbouring bins and frames."""
    power = jnp.pad(power, ((1, 1), (0, 0), (1, 1)), "edge")
    power = power[:-2] + 2 * power[1:-1] + power[2:]
    return (power[..., :-2] + 2 * power[..., 1:-1] + power[..., 2:]) / 16


def floor_of(power: Array, valid: Array) -> Array:
    """(F, J, 1). A harmonic mean is set by the pauses, like a low quantile, but has a gradient."""
    count = jnp.maximum(valid.sum(), 1)
    level = floored_power(jnp.sum(power * valid, -1, keepdims=True) / count)
    inverse = jnp.sum(valid / (power / level + DEEPEST), -1, keepdims=True) / count
    return level / jnp.maximum(inverse, 1)


def output_powers(talkers: Array, valid: Array) -> Powers:
    power = floored_power(smoothed(squared_magnitude(talkers)))
    return powers_beside(power, floor_of(power, valid))


def powers_beside(power: Any, floor: Any) -> Powers:
    """Of outputs with this `power` (F, J, T) and `floor` (F, J, 1)."""
    xp = namespace(power)
    above = xp.maximum(power - _ABOVE_FLOOR * floor, 0)
    is_other = 1 - xp.eye(power.shape[1], dtype=power.dtype)[..., None]
    return Powers(power, floor, xp.max(above[:, None] * is_other, axis=2))
