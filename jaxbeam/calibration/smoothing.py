"""What differs from the nominal array, as a gain and a smooth pattern for each microphone.

At one wavenumber, and about a microphone's own position,

    measured = (1 + g) nominal + Σ c_νμ Y_νμ + noise.

Given the variances of g and c over that of the noise, g, c and the error at a direction left out
all have closed forms. optax finds the variances that make that error least.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.tree_util import Partial

from jaxbeam.core.arrays import matmul, mixed_matmul, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.learn.fit import fit
from jaxbeam.special.harmonics import harmonic_degrees, harmonics
from jaxbeam.special.sphere import sphere_area

_BANDS = 24  # of frequencies that share their variances
_TUNING_VALUES = 2**12  # per band: enough to tell a dozen variances, and more only cost time
_TUNING_DIRECTIONS = 120
_WIDEST_LOG = 16.0  # keeps the variances within what float64 can solve for
_RING_WIDTHS = (0, 1, 3)
_STEPS = 40


class Smoothed(NamedTuple):
    gains: np.ndarray  # (K, N): 1 + g
    coefficients: np.ndarray  # (K, N, H)
    left_out: np.ndarray  # (K, N, Q): each direction as predicted from the others


def _shapes(dim: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Spectra (J, H) of unit power whose sum is the prior of c, and their first log weights (J,).

    There is one that ends at each degree, so choosing the weights chooses the order. In 3-D some
    more hold detail in elevation only, as a stand, a floor or a ring of loudspeakers causes.
    """
    degrees = harmonic_degrees(dim, order)
    shapes = [1.0 * (degrees <= last) for last in range(order + 1)]
    start = [1 - 1.5 * np.log1p(last) for last in range(order + 1)]
    if dim == 3:
        around = abs(np.arange(len(degrees)) - degrees * (degrees + 1))
        shapes += [(around <= width) * np.exp(-((degrees / 12) ** 2)) for width in _RING_WIDTHS]
        start += [-2.0] * len(_RING_WIDTHS)
    return np.array([each * sphere_area(dim) / each.sum() for each in shapes]), np.array(start)


def _solve(
    logs: Array, shapes: Array, basis: Array, difference: Array, nominal: Array
) -> tuple[Array, Array, Array, Array]:
    """For rows (R, Q) that share `logs`: g, c, and the error and precision at each one left out."""
    variances = jnp.exp(_WIDEST_LOG * jnp.tanh(logs / _WIDEST_LOG))
    spectrum = matmul(variances[1:], shapes)
    count, terms = basis.shape
    # A = (I + Y diag(spectrum) Yᵀ)⁻¹, by way of the smaller of two matrices.
    if count <= max(terms, _TUNING_DIRECTIONS):
        inverse = jnp.linalg.inv(jnp.eye(count) + matmul(basis * spectrum, basis.T))
        diagonal = jnp.diag(inverse)
        data, model = (mixed_matmul(x, inverse) for x in (difference, nominal))
    else:
        scaled = basis * jnp.sqrt(spectrum)
        factor = jnp.linalg.cholesky(jnp.eye(terms) + matmul(scaled.T, scaled))
        half = solve_triangular(factor, scaled.T, lower=True)
        diagonal = 1 - jnp.sum(half**2, axis=0)
        data, model = (
            x - mixed_matmul(mixed_matmul(x, half.T), half) for x in (difference, nominal)
        )
    # The gain adds one rank for each row (Sherman and Morrison).
    evidence = 1 / variances[0] + jnp.sum(nominal.conj() * model, axis=1, keepdims=True).real
    gain = jnp.sum(nominal.conj() * data, axis=1, keepdims=True) / evidence
    dual, precision = data - gain * model, diagonal - squared_magnitude(model) / evidence
    return gain[:, 0], mixed_matmul(dual, basis) * spectrum, dual / precision, precision


_solve_one = jax.jit(_solve)


def _left_out_loss(
    logs: Array,
    start: Array,
    shapes: Array,
    basis: Array,
    difference: Array,
    nominal: Array,
    used: Array,
) -> Array:
    """The log of the error at each `used` direction left out, summed over the bands (B, R, Q)."""
    solve = jax.vmap(_solve, (0, None, None, 0, 0))
    *_, error, _ = solve(logs, shapes, basis, difference, nominal)
    power = jnp.mean(squared_magnitude(error) * used, axis=(1, 2))
    floor = floored(1e-12 * jnp.mean(squared_magnitude(nominal)))
    # The pull toward the start decides what a few measurements leave open.
    pull = jnp.sum((logs - start) ** 2) / (20 * difference.shape[1] * used.sum())
    return jnp.sum(jnp.log(power + floor)) + pull


def smooth(
    measured: np.ndarray,
    nominal: np.ndarray,
    directions: np.ndarray,
    k: np.ndarray,
    order: int,
    tuning: np.ndarray,
    progress: Callable[[float], None],
) -> Smoothed:
    """Fit responses (K, N, Q), with variances chosen on the directions that `tuning` (Q,) marks."""
    shapes, start = _shapes(directions.shape[1], order)
    basis, difference = np.asarray(harmonics(order, directions)), measured - nominal
    # Narrow bands in the bass, where few wavenumbers span an octave.
    _, band = np.unique((np.sqrt(k / k[-1]) * _BANDS * 0.999).astype(int), return_inverse=True)
    members = [np.flatnonzero(band == each) for each in range(band[-1] + 1)]

    some = np.random.default_rng(0).permutation(len(directions))[:_TUNING_DIRECTIONS]
    depth = np.clip(_TUNING_VALUES // (measured.shape[1] * len(some)), 1, max(map(len, members)))
    picks = np.array(
        [each[((np.arange(depth) + 0.5) * len(each) / depth).astype(int)] for each in members]
    )
    rows = (x[..., some][picks].reshape(len(picks), -1, len(some)) for x in (difference, nominal))
    start = np.tile(np.r_[2.0, start], (len(members), 1))
    logs = fit(
        Partial(_left_out_loss),
        start,
        args=(start, shapes, basis[some], *rows, 1.0 * tuning[some]),
        steps=_STEPS,
        tolerance=1e-4,
        progress=progress,
    ).params

    solved = [
        _solve_one(each, shapes, basis, difference[f], nominal[f])[:3]
        for f, each in enumerate(np.asarray(logs)[band])
    ]
    gains, coefficients, errors = (np.stack(part) for part in zip(*solved, strict=True))
    return Smoothed(1 + gains, coefficients, measured - errors)
