"""How much of each output a design delivers, judged at a few of its frequencies."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbeam.core.arrays import cast, matmul, real_dtype, squared_magnitude
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm
from jaxbeam.solve.weights import weights
from jaxbeam.special.sphere import even_directions

PROBES_PER_OCTAVE = 6
_LOWEST_PROBE = 50.0  # Hz
_WAVES = 1000
_EARLY = 2000.0  # Hz: every array fades somewhere, but below this the sound is muffled


class Delivered(NamedTuple):
    """Whether each of B outputs has under half its power in error, in a diffuse field."""

    hertz: np.ndarray  # (P,) falling from Nyquist
    is_good: np.ndarray  # (P, B)


def is_blind(estimator: Estimator | None) -> bool:
    """Whether it aims at a diffuse field, not having learned where the sound is."""
    return estimator is None or type(estimator) in (MinimumNorm, Collocation)


def delivered(
    w: Array,
    mics: Microphones,
    target: Microphones,
    k: np.ndarray,
    rate: float,
    estimator: Estimator | None,
) -> Delivered:
    """Judge weights at `k` from `design_grid`; for a learned prior, the default estimator's."""
    octaves = np.arange(0, max(np.log2(rate / 2 / _LOWEST_PROBE), 2), 1 / PROBES_PER_OCTAVE)
    bins = np.rint((len(k) - 1) * 2**-octaves).astype(int)
    probes = np.asarray(k)[bins]
    judged = np.asarray(w)[bins] if is_blind(estimator) else weights(mics, target, probes)
    errors = np.asarray(_errors(judged, mics, target, probes))
    return Delivered(rate / 2 * 2**-octaves, errors < 0.5)


def warn_of_early_fading(hertz: np.ndarray, is_good: np.ndarray) -> None:
    """Warn if an output that is good (P,) in the bass is lost from well below the treble."""
    if is_good.any() and not is_good[0] and (top := hertz[is_good.argmax()]) < _EARLY:
        warnings.warn(
            f"The output fades above about {float(f'{top:.2g}'):g} Hz: the microphones are too "
            "sparse there, or too far from the listener. jaxbeam inspect shows the array's reach, "
            "and --adaptive goes past it for sources that stay put.",
            stacklevel=3,
        )


@jax.jit
def _errors(w: Array, mics: Microphones, target: Microphones, k: Array) -> Array:
    """`expected_error` (P, B) as a sum over some waves: close enough, and quick to compile."""
    w, mics, target, k = cast((w, mics, target, k), real_dtype(w))
    around = even_directions(_WAVES) if mics.dim == 3 else _scattered(mics.dim)
    waves = cast(PlaneWaves(around), k.dtype)
    heard, wanted = (prepare_kernel(each, waves, k.max()) for each in (mics, target))

    def error(one: tuple[Array, Array]) -> Array:
        goal = wanted(one[1])
        missed = matmul(one[0].conj().T, heard(one[1])) - goal
        return squared_magnitude(missed).sum(axis=1) / squared_magnitude(goal).sum(axis=1)

    return jax.lax.map(error, (w, k))


def _scattered(dim: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(_WAVES, dim))
