"""How much of each output a design delivers, judged at a few of its frequencies."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbeam.core.arrays import cast, matmul, real_dtype, squared_magnitude
from jaxbeam.core.floors import decibels
from jaxbeam.core.host import warn
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm
from jaxbeam.solve.weights import weights
from jaxbeam.special.sphere import spread

PROBES_PER_OCTAVE = 6
_LOWEST_PROBE = 50.0  # Hz
_WAVES = 1000
_EARLY = 2000.0  # Hz: every array fades somewhere, but below this the sound is muffled
_BESIDE = 0.045  # metres: a microphone this near gives the pressure up to about _EARLY
_FAINT = 0.25  # of the power that is due
_MOST_NAMED = 8
_REMEDY = (
    ", or too far from the listener. jaxbeam inspect shows the array's reach, and --adaptive goes "
    "past it for sources that stay put."
)


class Delivered(NamedTuple):
    """Whether each of B outputs has under half its power in error, in a diffuse field."""

    hertz: np.ndarray  # (P,) falling from Nyquist
    is_good: np.ndarray  # (P, B)
    levels: np.ndarray  # (P, B): its power over the target's


def is_blind(estimator: Estimator | None) -> bool:
    """Whether it aims at a diffuse field, not having learned where the sound is."""
    return estimator is None or type(estimator) in (MinimumNorm, Collocation)


def delivered(
    w: Array | None,
    mics: Microphones,
    target: Microphones,
    k: np.ndarray,
    rate: float,
) -> Delivered:
    """Judge weights at `k` from `design_grid`; without any, the default estimator's."""
    octaves = np.arange(0, max(np.log2(rate / 2 / _LOWEST_PROBE), 2), 1 / PROBES_PER_OCTAVE)
    bins = np.rint((len(k) - 1) * 2**-octaves).astype(int)
    probes = np.asarray(k)[bins]
    judged = weights(mics, target, probes) if w is None else np.asarray(w)[bins]
    errors, levels = map(np.asarray, _scores(judged, mics, target, probes))
    return Delivered(rate / 2 * 2**-octaves, errors < 0.5, levels)


def warn_of_early_fading(hertz: np.ndarray, is_good: np.ndarray) -> None:
    """Warn of outputs that are good (P, B) only well below the treble, or nowhere."""
    tops = np.where(is_good, hertz[:, None], 0).max(axis=0)
    fades = tops < min(_EARLY, hertz[0])
    if not fades.any():
        return
    numbers = [str(channel + 1) for channel in np.flatnonzero(fades)]
    listed = ", ".join(numbers[:_MOST_NAMED]) + " and more" * (len(numbers) > _MOST_NAMED)
    which = "The output" if fades.all() else f"Output channel {listed}"
    if top := np.sort(tops[fades])[len(numbers) // 2]:
        how = f"above about {_rounded(top)} Hz: the microphones are too sparse there"
    else:
        how = (
            f"at every frequency from {_rounded(hertz[-1])} Hz up: the microphones cannot form its "
            "pattern, are too sparse"
        )
    warn(f"{which} fades {how}{_REMEDY}")


def warn_of_faint_ears(
    w: Array, mics: Microphones, ears: Microphones, k: np.ndarray, rate: float
) -> None:
    """Ears are judged by their level alone, since the fit gives up their phase."""
    centre = np.mean(np.asarray(ears.positions), axis=0)
    if np.linalg.norm(np.asarray(mics.positions) - centre, axis=1).min() < _BESIDE:
        return
    hertz, _, levels = delivered(w, mics, ears, k, rate)
    levels = levels.min(axis=1)
    if (is_faint := (levels < _FAINT) & (hertz < _EARLY)).any():
        low, high = (_rounded(each) for each in hertz[is_faint][[-1, 0]])
        warn(
            f"The output fades by up to {-decibels(levels[is_faint].min()):.0f} dB "
            f"{f'from {low} to' if low != high else 'near'} {high} Hz, and its directions are lost "
            f"from there up: the microphones are too sparse{_REMEDY}"
        )


def _rounded(hertz: float) -> str:
    return f"{float(f'{hertz:.2g}'):g}"


@jax.jit
def _scores(w: Array, mics: Microphones, target: Microphones, k: Array) -> tuple[Array, Array]:
    """`expected_error` and level (P, B) as sums over some waves: close enough, quick to compile."""
    w, mics, target, k = cast((w, mics, target, k), real_dtype(w))
    waves = cast(PlaneWaves(spread(_WAVES, mics.dim)), k.dtype)
    heard, wanted = (prepare_kernel(each, waves, k.max()) for each in (mics, target))

    def score(one: tuple[Array, Array]) -> tuple[Array, Array]:
        goal, output = wanted(one[1]), matmul(one[0].conj().T, heard(one[1]))
        due, missed, given = (
            squared_magnitude(x).sum(axis=1) for x in (goal, output - goal, output)
        )
        return missed / due, given / due

    return jax.lax.map(score, (w, k))
