"""Beamformers in the spherical-harmonic domain: transform the signals, then divide by b_ν(ka)."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import (
    cast,
    einsum,
    finite_array,
    is_traced,
    namespace,
    non_negative,
    real_dtype,
    squared_magnitude,
    whole_number,
)
from jaxbeam.field.baffle import RigidSphere, rigid_sphere_modes
from jaxbeam.field.directivity import Fixed, Tabulated
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import (
    Microphones,
    Target,
    check_pair,
    checked_wavenumbers,
    directivity_of,
)
from jaxbeam.field.patterns import OMNI_SHARE, first_order, omni_share
from jaxbeam.special.bessel import radial
from jaxbeam.special.harmonics import harmonic_count, harmonic_degrees, harmonics
from jaxbeam.special.sphere import checked_directions, sphere_area
from jaxbeam.special.trigonometry import powers_of_i

# Condition numbers of the sampled harmonics: the most for a default order, and for any.
_WELL_SAMPLED = 10
_BARELY_SAMPLED = 1e4
# How far radii and capsules may stray from those of an ideal sphere.
_TOLERANCE = 0.03


def spherical_transform(
    order: int, directions: Float[ArrayLike, "N d"], *, areas: Float[ArrayLike, " N"] | None = None
) -> Float[Array, "H N"]:
    """The discrete spherical Fourier transform, from samples to harmonic coefficients.

    $$S = (Y^T A Y)^{-1} Y^T A$$

    with $Y$ = `harmonics(order, directions)`. It is exact for functions of that order.

    Args:
        order: The highest degree, which gives H harmonics.
        directions: Where the samples lie, (N, d).
        areas: The samples' weights (N,), the diagonal of $A$; by default equal. Those of
            `quadrature` give $Y^T A$.

    Returns:
        The matrix $S$, (H, N).
    """
    directions = checked_directions(directions)
    shares = np.ones(len(directions), np.float32) if areas is None else non_negative(areas, "areas")
    if directions.ndim != 2 or np.shape(shares) != directions.shape[:1]:
        raise ValueError(
            f"directions must have shape (N, d) and areas (N,), not {directions.shape} and "
            f"{np.shape(shares)}."
        )
    basis = harmonics(order, directions)
    if len(basis) < basis.shape[1] or (
        not is_traced(basis, shares)
        and not np.linalg.cond(np.sqrt(np.c_[shares]) * np.asarray(basis)) < _BARELY_SAMPLED
    ):
        raise ValueError(
            f"These {len(basis)} directions cannot tell the {basis.shape[1]} harmonics of order "
            f"{order} apart; lower the order, or spread more of them over the whole sphere."
        )
    return _weighted_inverse(basis, shares)


@jax.jit
def _weighted_inverse(basis: Array, areas: Array) -> Array:
    roots = jnp.sqrt(areas.astype(basis.dtype))
    q, r = jnp.linalg.qr(roots[:, None] * basis)
    return jax.scipy.linalg.solve_triangular(r, q.T * roots)


def mode_strengths(
    sphere: str, order: int, ka: Float[ArrayLike, "..."], *, dim: int = 3
) -> Complex[Array, "... order+1"]:
    r"""The radial functions of a spherical array.

    A field $\sum \hat p\, J_{d,\nu} Y$ is heard as $\sum \hat p\, b_\nu Y$. For outward capsules
    with an omni share $s$ on an open sphere,

    $$b_\nu = s J_{d,\nu}(ka) + i (1 - s) J'_{d,\nu}(ka)$$

    Args:
        sphere: "open" (omnis), "rigid" (omnis on a rigid sphere, in 3-D), or the pattern of
            capsules that face outward on an open sphere, such as "cardioid".
        order: The highest degree ν.
        ka: The wavenumber times the radius, of any shape.
        dim: The number of dimensions.

    Returns:
        Complex $b_\nu$, (..., order + 1).
    """
    dim, order = whole_number(dim, "dim", 2), whole_number(order, "order")
    ka = finite_array(ka, "ka")
    if sphere == "rigid":
        if dim != 3:
            raise ValueError(f"A rigid sphere is 3-D; in {dim}-D choose 'open' or 'cardioid'.")
        return _mode_strengths(dim, order, ka, None)
    try:
        share = 1.0 if sphere == "open" else omni_share(str(sphere))
    except ValueError:
        raise ValueError(
            f"Unknown sphere {sphere!r}; choose from open, rigid, {', '.join(OMNI_SHARE)}."
        ) from None
    return _mode_strengths(dim, order, ka, (share, 1 - share))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _mode_strengths(dim: int, order: int, ka: Array, capsule: tuple[Any, Any] | None) -> Array:
    """`capsule` is (p, g) for the pattern p + g cos Θ, or None for a rigid sphere."""
    ka, capsule = cast((ka, capsule), real_dtype(ka))
    if capsule is None:
        return rigid_sphere_modes(order, ka) * powers_of_i(order, ka.dtype)
    values, slopes = jax.jvp(lambda z: radial(dim, order, z), (ka,), (jnp.ones_like(ka),))
    return capsule[0] * values + 1j * capsule[1] * slopes


def spherical_weights(
    mics: Microphones,
    target: Target,
    k: Float[ArrayLike, "*F"],
    *,
    order: int | None = None,
    max_gain_db: Float[ArrayLike, ""] | None = 30.0,
) -> Complex[Array, "*F N B"]:
    r"""Like `weights`, by the spherical-harmonic route.

    $$w^* = S^T \big(i^\nu c_{\nu\mu} / b_\nu(ka)\big)$$

    with $S$ from `spherical_transform`, and $1 / b$ softened to $b^* / (|b|^2 + \varepsilon^2)$.

    Args:
        mics: Omnis on a `RigidSphere`; or, on an open sphere about the origin, omnis or equal
            first-order capsules that face outward.
        target: B microphones or waves with any pattern $c$. Away from the centre, it is first
            expanded about it.
        k: A scalar or (F,), in rad/m.
        order: By default the highest that the layout samples well. The target's degrees above it
            are dropped, and its gain in the look direction falls with them.
        max_gain_db: The most that a degree is raised over degree 0 of an omni sphere at k = 0. None
            lifts the limit.

    Returns:
        The weights (*F, N, B).
    """
    check_pair(mics, target)
    (k,) = checked_wavenumbers(k)
    centre, offsets, radius, capsule = _sphere_of(mics)
    order = _resolved_order(offsets) if order is None else whole_number(order, "order")
    transform = spherical_transform(order, offsets)
    limit = math.inf if max_gain_db is None else finite_array(max_gain_db, "max_gain_db")
    if np.ndim(limit):
        raise ValueError(f"max_gain_db must be one number or None, not shape {np.shape(limit)}.")
    count = len(transform)
    points = namespace(centre).broadcast_to(centre, (count, mics.dim))
    # A table has one centre for all, which spares the kernel a translation for each harmonic.
    identity = np.eye(count, dtype=transform.dtype)
    modes = Microphones(
        points, Tabulated(np.zeros(1, transform.dtype), identity[None], centre=centre)
    )
    patterns = kernel_matrix(modes, target, k)
    return _equalised(mics.dim, order, transform, patterns, k, radius, capsule, limit)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _equalised(dim: int, order: int, transform: Array, patterns: Array, *settings: Any) -> Array:
    """Sᵀ conj(i^ν / b_ν) patterns, where `patterns` (*F, H, B) are the target's conj(c_νμ)."""
    dtype = real_dtype(patterns)
    k, radius, capsule, limit = cast(settings, dtype)
    strengths = _mode_strengths(dim, order, k * radius, capsule)
    # x / (x² + ε²) peaks at 1 / (2ε).
    floor = (sphere_area(dim) / 2) ** 2 * 10 ** (-limit / 10) + jnp.finfo(dtype).tiny ** 0.5
    filters = strengths / (squared_magnitude(strengths) + floor) * powers_of_i(order, dtype).conj()
    filtered = filters[..., harmonic_degrees(dim, order), None] * patterns
    return einsum("hn,...hb->...nb", transform, filtered)


def _resolved_order(offsets: Any) -> int:
    if is_traced(offsets):
        raise ValueError("Traced positions cannot set the order; pass order=.")
    (count, dim), order = offsets.shape, 0
    while harmonic_count(dim, order + 1) <= count:
        order += 1
    with jax.ensure_compile_time_eval():
        basis = np.asarray(harmonics(order, offsets))
    while np.linalg.cond(basis[:, : harmonic_count(dim, order)]) > _WELL_SAMPLED:
        order -= 1
    if order == 0:
        raise ValueError(
            "These microphones do not sample the sphere well enough for order 1; use weights, "
            "which takes any layout."
        )
    return order


def _sphere_of(mics: Microphones) -> tuple[Any, Any, Any, tuple[Any, Any] | None]:
    """The centre, offsets from it, radius, and capsule as `_mode_strengths` takes it."""
    directivity, dim, xp = directivity_of(mics), mics.dim, namespace(mics)
    if isinstance(directivity, RigidSphere):
        return directivity.centre, mics.positions - directivity.centre, directivity.radius, None
    radii = xp.linalg.norm(mics.positions, axis=1)
    radius = radii.mean()
    if not is_traced(radii) and not abs(radii - radius).max() < _TOLERANCE * radius:
        raise ValueError(
            f"The microphones are {radii.min():.4g} to {radii.max():.4g} m from the origin, so not "
            "on one sphere about it; centre them, or use weights, which takes any layout."
        )
    remedy = (
        "spherical_weights needs omnis, or equal first-order capsules that face outward; "
        "use weights, which takes any directivity."
    )
    if not isinstance(directivity, Fixed):
        raise ValueError(remedy)
    given = directivity.coefficients
    width = max(given.shape[1], dim + 1)
    given = xp.pad(given, [(0, 0), (0, width - given.shape[1])])
    parts = [first_order(share, mics.positions) for share in (1, 0)]
    parts = [xp.pad(part, [(0, 0), (0, width - dim - 1)]) for part in parts]
    pressure, gradient = (xp.sum(given * part) / xp.sum(part**2) for part in parts)
    misfit = xp.linalg.norm(given - pressure * parts[0] - gradient * parts[1], axis=1)
    if not is_traced(misfit) and (misfit > _TOLERANCE * xp.linalg.norm(given, axis=1)).any():
        raise ValueError(remedy)
    return np.zeros(dim, mics.positions.dtype), mics.positions, radius, (pressure, gradient)
