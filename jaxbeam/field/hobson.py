"""The kernel K(a, b)_ij = ∫ v_ai conj(v_bj) dθ in closed form, at one wavenumber.

With s = r_ai - r_bj, Hobson's formula gives K_ij = Σ_ν (-i)^ν J_{d,ν}(k|s|) T_ijν, where T_ijν is
the part of degree ν of the product ζ_ai conj(ζ_bj), evaluated toward s. The product is a
polynomial, so the sum is finite and a small quadrature gives T exactly.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import einsum, is_traced
from jaxbeam.core.pieces import Size
from jaxbeam.field.directivity import AtWavenumber, Fixed
from jaxbeam.field.microphones import Microphones, PlaneWaves, PointSources, Target, directivity_of
from jaxbeam.field.near import to_point_sources
from jaxbeam.special.bessel import ByOrder, rescaled_radial
from jaxbeam.special.harmonics import (
    harmonic_count,
    harmonic_transform,
    zonal,
)
from jaxbeam.special.sphere import normalised, quadrature
from jaxbeam.special.trigonometry import phasor, powers_of_i

_MOST_CONSTANT_NODES = 256


def prepare_kernel(
    a: Microphones, b: Target, k_max: Array, concentric: bool = False
) -> AtWavenumber:
    """k -> K(a, b), (Na, Nb), for |k| ≤ `k_max`; the angular part is worked out here, once.

    All leaves have one precision (see `cast`). `concentric` is `are_concentric(a, b)`. The matrix
    is complex, but for the real one between omnis.
    """
    if isinstance(b, PlaneWaves):
        return _to_plane_waves(a, b)
    if isinstance(b, PointSources):
        return to_point_sources(a, b)
    if concentric or (a is b and _centre_count(a) == 1):
        overlap = directivity_of(a).overlap(a.positions, directivity_of(b), b.positions)
        return lambda k: overlap(k) + 0j
    if _is_fixed(a) and _is_fixed(b):
        return _between_fixed(a, b, k_max)
    if _is_cheaper_transposed(a, b):
        transposed = prepare_kernel(b, a, k_max)
        return lambda k: transposed(k).conj().T
    return (_to_omnis if b.directivity is None else _between_any)(a, b, k_max)


def _is_cheaper_transposed(a: Microphones, b: Microphones) -> bool:
    """Omnis are best on the right, and the largest expansion about a single centre on the left."""

    def claim(mics: Microphones) -> tuple[bool, bool, int]:
        return mics.directivity is not None, _centre_count(mics) == 1, len(mics) * _order(mics)

    return claim(b) > claim(a)


def are_concentric(a: Microphones, b: Target) -> bool:
    """Whether all harmonics are visibly about one point, and knowing so saves high-order work."""
    if not isinstance(b, Microphones) or (_is_fixed(a) and _is_fixed(b)):
        return False
    centres = [directivity_of(mics).centres(mics.positions) for mics in (a, b)]
    return not is_traced(centres) and not np.ptp(np.concatenate(centres), axis=0).any()


class _Coincident(Fixed):
    """Fixed patterns at one point, which share its Bessel functions."""

    def centres(self, positions: Any) -> Any:
        return positions[:1]


def with_shared_centre(a: Microphones, b: Target) -> Target:
    """`b`, marked for `prepare_kernel(a, b)` if it is visibly patterns at one point."""
    if not isinstance(b, Microphones) or b.directivity is None or is_traced(b.positions):
        return b
    patterns = directivity_of(b)
    if not (_is_fixed(a) and isinstance(patterns, Fixed)) or np.any(
        np.ptp(np.asarray(b.positions), axis=0)
    ):
        return b
    return b._replace(directivity=_Coincident(patterns.coefficients))


def kernel_size(a: Microphones, b: Target, concentric: bool = False) -> Size:
    """Roughly how many numbers `prepare_kernel` works with."""
    pairs, order = len(a) * len(b), _order(a)
    coefficients = len(a) * harmonic_count(a.dim, order)
    if isinstance(b, PlaneWaves):
        return Size(pairs, pairs, (order + 1) * len(b) * max(len(a), order))
    if isinstance(b, PointSources):
        shapes = _centre_count(a) * len(b) * harmonic_count(a.dim, order)
        scratch = pairs + _centre_count(a) * len(b) * (order + 1) * (1 if a.dim == 3 else 256)
        return Size(pairs, scratch + shapes // 8, pairs * (order + 1) + shapes)
    centres = _centre_count(a) * _centre_count(b)
    if concentric or (a is b and centres == 1):
        return Size(pairs, pairs + coefficients // 8, pairs * (order + 1))
    order += _order(b)
    nodes = (2 * order + 1) * (order + 1) ** (a.dim - 2)
    if _is_fixed(a) and _is_fixed(b):
        return Size(pairs, pairs * (order + 1), pairs * nodes * (order + 1))
    if a.directivity is None or b.directivity is None:
        return Size(pairs, centres * nodes + coefficients, centres * nodes)
    sampled = centres + min(len(a), len(b))
    return Size(pairs, sampled * nodes + coefficients, centres * nodes * (order + 1))


def _is_fixed(mics: Microphones) -> bool:
    return isinstance(directivity_of(mics), Fixed)


def _centre_count(mics: Microphones) -> int:
    return len(directivity_of(mics).centres(mics.positions))


def _order(mics: Microphones) -> int:
    return directivity_of(mics).highest_degree(mics.dim)


def _separate(
    a: Microphones, b: Microphones, order: int, k_max: Array
) -> tuple[Array, Callable[[Array], ByOrder]]:
    """Split J_{d,ν}(k|s|) Y_νμ(s/|s|) into R_ν(k) y_νμ(u); returns u (Na, Nb, d) and k -> R.

    With u = s / ℓ for a constant ℓ, both factors are smooth in s and k, even at zero. The choice
    ℓ = max(|s|, 1 / k_max) keeps both of them near 1 at any order.
    """
    left, right = (directivity_of(mics).centres(mics.positions) for mics in (a, b))
    offsets = left[:, None] - right[None]
    square = jnp.sum(offsets**2, axis=-1)
    distance = jnp.sqrt(jax.lax.stop_gradient(square))
    length = jnp.maximum(distance, 1 / jnp.maximum(jax.lax.stop_gradient(k_max), 1))

    def radial_part(k: Array) -> ByOrder:
        return rescaled_radial(a.dim, order, k * k * square, jnp.abs(k) * distance, k * length)

    return offsets / length[..., None], radial_part


def _turns(order: int, like: Array) -> np.ndarray:
    """(-i)^ν, shaped (order + 1, 1, 1)."""
    return powers_of_i(order, like.dtype).conj()[:, None, None]


def _on_nodes(
    a: Microphones, b: Microphones, k_max: Array
) -> tuple[Any, Array, Callable[[Array], ByOrder]]:
    """θ, Z and R in K_ij = Σ_q ζ_ai(θ_q) conj(ζ_bj(θ_q)) Σ_ν (-i)^ν R_νij(k) Z_νijq."""
    order = _order(a) + _order(b)
    nodes, weights = (each.astype(k_max.dtype) for each in quadrature(a.dim, 2 * order))
    # The harmonics at a few nodes are better as constants; at many, they would swell the program.
    nodes = (np if len(nodes) <= _MOST_CONSTANT_NODES else jnp).asarray(nodes)
    toward, radial_part = _separate(a, b, order, k_max)
    dots = sum(toward[..., axis, None] * nodes[:, axis] for axis in range(a.dim))
    zonals = weights * zonal(a.dim, order, jnp.asarray(dots), jnp.sum(toward**2, -1, keepdims=True))
    return nodes, zonals, radial_part


def _sample(mics: Microphones, directions: Array) -> AtWavenumber:
    return directivity_of(mics).sample(mics.positions, directions)


def _between_fixed(a: Microphones, b: Microphones, k_max: Array) -> AtWavenumber:
    """The sum over the nodes does not depend on k, so each k costs one Bessel recurrence."""
    nodes, zonals, radial_part = _on_nodes(a, b, k_max)
    left, right = _sample(a, nodes)(k_max)[:, None], _sample(b, nodes)(k_max).conj()
    if _centre_count(b) < len(b):
        angular = einsum("viq,jq->vij", (left * zonals)[:, :, 0], right)
    else:
        angular = jnp.sum(left * right * zonals, axis=-1)
    is_complex = jnp.iscomplexobj(angular)
    parts = [angular.real, angular.imag] if is_complex else [angular]

    def at(k: Array) -> Array:
        # In real arithmetic, which XLA vectorises: (-i)^ν only picks a side and a sign.
        radial = list(radial_part(k))
        sides = [jnp.zeros_like(radial[0])] * 2
        for is_imaginary, terms in enumerate(parts):
            for degree, term in enumerate(terms):
                quarter = (is_imaginary - degree) % 4
                side, product = sides[quarter % 2], radial[degree] * term
                sides[quarter % 2] = side + product if quarter < 2 else side - product
        return jax.lax.complex(*sides) if is_complex or len(radial) > 1 else sides[0]

    return at


def _between_any(a: Microphones, b: Microphones, k_max: Array) -> AtWavenumber:
    nodes, zonals, radial_part = _on_nodes(a, b, k_max)
    order, right = len(zonals) - 1, _sample(b, nodes)
    turns = _turns(order, k_max)

    def arriving(k: Array) -> Array:
        radial = jnp.asarray(radial_part(k))
        sides = (einsum("vij,vijq->ijq", radial * s, zonals) for s in (turns.real, turns.imag))
        return jax.lax.complex(*sides) * right(k).conj()

    if _centre_count(a) > 1:
        left = _sample(a, nodes)
        return lambda k: jnp.sum(left(k)[:, None] * arriving(k), axis=-1)
    # Around one centre, all of a's microphones share the harmonics of what arrives.
    transform = harmonic_transform(a.dim, _order(a), 2 * order, k_max.dtype)
    combine = directivity_of(a).combine(a.positions, _order(a))

    def at(k: Array) -> Array:
        values = arriving(k)[0]
        return combine(k, jax.lax.complex(transform(values.real), transform(values.imag)).T)

    return at


def _to_omnis(a: Microphones, b: Microphones, k_max: Array) -> AtWavenumber:
    """The product is ζ_a itself, so its coefficients serve as they are: the paper's C_ij."""
    order = _order(a)
    toward, radial_part = _separate(a, b, order, k_max)
    total = directivity_of(a).by_degree(a.positions, toward)
    return lambda k: total(k, jnp.asarray(radial_part(k)) * _turns(order, k))


def _to_plane_waves(a: Microphones, b: PlaneWaves) -> AtWavenumber:
    """K(a, φ)_i = ζ_ai(φ) exp(-ik φ·(r_ai - r))."""
    directions = normalised(b.directions)
    offsets = directivity_of(a).centres(a.positions)[:, None] - b.positions
    paths = jnp.sum(offsets * directions, axis=-1)
    if a.directivity is None:
        return lambda k: phasor(-k * paths)
    sample = _sample(a, directions)
    return lambda k: sample(k) * phasor(-k * paths)
