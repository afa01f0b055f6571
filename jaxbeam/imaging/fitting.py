"""Positions and powers of point sources, fitted jointly to cross-spectral matrices.

The model is C = B Bᴴ, where column j of B is source j's steering vector times its amplitude. A real
array hears other vectors H, and C = H Hᴴ gives them only up to a rotation, so the loss is the least
|H - B|² over all rotations: the Bures distance. Unlike |C - B Bᴴ|², it cannot be lowered by
spending a second source on the first one's misfit, since each column of H serves one source.

Steering vectors and their slopes come from JAX. The rest is NumPy, so that nothing compiles as the
number of sources changes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.microphones import Microphones, PointSources, directivity_of
from jaxbeam.field.near import to_point_sources

_BATCH = 8  # sources; one shape spares compilations
_MOST_STEPS = 60
_SETTLED = 1e-6  # the fall of the loss in a step, over the whole power


class Steering(NamedTuple):
    """An array at F wavenumbers."""

    mics: Microphones
    k: np.ndarray

    def __call__(self, places: np.ndarray) -> np.ndarray:
        """Unit steering vectors (F, N, J) of `places` (J, 3)."""
        return self.with_slopes(places)[0]

    def with_slopes(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those, their slopes (3, F, N, J), and their lengths (F, J) for a pressure of 1 at 1 m."""
        padded = np.resize(places, (-(-len(places) // _BATCH), _BATCH, 3)).astype(np.float32)
        parts = [_steering(self.mics, self.k, batch) for batch in padded]
        units, slopes, lengths = (
            np.concatenate(each, axis=-1)[..., : len(places)] for each in zip(*parts, strict=True)
        )
        return units.astype(complex), slopes, lengths


@jax.jit
def _steering(mics: Microphones, k: Array, places: Array) -> tuple[Array, Array, Array]:
    centre = mics.positions.mean(axis=0)

    def units(places: Array) -> tuple[Array, Array]:
        # A phase that moves with the source at the array's centre keeps the slopes small.
        v = jax.vmap(to_point_sources(mics, PointSources(places, at=centre)))(k)
        lengths = jnp.sqrt(squared_magnitude(v).sum(axis=1) + 1e-30)
        return v / lengths[:, None], lengths / jnp.linalg.norm(places - centre, axis=1)

    def along(axis: Array) -> tuple[Array, Array, Array]:
        return jax.jvp(units, (places,), (jnp.broadcast_to(axis, places.shape),), has_aux=True)

    return jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(3, dtype=places.dtype))


def positive_part(matrices: np.ndarray) -> np.ndarray:
    """The nearest matrices that have no negative eigenvalue."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().mT


def _nearest_factor(matrices: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The columns H (F, N, J) of a factor of C that are nearest to B: C B (Bᴴ C B)^(-1/2)."""
    heard = matrices @ model
    values, vectors = np.linalg.eigh(model.conj().mT @ heard)
    roots = (np.maximum(values, 0) + 1e-13 * abs(values[:, -1:]) + 1e-60) ** -0.5
    return heard @ ((vectors * roots[:, None]) @ vectors.conj().mT)


def amplitudes_for(matrices: np.ndarray, units: np.ndarray, steps: int) -> np.ndarray:
    """The amplitudes (F, J) of fixed unit steering vectors. No step raises the loss."""
    among = units.conj().mT @ matrices @ units
    amplitudes = np.sqrt(abs(np.einsum("fjj->fj", among)) / units.shape[2])
    for _ in range(steps):
        values, vectors = np.linalg.eigh(among * amplitudes[:, None] * amplitudes[..., None])
        root = np.einsum("fjv,fv->fj", squared_magnitude(vectors), np.sqrt(np.maximum(values, 0)))
        amplitudes = root / (amplitudes + 1e-30)
    return amplitudes


def refine(
    steering: Steering, matrices: np.ndarray, places: np.ndarray, along: np.ndarray
) -> np.ndarray:
    """The best places (J, 3), which move from `places` within the projectors `along` (J, 3, 3)."""
    from scipy.optimize import Bounds, minimize

    units, slopes, _ = steering.with_slopes(places)
    start = amplitudes_for(matrices, units, 3)
    # On these scales the loss curves about equally in every variable.
    sharpness = np.einsum("afnj,fj->ja", squared_magnitude(slopes), start**2)
    reach = along / np.sqrt(sharpness + 1e-3 * sharpness.sum(1, keepdims=True) + 1e-20)[:, None]
    total = np.einsum("fnn->", matrices).real + 1e-30

    def moved(x: np.ndarray) -> np.ndarray:
        return places + np.einsum("jab,jb->ja", reach, x[: places.size].reshape(-1, 3))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        amplitudes = x[places.size :].reshape(start.shape)
        units, slopes, _ = steering.with_slopes(moved(x))
        model = units * amplitudes[:, None]
        heard = _nearest_factor(matrices, model)
        value = total + squared_magnitude(model).sum() - 2 * np.vdot(heard, model).real
        # The rotation is at its best, so it does not count in the gradient.
        misfit = 2 * (model - heard).conj()
        by_place = np.einsum("afj,fj->ja", np.sum(slopes * misfit, axis=2).real, amplitudes)
        by_amplitude = np.sum(units * misfit, axis=1).real
        return value, np.r_[np.einsum("jab,ja->jb", reach, by_place).ravel(), by_amplitude.ravel()]

    options = {"maxiter": _MOST_STEPS, "ftol": _SETTLED * total, "gtol": 0}
    x = np.r_[np.zeros(places.size), start.ravel()]
    # No source can reach the array, where the model has its poles.
    ways = _clearance(steering.mics, places) / (2 * np.linalg.norm(reach, axis=1).T + 1e-20)
    limits = np.r_[ways.T.ravel(), np.full(start.size, np.inf)]
    box = Bounds(-limits, limits)
    return moved(minimize(loss, x, jac=True, method="L-BFGS-B", bounds=box, options=options).x)


def _clearance(mics: Microphones, places: np.ndarray) -> np.ndarray:
    """The metres (J,) from each place to the nearest microphone or baffle."""
    directivity, positions = directivity_of(mics), np.asarray(mics.positions)
    centres = np.asarray(directivity.centres(positions))
    gaps = np.linalg.norm(centres[:, None] - places, axis=2).min(axis=0)
    return np.maximum(gaps - float(directivity.body_radius(positions)), 0)
