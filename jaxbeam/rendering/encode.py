"""Filters for Ambisonics."""

import warnings

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.design import design_grid, filters_from_weights
from jaxbeam.core.arrays import is_traced
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.rendering.ambisonics import ambisonic_microphones, component_names
from jaxbeam.rendering.fading import PROBES_PER_OCTAVE, delivered, is_blind, warn_of_early_fading
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.solve.weights import weights


def encode_filters(
    mics: Microphones,
    order: int,
    rate: float,
    estimator: Estimator | None = None,
    *,
    at: Float[ArrayLike, " 3"] | None = None,
    taps: int | None = None,
    sound_speed: float = SOUND_SPEED,
) -> FilterBank:
    """Filters from `mics` to the (order + 1)² channels of AmbiX (ACN, SN3D), heard `at` a point.

    Warns of components that the array cannot resolve: those whose error in a diffuse field is
    below half their power over less than an octave in all. Warns too if W fades below 2 kHz.
    """
    point = listening_point(mics, at)
    mics, target, k = design_grid(
        mics, ambisonic_microphones(order, point), rate, taps, sound_speed
    )
    warn_of_poor_choices(mics, point, estimator)
    w = weights(mics, target, k, estimator)
    if not is_traced(w):
        hertz, is_good = delivered(w, mics, target, k, rate, estimator)
        _warn_of_unresolved(mics, is_good.sum(axis=0) < PROBES_PER_OCTAVE)
        if is_blind(estimator):
            warn_of_early_fading(hertz, is_good[:, 0])
    return filters_from_weights(w, rate)


def _warn_of_unresolved(mics: Microphones, is_lost: np.ndarray) -> None:
    if is_lost.any():
        warnings.warn(
            f"This array cannot resolve {component_names(is_lost)}: expect silence or other "
            f"components there. {_remedy(mics, is_lost)}",
            stacklevel=3,
        )


def _remedy(mics: Microphones, is_lost: np.ndarray) -> str:
    usable = int(np.sqrt(is_lost.argmax())) - 1
    if usable >= 1:
        return f"Order {usable} is the highest that it gives in full."
    extents = np.linalg.svd(mics.positions - np.mean(mics.positions, axis=0), compute_uv=False)
    if mics.directivity is None and np.sum(extents > 0.01 * extents[0]) < 3:
        return "Omnis in one plane or line cannot tell its sides apart; add some outside it."
    return "Check the positions and patterns, listen nearer to the microphones, or lower reg."
