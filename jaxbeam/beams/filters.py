"""Filters for beams."""

from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.design import design_grid, filters_keeping_gain
from jaxbeam.beams.steering import beam_weights
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices


def beam_filters(
    mics: Microphones,
    directions: Float[ArrayLike, "B d"],
    rate: float,
    estimator: Estimator | None = None,
    *,
    pattern: str | Inexact[ArrayLike, " H"] | None = None,
    at: Float[ArrayLike, " d"] | None = None,
    taps: int | None = None,
    sound_speed: float = SOUND_SPEED,
) -> FilterBank:
    """Filters for one beam toward each of `directions`, at `rate` Hz: `beam_weights` as audio."""
    point = listening_point(mics, at)
    mics, waves, k = design_grid(mics, PlaneWaves(directions, point), rate, taps, sound_speed)
    warn_of_poor_choices(mics, point, estimator)
    w = beam_weights(mics, directions, k, estimator, pattern=pattern, at=point)
    return filters_keeping_gain(w, kernel_matrix(mics, waves, k), rate)
