"""A user's covariances, checked and made fit for a solve.

An estimate such as R_x - R_s has negative eigenvalues, which no sound has. They are taken for zero,
which gives the nearest covariance. Counting them by their size was up to 2 dB better where R_s was
right, but 5 dB worse where it was too large, since a beam then nulls its own source.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import diagonal, finite_array, non_negative, product
from jaxbeam.core.floors import floored, unit_of


def checked_covariance(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Any:
    """As an array (*F, N, N), of this `shape` if one is given."""
    matrices = finite_array(values, name, allow_complex=True)
    is_square = matrices.ndim in (2, 3) and matrices.shape[-1] == matrices.shape[-2]
    if not (is_square and matrices.size) or shape not in (None, matrices.shape):
        raise ValueError(
            f"{name} must have shape {shape or '(F, N, N)'}, not {matrices.shape}; "
            "covariance(spectra) gives one, and vmap takes a batch."
        )
    return matrices


def checked_loading(loading: Any, matrices: Any, default: float) -> Any:
    load = non_negative(default if loading is None else loading, "loading")
    if jnp.shape(load) not in ((), matrices.shape[:-2]):
        raise ValueError(f"loading must be a number or one for each k, not {jnp.shape(load)}.")
    return load


def size_of(matrices: Array) -> Array:
    """The `unit_of` their largest entries, (..., 1, 1)."""
    return unit_of(jnp.abs(jax.lax.stop_gradient(matrices)).max(axis=(-2, -1), keepdims=True))


def semidefinite(matrices: Array) -> Array:
    """Hermitian, and without negative eigenvalues. Rounding errors stay, so most need no `eigh`."""
    matrices = (matrices + matrices.conj().mT) / 2
    fixed = jax.lax.stop_gradient(matrices)
    slack = _rounding(fixed) * abs(diagonal(fixed)).mean(axis=-1, keepdims=True)
    eye = jnp.eye(matrices.shape[-1], dtype=slack.dtype)

    def rebuilt(matrices: Array) -> Array:
        values, vectors = jnp.linalg.eigh(fixed)
        kept = (values >= -slack).astype(values.dtype)
        rise, run = (x[..., :, None] - x[..., None, :] for x in (kept * values, values))
        # The derivative of Daleckii and Krein, which unlike that of `eigh` bears equal eigenvalues.
        are_alike = kept[..., :, None] == kept[..., None, :]
        slopes = jnp.where(are_alike, kept[..., None], jnp.clip(rise / run, 0, 1))
        change = product(vectors.conj().mT, matrices - fixed, vectors)
        middle = (kept * values)[..., None] * eye + slopes * change
        return product(vectors, middle, vectors.conj().mT)

    lower = jnp.linalg.cholesky(fixed + floored(slack)[..., None] * eye)
    return jax.lax.cond(jnp.isnan(lower).any(), rebuilt, lambda same: same, matrices)


def loaded(matrices: Array, loading: Any) -> Array:
    """Plus `loading` times their mean diagonal, or times 1 for zeros. Rounding sets the least."""
    level, count = diagonal(matrices).mean(axis=-1), matrices.shape[-1]
    load = jnp.asarray(loading, level.dtype) + 2 * _rounding(matrices)
    load *= jnp.where(level > jnp.finfo(level.dtype).eps, level, 1)
    return matrices + load[..., None, None] * jnp.eye(count, dtype=level.dtype)


def loaded_noise(matrices: Array, loading: Any) -> Array:
    """Of any size, `semidefinite` and `loaded`, and scaled to entries of about 1."""
    return loaded(semidefinite(matrices / size_of(matrices)), loading)


def _rounding(matrices: Array) -> float:
    """The error of an eigenvalue, over the mean one."""
    return matrices.shape[-1] * float(jnp.finfo(matrices.dtype).eps)
