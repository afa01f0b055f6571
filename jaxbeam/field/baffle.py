"""Omnis on a rigid sphere, as directivities that depend on frequency."""

import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import (
    einsum,
    finite_array,
    is_traced,
    matmul,
    mixed_matmul,
    non_negative,
    whole_number,
)
from jaxbeam.field.directivity import AtWavenumber, Directivity
from jaxbeam.field.microphones import Microphones
from jaxbeam.special.hankel import hankel_steps
from jaxbeam.special.harmonics import harmonic_degrees, solid_harmonics, zonal
from jaxbeam.special.sphere import normalised
from jaxbeam.special.trigonometry import phasor

_TOP_OF_AUDIO = 2 * math.pi * 24000 / 343  # rad/m
_RADIAL_TOLERANCE = 0.03
_HIGHEST_ORDER = 400


def rigid_sphere_modes(order: int, ka: Array) -> Array:
    """(-i)^ν 4π b_ν(ka) for ν = 0..order, with b_ν = j_ν - j_ν' h_ν / h_ν' = i / ((ka)² h_ν').

    A unit wave from θ gives the pressure Σ_ν mode_ν Ψ_ν(θ·n) at the point of the surface with
    normal n. The recurrence runs on ρ_ν = ka h_{ν+1} / h_ν and 1 / (ka h_ν), both smooth at 0.
    """

    def step(state: tuple[Array, Array], degree: Array) -> tuple[tuple[Array, Array], Array]:
        ratio, inverse = state
        following = 2 * degree + 3 - ka * ka / ratio, -1j * inverse * ka / ratio
        return following, inverse / (ratio - degree)

    start = 1 - 1j * ka, 4 * math.pi * phasor(-ka)
    _, modes = jax.lax.scan(step, start, jnp.arange(order + 1, dtype=ka.dtype))
    return jnp.moveaxis(modes, 0, -1)


def _order_for(ka: float) -> int:
    """The order past which the series stays under 1e-10, in steps of 4 to spare compilations."""
    order = 4 * math.ceil((ka + 7.5 * ka ** (1 / 3) + 3) / 4)
    if order > _HIGHEST_ORDER:
        raise ValueError(
            f"A rigid sphere at ka = {ka:.0f} needs order {order}, past the limit of "
            f"{_HIGHEST_ORDER}; check that positions are in metres and k in rad/m."
        )
    return order


def _order_near(ka: float, ratio: float) -> int:
    """The same for a source at `ratio` radii, whose terms end up falling only as ratio^-ν."""
    degrees = np.arange(1, _HIGHEST_ORDER + 1) / max(ka, 1e-6)
    decay = np.arccosh(np.maximum(degrees, 1)) - np.arccosh(np.maximum(degrees / ratio, 1))
    order = int(np.searchsorted(np.cumsum(decay), -math.log(1e-10)))
    return 4 * math.ceil(order / 4)


class RigidSphere(Directivity):
    r"""The directivity of omnis flush with a rigid sphere, in 3-D.

    $$\zeta_n(\theta) = \sum_\nu (-i)^\nu (2\nu + 1)
    \frac{i}{(ka)^2 h_\nu'(ka)} P_\nu(\theta \cdot u_n)$$

    Only the direction $u_n$ from the centre to each microphone counts.

    Args:
        radius: $a$, in metres.
        centre: (3,) in metres; by default the origin.
        order: Where the series ends; it is exact from ka + 7.5 (ka)^(1/3) + 3. By default it covers
            24 kHz in air, and grows when a higher k is passed outside `jit`. Give one for a traced
            radius, or a traced k above that band.
    """

    radius: Any
    centre: Any
    order: int
    _is_order_given: bool
    _static = ("order", "_is_order_given")

    def __init__(
        self, radius: ArrayLike, *, centre: ArrayLike | None = None, order: int | None = None
    ) -> None:
        size = non_negative(radius, "radius")
        # Integer-valued float32 zeros leave the precision to the positions.
        point = np.zeros(3, np.float32) if centre is None else finite_array(centre, "centre")
        if np.ndim(size) or point.shape != (3,):
            raise ValueError("A rigid sphere has one radius and a centre of shape (3,).")
        if order is None and is_traced(size):
            raise ValueError("A traced radius cannot set the order; pass RigidSphere(..., order=).")
        self._set(_is_order_given=order is not None)
        order = _order_for(float(size) * _TOP_OF_AUDIO) if order is None else order
        self._set(radius=size, centre=point, order=whole_number(order, "order"))

    def check(self, positions: Any) -> None:
        _check_three_dimensions(positions)
        if is_traced(positions, self):
            return
        distances = np.linalg.norm(np.asarray(positions) - np.asarray(self.centre), axis=1)
        worst = int(np.argmax(abs(distances - self.radius)))
        if not abs(distances[worst] - self.radius) < _RADIAL_TOLERANCE * self.radius:
            raise ValueError(
                f"The microphones do not lie on one sphere: number {worst + 1} is "
                f"{distances[worst]:.4g} m from the centre, and the radius is {self.radius:.4g} m. "
                "Correct the positions, or leave out the baffle."
            )

    def highest_degree(self, dim: int) -> int:
        return self.order

    def take(self, index: Any) -> Self:
        return self

    def centres(self, positions: Any) -> Any:
        return self.centre[None]

    def reaching(self, k: float, *, exactly: bool = False) -> Self:
        if self._is_order_given or is_traced(self.radius):
            return self
        needed = _order_for(float(self.radius) * k)
        return self._replace(order=needed if exactly else max(needed, self.order))

    def approached(self, k: float, sources: np.ndarray) -> Self:
        if self._is_order_given or is_traced(self):
            return self
        radius, nearest = float(self.radius), np.linalg.norm(sources - self.centre, axis=1).min()
        return self._replace(order=max(_order_near(k * radius, nearest / radius), self.order))

    def body_radius(self, positions: Any) -> Any:
        return self.radius

    def expand(self, positions: Array, order: int) -> AtWavenumber:
        shapes = solid_harmonics(order, self._normals(positions))
        degrees = harmonic_degrees(3, order)
        return lambda k: shapes * rigid_sphere_modes(order, k * self.radius)[degrees]

    def combine(self, positions: Array, order: int) -> Callable[[Array, Array], Array]:
        # With the modes moved onto X, all wavenumbers share one real matrix.
        shapes = solid_harmonics(order, self._normals(positions))
        degrees = harmonic_degrees(3, order)
        return lambda k, values: (
            mixed_matmul(values.T * rigid_sphere_modes(order, k * self.radius)[degrees], shapes.T).T
        )

    # The addition theorem sums each degree in closed form: order + 1 terms, not (order + 1)².

    def sample(self, positions: Array, directions: Array) -> AtWavenumber:
        order = self.order
        series = self._series(order, positions, directions)
        return lambda k: series(rigid_sphere_modes(order, k * self.radius))

    def by_degree(self, positions: Array, points: Array) -> Callable[[Array, Array], Array]:
        order, dots = self.order, matmul(self._normals(positions), points[0].T)
        terms = zonal(3, order, dots, jnp.sum(points**2, axis=-1)).transpose(2, 0, 1)
        return lambda k, gains: (
            mixed_matmul((gains.T * rigid_sphere_modes(order, k * self.radius)), terms)[:, 0].T
        )

    def near(self, positions: Array, directions: Array, distances: Array) -> AtWavenumber:
        order, distance = self.order, distances[0]
        terms = zonal(3, order, matmul(self._normals(positions), directions[0].T))

        def at(k: Array) -> Array:
            # Toward k = 0 a mode vanishes as its proximity gain overflows, so they go in pairs.
            ka = k * self.radius
            inner, outer = hankel_steps(3, order, ka[None]), hankel_steps(3, order, k * distance)
            steps = (outer / inner)[:-1] * (self.radius / distance)
            first = jnp.broadcast_to(4 * math.pi * phasor(-ka), (1, len(distance)))
            gains = jnp.cumprod(jnp.concatenate([first, steps]), axis=0)
            gains = gains / (inner - np.arange(order + 1, dtype=ka.dtype)[:, None])
            sides = (einsum("vb,vnb->nb", side, terms) for side in (gains.real, gains.imag))
            return jax.lax.complex(*sides)

        return at

    def overlap(self, positions: Array, other: Directivity, others: Array) -> AtWavenumber:
        if not isinstance(other, RigidSphere):
            return super().overlap(positions, other, others)
        order = min(self.order, other.order)
        series = self._series(order, positions, other._normals(others))

        def at(k: Array) -> Array:
            modes = rigid_sphere_modes(order, k * jnp.stack([self.radius, other.radius]))
            products = modes[0] * modes[1].conj()
            return series(products.real if other is self else products)

        return at

    def _normals(self, positions: Array) -> Array:
        return normalised(positions - self.centre)

    def _series(self, order: int, positions: Array, directions: Array) -> AtWavenumber:
        """g (order + 1,) -> Σ_ν g_ν Ψ_ν(n_i·θ_j), (N, Q)."""
        cosines = matmul(self._normals(positions), directions.T)
        terms = zonal(3, order, cosines.reshape(-1))
        return lambda gains: mixed_matmul(gains, terms).reshape(cosines.shape)


def _check_three_dimensions(positions: Any) -> None:
    if positions.shape[1] != 3:
        raise ValueError(f"A rigid sphere needs 3-D positions (N, 3), not {positions.shape}.")


def on_rigid_sphere(positions: Float[ArrayLike, "N 3"]) -> Microphones:
    """Omnis on the rigid sphere through `positions`: about the origin if that fits, else fitted."""
    points = np.asarray(Microphones(positions).positions)
    _check_three_dimensions(points)
    centre = np.zeros(3, points.dtype)
    distances = np.linalg.norm(points, axis=1)
    # |r - c|² = a² is linear in c and a² - |c|². Through a ring, this takes the smallest sphere.
    offsets = points - points.mean(axis=0)
    squares = np.sum(offsets**2, axis=1)
    shift = np.linalg.lstsq(2 * offsets, squares - squares.mean(), rcond=1e-3)[0]
    fitted = np.linalg.norm(offsets - shift, axis=1)
    is_off_origin = np.ptp(distances) > 2 * np.ptp(fitted) + 0.01 * fitted.mean()
    if len(points) > 2 and (is_off_origin or distances.mean() > 4 * fitted.mean()):
        centre, distances = points.mean(axis=0) + shift, fitted
    return Microphones(points, RigidSphere(float(np.median(distances)), centre=centre))
