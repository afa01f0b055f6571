"""Filters for Ambisonics."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.design import design_grid, filters_from_weights
from jaxbeam.core.arrays import is_traced
from jaxbeam.core.host import warn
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
    r"""Design filters from an array to the (order + 1)² channels of AmbiX (ACN, SN3D).

    Channel $\nu^2 + \nu + \mu$ is a microphone with the pattern
    $\sqrt{4\pi / (2\nu + 1)}\,Y_{\nu\mu}$, so a unit wave from +x gives [1, 0, 0, 1].

    Warns of components that the array cannot resolve: those whose error in a diffuse field is
    below half their power over less than an octave in all. Warns too if W fades below 2 kHz.

    Args:
        mics: The N microphones that record, in three dimensions.
        order: The Ambisonic order, from 0 to 20.
        rate: The sample rate, in Hz.
        estimator: How the field is inferred; by default `MinimumNorm()`.
        at: The listening point (3,) in metres. By default it is the origin, or the array's centre
            if the origin is far outside.
        taps: The filters' length, an even number; by default it suits the array's size.
        sound_speed: In m/s.

    Returns:
        Filters (taps, N, (order + 1)²), for `apply_filters`.

    Example:
        ```python
        ambix = jb.apply_filters(audio, jb.encode_filters(jb.load_array("em32"), 3, rate))
        ```
    """
    point = listening_point(mics, at)
    mics, target, k = design_grid(
        mics, ambisonic_microphones(order, point[0]), rate, taps, sound_speed
    )
    warn_of_poor_choices(mics, point, estimator)
    w = weights(mics, target, k, estimator)
    if not is_traced(w):
        hertz, is_good, _ = delivered(w if is_blind(estimator) else None, mics, target, k, rate)
        _warn_of_unresolved(mics, is_good.sum(axis=0) < PROBES_PER_OCTAVE)
        if is_blind(estimator) and is_good[:, 0].any():
            warn_of_early_fading(hertz, is_good[:, :1])
    return filters_from_weights(w, rate)


def _warn_of_unresolved(mics: Microphones, is_lost: np.ndarray) -> None:
    if is_lost.any():
        warn(
            f"This array cannot resolve {component_names(is_lost)}: expect silence or other "
            f"components there. {_remedy(mics, is_lost)}"
        )


def _remedy(mics: Microphones, is_lost: np.ndarray) -> str:
    usable = int(np.sqrt(is_lost.argmax())) - 1
    if usable >= 1:
        return f"Order {usable} is the highest that it gives in full."
    extents = np.linalg.svd(mics.positions - np.mean(mics.positions, axis=0), compute_uv=False)
    if mics.directivity is None and np.sum(extents > 0.01 * extents[0]) < 3:
        return "Omnis in one plane or line cannot tell its sides apart; add some outside it."
    return "Check the positions and patterns, listen nearer to the microphones, or lower reg."
