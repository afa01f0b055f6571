"""A directivity together with what measurements showed it to lack."""

from collections.abc import Callable
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import matmul
from jaxbeam.field.curve import Curve
from jaxbeam.field.directivity import AtWavenumber, Directivity, Tabulated
from jaxbeam.special.harmonics import harmonic_count


class Corrected(Directivity):
    """ζ_n(θ, k) = g_n(k) ζ⁰_n(θ, k) + Σ c_nνμ(k) Y_νμ(θ), about the centres of the `nominal` ζ⁰.

    `gains` g are (K, N) and the `residual` c is (K, N, H), at wavenumbers `k` (K,): linear between
    them and held outside. Only the difference is tabulated, so a baffle keeps its exact series.
    """

    nominal: Directivity
    gains: Curve
    residual: Tabulated

    def __init__(self, nominal: Directivity, k: Any, gains: Any, residual: Any) -> None:
        self._set(nominal=nominal, gains=Curve(k, gains), residual=Tabulated(k, residual))

    def check(self, positions: Any) -> None:
        self.nominal.check(positions)
        self.residual.check(positions)
        if self.gains.values.shape[1:] != positions.shape[:1]:
            raise ValueError(
                f"{len(positions)} microphones need gains of shape (K, {len(positions)}), not "
                f"{self.gains.values.shape}."
            )

    def highest_degree(self, dim: int) -> int:
        return max(self.nominal.highest_degree(dim), self.residual.highest_degree(dim))

    def take(self, index: Any) -> Self:
        return self._replace(
            nominal=self.nominal.take(index),
            gains=self.gains._replace(values=self.gains.values[:, index]),
            residual=self.residual.take(index),
        )

    def centres(self, positions: Any) -> Any:
        return self.nominal.centres(positions)

    def reaching(self, k: float, *, exactly: bool = False) -> Self:
        return self._replace(nominal=self.nominal.reaching(k, exactly=exactly))

    def approached(self, k: float, sources: np.ndarray) -> Self:
        return self._replace(nominal=self.nominal.approached(k, sources))

    def body_radius(self, positions: Any) -> Any:
        return self.nominal.body_radius(positions)

    def expand(self, positions: Array, order: int) -> AtWavenumber:
        nominal, residual = self._parts(positions, order)
        return lambda k: nominal(k) + residual(k)

    def combine(self, positions: Array, order: int) -> Callable[[Array, Array], Array]:
        dim = positions.shape[1]

        def of(part: Directivity) -> Callable[[Array, Array], Array]:
            own = min(order, part.highest_degree(dim))
            combine = part.combine(positions, own)
            return lambda k, values: combine(k, values[: harmonic_count(dim, own)])

        return self._summed(of)

    def by_degree(self, positions: Array, points: Array) -> Callable[[Array, Array], Array]:
        def of(part: Directivity) -> Callable[[Array, Array], Array]:
            total = part.by_degree(positions, points)
            return lambda k, gains: total(k, gains[: part.highest_degree(positions.shape[1]) + 1])

        return self._summed(of)

    def sample(self, positions: Array, directions: Array) -> AtWavenumber:
        return self._summed(lambda part: part.sample(positions, directions))

    def near(self, positions: Array, directions: Array, distances: Array) -> AtWavenumber:
        return self._summed(lambda part: part.near(positions, directions, distances))

    def overlap(self, positions: Array, other: Directivity, others: Array) -> AtWavenumber:
        if not isinstance(other, Corrected):
            return super().overlap(positions, other, others)
        # The nominal parts meet in their own closed form; the rest stops at the residuals' order.
        order = max(each.residual.highest_degree(positions.shape[1]) for each in (self, other))
        between = self.nominal.overlap(positions, other.nominal, others)
        left, right = self._parts(positions, order), other._parts(others, order)

        def at(k: Array) -> Array:
            (a, r), (b, s) = ([part(k) for part in parts] for parts in (left, right))
            nominal = self.gains(k)[:, None] * between(k) * other.gains(k).conj()
            return nominal + matmul(a + r, s.conj().T) + matmul(r, b.conj().T)

        return at

    def _summed(self, of: Callable[[Directivity], Callable[..., Array]]) -> Callable[..., Array]:
        """A linear function (N, M) of the directivity, from that function `of` each part."""
        nominal, residual = of(self.nominal), of(self.residual)
        return lambda k, *more: self.gains(k)[:, None] * nominal(k, *more) + residual(k, *more)

    def _parts(self, positions: Array, order: int) -> tuple[AtWavenumber, AtWavenumber]:
        """k -> the coefficients of g ζ⁰ and of the residual, both cut or padded to `order`."""
        dim = positions.shape[1]

        def padded(part: Directivity) -> AtWavenumber:
            own = min(order, part.highest_degree(dim))
            at = part.expand(positions, own)
            missing = harmonic_count(dim, order) - harmonic_count(dim, own)
            return lambda k: jnp.pad(at(k), ((0, 0), (0, missing)))

        nominal = padded(self.nominal)
        return lambda k: self.gains(k)[:, None] * nominal(k), padded(self.residual)
