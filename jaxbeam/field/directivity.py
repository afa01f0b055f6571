"""Directivities as the kernel sees them: harmonic expansions, which may depend on frequency."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import finite_array, matmul, mixed_matmul
from jaxbeam.core.pytree import Pytree
from jaxbeam.field.curve import Curve, interpolate
from jaxbeam.special.hankel import proximity_gains
from jaxbeam.special.harmonics import (
    harmonic_count,
    harmonic_degrees,
    harmonic_order,
    solid_harmonics,
)

# A near source raises a table's errors along with its harmonics: by no more than this for degree
# 1, which holds the proximity effect of real capsules, and for the higher degrees.
_MEASURED_GAINS = 32.0, 4.0

AtWavenumber = Callable[[Array], Array]
"""A function of one scalar k. Whoever returns one has done the work that k does not change."""


class Directivity(Pytree, ABC):
    """ζ_n(θ, k) = Σ c_nνμ(k) Y_νμ(θ), so that microphone n answers ζ_n exp(-ik θ·centre_n).

    The methods are all that the package asks of a directivity. They join its modules, and are no
    part of the released interface. They take the microphones' `positions` (N, d).
    """

    @abstractmethod
    def check(self, positions: Any) -> None:
        """Refuse positions that this directivity does not fit."""

    @abstractmethod
    def highest_degree(self, dim: int) -> int:
        """The highest degree."""

    @abstractmethod
    def expand(self, positions: Array, order: int) -> AtWavenumber:
        """k -> the coefficients (N, H) up to `order`, which is at most this directivity's own."""

    @abstractmethod
    def take(self, index: Any) -> Self:
        """The directivity of some of the microphones."""

    def centres(self, positions: Any) -> Any:
        """The points that the harmonics are about: (N, d), or (1, d) if all share one."""
        return positions

    def combine(self, positions: Array, order: int) -> Callable[[Array, Array], Array]:
        """(k, X) -> the coefficients up to `order` times X (H, M): (N, M)."""
        coefficients = self.expand(positions, order)
        return lambda k, values: mixed_matmul(coefficients(k), values)

    def sample(self, positions: Array, directions: Array) -> AtWavenumber:
        """k -> ζ (N, Q) at unit vectors (Q, d)."""
        order = self.highest_degree(positions.shape[1])
        combine, basis = self.combine(positions, order), solid_harmonics(order, directions).T
        return lambda k: combine(k, basis)

    def by_degree(self, positions: Array, points: Array) -> Callable[[Array, Array], Array]:
        """(k, g) -> Σ_ν g_νij Σ_μ c_iνμ y_νμ(points_ij), (N, B), where i runs over `centres`."""
        dim = positions.shape[1]
        order = self.highest_degree(dim)
        coefficients, shapes = self.expand(positions, order), solid_harmonics(order, points)

        def total(k: Array, gains: Array) -> Array:
            weighted = shapes * jnp.moveaxis(gains, 0, -1)[..., harmonic_degrees(dim, order)]
            if len(points) == 1:
                return matmul(coefficients(k), weighted[0].T)
            return jnp.sum(coefficients(k)[:, None] * weighted, axis=-1)

        return total

    def near(self, positions: Array, directions: Array, distances: Array) -> AtWavenumber:
        """k -> the responses (N, B) to point sources, over the free-field pressure at `centres`.

        The sources lie toward unit `directions` (C, B, d) from the C centres, at `distances`.
        """
        dim, total = positions.shape[1], self.by_degree(positions, directions)
        order = self.highest_degree(dim)
        limits = self.proximity_limits(order, distances.dtype)
        return lambda k: total(k, proximity_gains(dim, order, k * distances, limits))

    def proximity_limits(self, order: int, dtype: np.dtype) -> np.ndarray:
        """The most that a near source may raise each degree; it is finite for the sake of k = 0."""
        return np.full(order + 1, 1 / np.finfo(dtype).eps)

    def body_radius(self, positions: Any) -> Any:
        """How far from its centre a point source has to stay, in metres."""
        return 0.0

    def overlap(self, positions: Array, other: "Directivity", others: Array) -> AtWavenumber:
        """k -> ∫ ζ_i conj(ζ'_j) dθ (N, N'), with ζ' that of `other` microphones at `others`."""
        order = min(
            self.highest_degree(positions.shape[1]), other.highest_degree(positions.shape[1])
        )
        left, right = self.combine(positions, order), other.expand(others, order)
        return lambda k: left(k, right(k).conj().T)

    def reaching(self, k: float, *, exactly: bool = False) -> Self:
        """This directivity with terms enough for wavenumbers up to `k`; `exactly`, with no more."""
        return self

    def approached(self, k: float, sources: np.ndarray) -> Self:
        """This directivity with terms enough for point `sources` (B, d) too, up to `k`."""
        return self


def _check_coefficients(shape: tuple[int, ...], positions: Any) -> None:
    count, dim = positions.shape
    if len(shape) > 2:
        raise ValueError(
            f"Coefficients have shape ({count}, H), not {shape}; use Tabulated(k, coefficients) "
            "for a table over frequency, and vmap for a batch."
        )
    if len(shape) != 2 or shape[0] != count:
        raise ValueError(
            f"{count} microphones need coefficients of shape ({count}, H), one row each, not "
            f"{shape}; np.tile(coefficients, ({count}, 1)) gives all the same pattern."
        )
    harmonic_order(dim, shape[1])


class Fixed(Directivity):
    """Coefficients (N, H) that do not depend on frequency."""

    coefficients: Any

    def __init__(self, coefficients: Any) -> None:
        self._set(coefficients=coefficients)

    def check(self, positions: Any) -> None:
        _check_coefficients(self.coefficients.shape, positions)

    def highest_degree(self, dim: int) -> int:
        return harmonic_order(dim, self.coefficients.shape[-1])

    def expand(self, positions: Array, order: int) -> AtWavenumber:
        return lambda k: self.coefficients[:, : harmonic_count(positions.shape[1], order)]

    def sample(self, positions: Array, directions: Array) -> AtWavenumber:
        gains = super().sample(positions, directions)(jnp.zeros(()))
        return lambda k: gains

    def take(self, index: Any) -> Self:
        return self._replace(coefficients=self.coefficients[index])


class Tabulated(Directivity):
    """Directivities that depend on frequency: linear in k between entries, and held outside them.

    Args:
        k: (K,) rising wavenumbers, in rad/m.
        coefficients: (K, N, H), in `harmonics`.
        centre: (d,) in metres: for a device measured as a whole, the one point that the harmonics
            are about. By default they are about each microphone's own position.
    """

    k: Any
    coefficients: Any
    centre: Any

    def __init__(
        self, k: ArrayLike, coefficients: ArrayLike, *, centre: ArrayLike | None = None
    ) -> None:
        centre = None if centre is None else finite_array(centre, "centre")
        table = Curve(k, coefficients)
        self._set(k=table.k, coefficients=table.values, centre=centre)

    def check(self, positions: Any) -> None:
        if self.coefficients.ndim != 3:
            raise ValueError(
                f"Tabulated coefficients have shape (K, N, H), not {self.coefficients.shape}."
            )
        _check_coefficients(self.coefficients.shape[1:], positions)
        if self.centre is not None and self.centre.shape != positions.shape[1:]:
            raise ValueError(
                f"centre must be one point of shape {positions.shape[1:]}, not {self.centre.shape}."
            )

    def highest_degree(self, dim: int) -> int:
        return harmonic_order(dim, self.coefficients.shape[-1])

    def expand(self, positions: Array, order: int) -> AtWavenumber:
        count = harmonic_count(positions.shape[1], order)
        return functools.partial(interpolate, self.k, self.coefficients[..., :count])

    def take(self, index: Any) -> Self:
        return self._replace(coefficients=self.coefficients[:, index])

    def centres(self, positions: Any) -> Any:
        return positions if self.centre is None else self.centre[None]

    def proximity_limits(self, order: int, dtype: np.dtype) -> np.ndarray:
        return np.where(np.arange(order + 1) < 2, *_MEASURED_GAINS)

    def body_radius(self, positions: Any) -> Any:
        return np.linalg.norm(positions - self.centres(positions), axis=1).max()
