"""Positions and powers of point sources, fitted jointly to CSMs by the Bures distance.

Steering vectors and gradients are compiled for a fixed number of sources at a time. What couples
the sources runs on the host in float64, so nothing compiles as their number changes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.compiling import compiled
from jaxbeam.core.floors import floored
from jaxbeam.field.microphones import Microphones, PointSources, directivity_of
from jaxbeam.field.near import to_point_sources
from jaxbeam.model.bures import Bures, distance, nearest_factor
from jaxbeam.model.covariance import SOURCES, CovarianceModel
from jaxbeam.model.hermitian import quadratic_form

_BATCH = 8  # sources
_MOST_STEPS = 60
_SETTLED = 1e-6  # the fall of the loss in a step, over the whole power: float32 shows no less
_NUDGE = 1e-3  # of a source's distance, for the slope of its steering vector
_BLUNTEST = 1e-3  # of a source's sharpness in all, that along an axis where it has none


class Steering(NamedTuple):
    """An array at F wavenumbers."""

    mics: Microphones
    k: np.ndarray

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """Unit steering vectors (F, N, J) of `places` (J, 3)."""
        return self.with_lengths(places)[0]

    def with_lengths(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those, and the lengths (F, J) that they have for a pressure of 1 at 1 m."""
        units, lengths = self.in_batches(_steering, places.T)
        return units.astype(complex), lengths

    def in_batches(self, function: Callable[..., Any], *inputs: np.ndarray) -> list[np.ndarray]:
        """`function(mics, k, *inputs)`, where the last axis of each array runs over the sources."""
        count = inputs[0].shape[-1]
        singles = [x.astype(np.complex64 if np.iscomplexobj(x) else np.float32) for x in inputs]
        batches = np.resize(np.arange(count), (-(-count // _BATCH), _BATCH))
        parts = [function(*self, *(x[..., batch] for x in singles)) for batch in batches]
        return [np.concatenate(each, axis=-1)[..., :count] for each in zip(*parts, strict=True)]


@compiled()
def _steering(mics: Microphones, k: Array, places: Array) -> tuple[Array, Array]:
    # A phase that moves with the source at the array's centre keeps the slopes small.
    centre = mics.positions.mean(axis=0)
    v = jax.vmap(to_point_sources(mics, PointSources(places.T, at=centre)))(k)
    lengths = jnp.sqrt(floored(squared_magnitude(v).sum(axis=1)))
    return v / lengths[:, None], lengths / jnp.linalg.norm(places.T - centre, axis=1)


@compiled()
def _gradients(mics: Microphones, k: Array, places: Array, amplitudes: Array, factor: Array) -> Any:
    """Of the distance, in places (3, J) and amplitudes. The nearest `factor` may be held still."""

    def error(places: Array, amplitudes: Array) -> Array:
        return squared_magnitude(_steering(mics, k, places)[0] * amplitudes[:, None] - factor).sum()

    return jax.grad(error, (0, 1))(places, amplitudes)


def source_powers(csm: np.ndarray, units: np.ndarray, steps: int) -> np.ndarray:
    """The powers (F, J) of fixed unit steering vectors."""
    shared = np.pad(abs(quadratic_form(csm, units)) / units.shape[2], ((0, 0), (SOURCES.start, 0)))
    model = CovarianceModel(units, None, shared)
    for _ in range(steps):
        model = Bures().step(csm, model)
    return model.powers[:, SOURCES]


def refine(
    steering: Steering, csm: np.ndarray, places: np.ndarray, along: np.ndarray
) -> np.ndarray:
    """The best places (J, 3), which move from `places` within the projectors `along` (J, 3, 3)."""
    from scipy.optimize import Bounds, minimize

    units, clearance = steering(places), _clearance(steering.mics, places)
    powers, nudge = source_powers(csm, units, 3), _NUDGE * floored(clearance, 1)
    # On these scales the loss curves about equally in every variable.
    slopes = [(steering(places + np.outer(nudge, axis)) - units) / nudge for axis in np.eye(3)]
    sharpness = np.einsum("afnj,fj->ja", squared_magnitude(np.array(slopes)), powers)
    sharpness += _BLUNTEST * sharpness.sum(axis=1, keepdims=True)
    reach = along / np.sqrt(floored(sharpness))[:, None]

    def moved(x: np.ndarray) -> np.ndarray:
        return places + np.vecdot(reach, x[: places.size].reshape(-1, 1, 3))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        now, amplitudes = moved(x), x[places.size :].reshape(powers.shape)
        columns = steering(now) * amplitudes[:, None]
        factor = nearest_factor(csm, columns)
        by_place, by_amplitude = steering.in_batches(_gradients, now.T, amplitudes, factor)
        gradient = np.append(np.vecdot(reach.mT, by_place.T[:, None]), by_amplitude)
        return distance(csm, columns, factor).sum(), gradient

    options = {"maxiter": _MOST_STEPS, "ftol": _SETTLED * diagonal(csm).sum(), "gtol": 0}
    x = np.append(np.zeros(places.size), np.sqrt(powers))
    # No source can reach the array, where the model has its poles.
    ways = clearance[:, None] / floored(2 * np.linalg.norm(reach, axis=1))
    limits = np.append(ways, np.full(powers.size, np.inf))
    box = Bounds(-limits, limits)
    return moved(minimize(loss, x, jac=True, method="L-BFGS-B", bounds=box, options=options).x)


def _clearance(mics: Microphones, places: np.ndarray) -> np.ndarray:
    """The metres (J,) from each place to the nearest microphone or baffle."""
    directivity, positions = directivity_of(mics), np.asarray(mics.positions)
    centres = np.asarray(directivity.centres(positions))
    gaps = np.linalg.norm(centres[:, None] - places, axis=2).min(axis=0)
    return np.maximum(gaps - float(directivity.body_radius(positions)), 0)
