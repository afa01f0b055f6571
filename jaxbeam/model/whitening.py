"""Channels in which a covariance is the identity, so that all that is left in them is news."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbeam.core.arrays import namespace, product
from jaxbeam.core.floors import floored
from jaxbeam.model.covariance import MISMATCH
from jaxbeam.solve.cholesky import conjugate_factor


def whitener(matrices: Any) -> Any:
    """The lower triangular W (..., N, N) with W R Wᴴ = I, for positive definite R."""
    if (xp := namespace(matrices)) is not jnp:
        return xp.linalg.inv(xp.linalg.cholesky(matrices))
    return lower_inverse(conjugate_factor(matrices)).conj()


def lower_inverse(lower: Any) -> Any:
    """Of lower triangular matrices."""
    eye = jnp.broadcast_to(jnp.eye(lower.shape[-1], dtype=lower.dtype), lower.shape)
    return jax.lax.linalg.triangular_solve(lower, eye, left_side=True, lower=True)


def transformed(rows: Any, matrices: Any) -> Any:
    """W C Wᴴ: the covariance of the channels W x."""
    return product(rows, matrices, rows.conj().mT)


class DiffuseModes(NamedTuple):
    """Mixes of the channels in which both a diffuse field and sensor noise are uncorrelated."""

    rows: Any  # (F, N, N), orthonormal; those that hear the field best come first
    powers: Any  # (F, N) that a unit diffuse field gives them

    def whitener(self, noise: float = MISMATCH) -> Any:
        """Rows (F, N, N) that whiten the field plus `noise` times a channel's mean power."""
        total = floored(self.powers + noise * self.powers.mean(axis=1, keepdims=True))
        return self.rows * total[..., None] ** -0.5


def diffuse_modes(coherence: Any) -> DiffuseModes:
    """Of K (F, N, N)."""
    xp = namespace(coherence)
    powers, vectors = xp.linalg.eigh(coherence)
    return DiffuseModes(xp.conj(vectors[..., ::-1].mT), xp.maximum(powers[:, ::-1], 0))
