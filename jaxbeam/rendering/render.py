"""Filters from one array to another, or to a pair of ears."""

import math
from typing import Literal

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.design import design_grid, filters_from_weights
from jaxbeam.core.arrays import is_traced
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair
from jaxbeam.field.placement import place
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.rendering.binaural import magnitude_weights
from jaxbeam.rendering.fading import (
    delivered,
    is_blind,
    warn_of_early_fading,
    warn_of_faint_ears,
)
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.solve.weights import weights


def render_filters(
    mics: Microphones,
    target: Microphones,
    rate: float,
    estimator: Estimator | None = None,
    *,
    at: Float[ArrayLike, " d"] | None = None,
    turn: Float[ArrayLike, "d d"] | None = None,
    magnitude_above: float | Literal["auto", "off"] = "off",
    taps: int | None = None,
    sound_speed: float = SOUND_SPEED,
) -> FilterBank:
    r"""Design filters that give what other microphones, or a pair of ears, would have recorded.

    The weights fit each target's response $t(\theta)$ with the array's, $v(\theta)$: by least
    squares, or above `magnitude_above` by minimising
    $\int (|w^H v(\theta)| - |t(\theta)|)^2 \, d\theta$. Warns of outputs that fade below 2 kHz.

    Args:
        mics: The N microphones that record.
        target: The B microphones to listen with.
        rate: The sample rate, in Hz.
        estimator: How the field is inferred; by default `MinimumNorm()`.
        at: Where the target's origin goes (d,), in metres, in the coordinates of `mics`.
        turn: A rotation matrix (d, d) that first turns the target about its origin.
        magnitude_above: The frequency in Hz above which only magnitudes are fitted. For ears pass
            "auto", which is where phase is out of this array's reach.
        taps: The filters' length, an even number; by default it suits the arrays' size.
        sound_speed: In m/s.

    Returns:
        Filters (taps, N, B), for `apply_filters`.

    Example:
        ```python
        ears = jb.load_array("hrtf.sofa")
        bank = jb.render_filters(jb.load_array("ambix1"), ears, rate, magnitude_above="auto")
        ```
    """
    check_pair(mics, target)
    if isinstance(target, PlaneWaves):
        raise TypeError(
            "render_filters needs Microphones as the target; use beam_filters for beams."
        )
    above = _checked_frequency(magnitude_above)
    is_head = above != math.inf
    if is_head and at is None:
        at = listening_point(mics, None)[0]
    mics, target, k = design_grid(mics, place(target, at=at, turn=turn), rate, taps, sound_speed)
    # Ears lie outside most arrays; what matters is where the head is.
    points = target.positions.mean(axis=0, keepdims=True) if is_head else target.positions
    warn_of_poor_choices(mics, points, estimator)
    if not is_head:
        w = weights(mics, target, k, estimator)
        if is_blind(estimator) and not is_traced(w):
            hertz, is_good, _ = delivered(w, mics, target, k, rate)
            warn_of_early_fading(hertz, is_good)
        return filters_from_weights(w, rate)
    limit = None if above is None else wavenumber(above, sound_speed)
    w = magnitude_weights(mics, target, k, estimator, above=limit)[0]
    if is_blind(estimator) and not is_traced(w):
        warn_of_faint_ears(w, mics, target, k, rate)
    return filters_from_weights(w, rate)


def _checked_frequency(value: float | str) -> float | None:
    """In Hz: infinite for "off", and None for "auto"."""
    if isinstance(value, str) and value in ("auto", "off"):
        return None if value == "auto" else math.inf
    if np.ndim(value) or np.asarray(value).dtype.kind not in "fiu" or not float(value) >= 0:
        raise ValueError(
            f"magnitude_above (--magnitude-above) takes a frequency in Hz such as 2000, auto or "
            f"off, not {value!r}."
        )
    return float(value)
