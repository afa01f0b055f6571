"""The post-filter of `denoise`, with no look ahead and a delay of two hops.

Frames are long enough to part the harmonics, but each gives back only its last two hops: the
analysis window rises slowly and falls fast (Mauler and Martin).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.core.arrays import namespace, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.separation.presence import DEEPEST, own_shares, powers_beside, wiener_gains

# Seconds, set on drawn meetings from seed 1000 up.
_FRAME, _SMOOTH, _FLOOR, _HOLD = 0.032, 0.008, 8.0, 0.15  # a frame; and the three memories
_FIRST_PAUSE = 2.0
_SPEAKING = 0.02  # the `own_shares` at which a gate begins to open; it is open at twice that
_TRUSTED = 0.7  # of the floor, which short frames with wide skirts put too high
_SILENCE = 1e-30  # a power


class PostFilter(NamedTuple):
    """Between two blocks of J channels."""

    rate: float
    hop: int
    waiting: Any  # (n, J): what later frames still need
    ready: Any  # (n, J): the output that is not due yet
    tail: Any  # (hop, J): the last frame's part of the next hop
    power: Any  # (F, J, 1), smoothed
    level: Any  # its mean
    inverse: Any  # the mean of the level over it, for the floor
    speaking: Any  # (J, 1) from 0 to 1
    frames: Any = 0  # (J, 1): with sound, so far

    @property
    def latency(self) -> int:
        return 2 * self.hop


def start_post_filter(rate: float, hop: int, channels: int) -> PostFilter:
    length = 2 * max(round(_FRAME * rate / 2), 2 * hop)
    waiting, tail = (np.zeros((n, channels), np.float32) for n in (length - hop, hop))
    nothing = np.zeros((length // 2 + 1, channels, 1))
    return PostFilter(rate, hop, waiting, tail, tail, nothing, nothing, nothing, nothing[0])


def post_filter_step(state: PostFilter, block: Any) -> tuple[PostFilter, Any]:
    """As many samples (n, J) as came in, `latency` later."""
    xp, hop, length = namespace(block), state.hop, 2 * (len(state.power) - 1)
    samples, done = xp.concatenate([state.waiting, block]), [state.ready]
    rise, fall = (np.sin(np.pi / 2 * (np.arange(n) + 0.5) / n) for n in (length - hop, hop))
    analysis = np.append(rise, fall[::-1])[:, None]
    synthesis = np.append(fall, fall[::-1])[:, None] ** 2 / analysis[-2 * hop :]
    starts = range(0, len(samples) - length + 1, hop)
    for start in starts:
        spectrum = xp.fft.rfft(samples[start : start + length] * analysis, axis=0)
        state, gains = _gains(state, squared_magnitude(spectrum)[..., None])
        frame = xp.fft.irfft(spectrum * gains[..., 0], axis=0)[-2 * hop :] * synthesis
        done.append(state.tail + frame[:hop])
        state = state._replace(tail=frame[hop:])
    output = xp.concatenate(done, dtype=block.dtype)
    state = state._replace(waiting=samples[len(starts) * hop :], ready=output[len(block) :])
    return state, output[: len(block)]


def _gains(state: PostFilter, power: Any) -> tuple[PostFilter, Any]:
    """`denoised`'s, from means that run over the past alone."""
    xp, seconds = namespace(power), state.hop / state.rate
    power = xp.concatenate([power[:1], power, power[-1:]])
    power = floored(power[:-2] + 2 * power[1:-1] + power[2:]) / 4
    power = state.power + (1 - math.exp(-seconds / _SMOOTH)) * (power - state.power)
    is_heard = power.max(axis=0) > _SILENCE  # a free channel, or a muted input, has no floor
    frames = state.frames + is_heard
    share = is_heard * xp.maximum(seconds / _FLOOR, 1 / xp.maximum(frames, 1))
    level = floored(state.level + share * (power - state.level))
    inverse = state.inverse + share * (1 / (power / level + DEEPEST) - state.inverse)
    # Before the first pause, the floor would be the speech itself.
    trust = _TRUSTED * xp.minimum(frames * seconds / _FIRST_PAUSE, 1)
    powers = powers_beside(power, trust * level / xp.maximum(inverse, 1))
    speaking = xp.clip(own_shares(powers) / _SPEAKING - 1, 0, 1)
    speaking = xp.maximum(speaking, state.speaking * math.exp(-seconds / _HOLD))
    state = state._replace(
        power=power, level=level, inverse=inverse, speaking=speaking, frames=frames
    )
    return state, wiener_gains(powers, speaking)
