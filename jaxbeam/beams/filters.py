"""Filters for beams."""

import jax.numpy as jnp
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.design import design_grid, filters_keeping_gain
from jaxbeam.beams.steering import aimed_at, beam_weights
from jaxbeam.core.arrays import namespace
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices


def beam_filters(
    mics: Microphones,
    directions: Float[ArrayLike, "B d"] | None,
    rate: float,
    estimator: Estimator | None = None,
    *,
    pattern: str | Inexact[ArrayLike, " H"] | None = None,
    at: Float[ArrayLike, " d"] | None = None,
    focus: Float[ArrayLike, "P d"] | None = None,
    taps: int | None = None,
    sound_speed: float = SOUND_SPEED,
) -> FilterBank:
    """Filters for one beam toward each direction and each focus: `beam_weights` as audio.

    Args:
        mics: The array.
        directions: Where to look, (B, d); None if there is only a `focus`.
        rate: The sample rate in Hz.
        estimator: By default `MinimumNorm()`.
        pattern: A name ("cardioid", "max-re:3"), or coefficients (H,) facing +x.
        at: The point (d,) where an omni hears what the beams give. By default it is the origin,
            or the array's centre if the origin lies far outside it.
        focus: Points (P, d) to focus on, in metres.
        taps: The filters' length; by default it suits the array's size.
        sound_speed: In m/s.

    Returns:
        Filters from the N microphones to B + P outputs: the directions, then the points.
    """
    point = listening_point(mics, at)
    targets = aimed_at(mics, directions, focus, point)
    omnis = Microphones(namespace(point).repeat(point, sum(map(len, targets)), axis=0))
    mics, _, k = design_grid(mics, omnis, rate, taps, sound_speed)
    # A focus gives its source as heard anywhere, however far from the array.
    is_anywhere = directions is None and pattern is None
    warn_of_poor_choices(mics, point[:0] if is_anywhere else point, estimator)
    w = beam_weights(mics, directions, k, estimator, pattern=pattern, at=point[0], focus=focus)
    heard = [kernel_matrix(mics, target, k) for target in targets]
    return filters_keeping_gain(w, jnp.concatenate(heard, -1) if heard[1:] else heard[0], rate)
