"""Estimators: how the field is inferred from the microphones.

Each models the field as Σ_n a_n K(·, basis_n), so that the signals are s = K(mics, basis) a. It
finds a = A s, and a target then hears K(target, basis) a: its weights are Aᴴ K(basis, target).
"""

from abc import ABC, abstractmethod
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import non_negative, squared_magnitude
from jaxbeam.core.pytree import Pytree
from jaxbeam.field.curve import Curve
from jaxbeam.field.directivity import AtWavenumber
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, Target
from jaxbeam.solve.cholesky import solve_positive
from jaxbeam.special.sphere import sphere_area

DEFAULT_REG = 1e-2


class Estimator(Pytree, ABC):
    """What the package asks of an estimator.

    The methods join its modules, and are no part of the released interface. Matrices are those of
    one wavenumber.
    """

    reg: Any

    def __init__(self, reg: ArrayLike | Curve) -> None:
        values = non_negative(reg.values if isinstance(reg, Curve) else reg, "reg (λ)")
        if np.ndim(values) > 1:
            raise ValueError(f"reg must be a number or one per frequency, not {np.shape(values)}.")
        self._set(reg=reg if isinstance(reg, Curve) else values)

    def reg_at(self, k: Array | np.ndarray) -> Array:
        """λ for each wavenumber."""
        if isinstance(self.reg, Curve):
            return self.reg(k)
        if jnp.shape(self.reg) not in ((), k.shape):
            raise ValueError(
                f"reg has shape {jnp.shape(self.reg)} but k has {k.shape}; give one λ, one for "
                "each k, or Curve(k, values) to have them interpolated."
            )
        return jnp.broadcast_to(self.reg, k.shape)

    def kernel(self, a: Microphones, b: Target, k_max: Array, concentric: bool) -> AtWavenumber:
        """The kernel that this estimator believes in; see `prepare_kernel`."""
        return prepare_kernel(a, b, k_max, concentric)

    def for_beams(self) -> Self:
        """This estimator as beams should use it."""
        return self

    def around(self, mics: Microphones, point: Any) -> Self:
        """This estimator as a beam that is focused on `point` (d,) should use it."""
        return self

    def as_heard(self, responses: Array) -> Array:
        """The array's `responses` (..., N, B), times any gains of its channels that are known."""
        return responses

    @abstractmethod
    def basis(self, mics: Microphones) -> Microphones:
        """The microphones whose kernels span the estimated field."""

    @abstractmethod
    def solve(self, matrix: Array, right: Array, reg: Array, dim: int, adjoint: bool) -> Array:
        """A @ right, or Aᴴ @ right if `adjoint`, for `matrix` = K(mics, basis)."""


def _at_least(value: Array, floor: Array) -> Array:
    """max(value, floor) with the derivative of `value`, so that a fit can leave the floor."""
    return value + jax.lax.stop_gradient(jnp.maximum(floor - value, 0))


def loaded(gram: Array, reg: Array, dim: int) -> Array:
    """K + λ|S| I, with the load kept above the rounding error of K so that it stays positive."""
    limits = jnp.finfo(gram.dtype)
    # Not `trace`, a masked sum for which XLA works out the whole kernel again, unvectorised.
    diagonal = gram[np.diag_indices(len(gram))]
    floor = 2 * limits.eps * jnp.sum(diagonal.real) + limits.tiny**0.5
    return gram + _at_least(reg * sphere_area(dim), floor) * jnp.eye(len(gram), dtype=limits.dtype)


class MinimumNorm(Estimator):
    r"""The field of least norm that explains the signals. The default estimator.

    $$w = (K(m, m) + \lambda |S| I)^{-1} K(m, t)$$

    This is the mean of a Gaussian process, and coincident capsules are no trouble.

    Args:
        reg: λ ≥ 0, the noise power over the signal power of an omni: a number, one for each k (F,),
            or a `Curve`.
    """

    def __init__(self, reg: ArrayLike | Curve = DEFAULT_REG) -> None:
        super().__init__(reg)

    def basis(self, mics: Microphones) -> Microphones:
        return mics

    def solve(self, matrix: Array, right: Array, reg: Array, dim: int, adjoint: bool) -> Array:
        return solve_positive(loaded(matrix, reg, dim), right)


class Collocation(Estimator):
    r"""The paper's estimator, which spans the field with omnis $o$ at the microphones' places.

    $$w = C (C^H C + \lambda I)^{-1} K(o, t), \qquad C = K(m, o)$$

    Coincident capsules give $C$ identical columns, so they add no spatial detail.

    Args:
        reg: λ ≥ 0, by default the paper's: a number, one for each k (F,), or a `Curve`. 0 gives
            $C^{-H} K(o, t)$.
    """

    def __init__(self, reg: ArrayLike | Curve = 1e-3) -> None:
        super().__init__(reg)

    def basis(self, mics: Microphones) -> Microphones:
        return mics._replace(directivity=None)

    def solve(self, matrix: Array, right: Array, reg: Array, dim: int, adjoint: bool) -> Array:
        # CᴴC would square the condition number. This Hermitian system has that of C at worst, and
        # the off-diagonal blocks of its inverse are A and Aᴴ, whatever the constant α.
        limits, count = jnp.finfo(matrix.dtype), len(matrix)
        floor = (4 * limits.eps) ** 2 * jnp.sum(squared_magnitude(matrix)) + limits.tiny**0.5
        reg = _at_least(reg, floor)
        alpha, eye = jax.lax.stop_gradient(jnp.sqrt(reg)), jnp.eye(count, dtype=limits.dtype)
        system = jnp.block([[alpha * eye, matrix], [matrix.conj().T, -reg / alpha * eye]])
        halves = [jnp.zeros_like(right), right]
        solution = jnp.linalg.solve(system, jnp.concatenate(halves if adjoint else halves[::-1]))
        return solution[:count] if adjoint else solution[count:]
