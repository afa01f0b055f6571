"""Beams: a pattern turned toward each look direction or focus, which it passes at gain 1."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float, Inexact

from jaxbeam.beams.axisymmetric import named_pattern
from jaxbeam.core.arrays import finite_array, namespace
from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, PlaneWaves, PointSources
from jaxbeam.field.placement import one_point
from jaxbeam.solve.adaptive import Adaptive, Sectors
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.weights import checked_estimator, unit_gain, weights
from jaxbeam.special.rotation import rotate
from jaxbeam.special.sphere import normalised


def beam_weights(
    mics: Microphones,
    directions: Float[ArrayLike, "B d"] | None,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator | None = None,
    *,
    pattern: str | Inexact[ArrayLike, " H"] | None = None,
    at: Float[ArrayLike, " d"] | None = None,
    focus: Float[ArrayLike, "P d"] | None = None,
) -> Complex[Array, "*F N _"]:
    r"""Weights of beams that pass the sound from each direction or point at gain 1.

    $$w = R^{-1} v \,/\, (v^H R^{-1} v), \qquad R = K(m, m) + \lambda |S| I$$

    is the sharpest beam, with $v$ the response to the wave or the point source. A `pattern` gets
    just enough of the sharpest beam added to reach that gain, which unlike scaling stays bounded
    where the pattern is out of reach. One with a null in front keeps the null, and its own level.

    With an estimator from `adapt`, the sharpest beam would be MVDR, which cancels a source that is
    slightly off its aim. So a look is then the best estimate, at that same gain, of the waves from
    within 15° of it, and a focus is MVDR against all but the waves from around its own direction.
    The more echoes the prior holds, the nearer both stay to the fixed beam.

    Args:
        mics: The array.
        directions: Where to look, (B, d); None if there is only a `focus`.
        k: A scalar or (F,), in rad/m.
        estimator: By default `MinimumNorm()`.
        pattern: A name ("cardioid", "max-re:3"), or coefficients (H,) facing +x.
        at: The point (d,) where an omni hears what the beams give; by default the origin.
        focus: Points (P, d) to focus on, in metres.

    Returns:
        The weights (*F, N, B + P): those of the directions, then those of the points.
    """
    parts = [
        _beams(mics, target, k, estimator, pattern)
        for target in aimed_at(mics, directions, focus, at)
    ]
    return parts[0] if len(parts) == 1 else jnp.concatenate(parts, axis=-1)


def aimed_at(
    mics: Microphones, directions: Any, focus: Any, at: Any
) -> list[PlaneWaves | PointSources]:
    """The targets of beams: the plane waves and then the point sources, of which one may lack."""
    if directions is None and focus is None:
        raise ValueError("A beam needs an aim; give directions, or points as focus=, or both.")
    point = None if at is None else one_point(at, mics.dim)
    waves = [] if directions is None else [PlaneWaves(directions, point)]
    return [*waves, *([] if focus is None else [PointSources(focus, at=point)])]


def _beams(
    mics: Microphones,
    target: PlaneWaves | PointSources,
    k: Any,
    estimator: Estimator | None,
    pattern: Any,
) -> Array:
    heard, sector = checked_estimator(estimator).as_heard(kernel_matrix(mics, target, k)), None
    if not isinstance(estimator, Adaptive):
        sharpest = weights(mics, target, k, estimator)
    elif isinstance(target, PlaneWaves):
        both = weights(mics, Sectors(target), k, estimator.for_beams())
        sharpest, sector = jnp.split(both, 2, axis=-1)
    else:
        priors = [estimator.for_beams().around(mics, point) for point in target.positions]
        each = [weights(mics, target[n], k, prior) for n, prior in enumerate(priors)]
        sharpest = jnp.concatenate(each, axis=-1)
    sharpest = unit_gain(sharpest, heard)
    if pattern is None:
        return sharpest if sector is None else _topped_up(sector, sharpest, heard, 1.0)
    if isinstance(target, PointSources):
        target = PlaneWaves(target.positions - target.at, target.at)
    shapes, gain = _steered(pattern, target.directions)
    shaped = weights(mics, Microphones(target.positions, shapes), k, estimator)
    return _topped_up(shaped, sharpest, heard, gain)


@jax.jit
def _topped_up(w: Array, sharpest: Array, heard: Array, gain: Array) -> Array:
    return w + sharpest * (gain - jnp.sum(w.conj() * heard, axis=-2, keepdims=True)).conj()


def _steered(pattern: Any, directions: Any) -> tuple[Any, Any]:
    """The pattern's coefficients (B, H) facing each direction, and its gain there."""
    if isinstance(pattern, str):
        return named_pattern(pattern, directions), 1.0
    coefficients = finite_array(pattern, "pattern", allow_complex=True)
    if coefficients.ndim != 1:
        raise ValueError(f"A pattern is a name or coefficients (H,), not {coefficients.shape}.")
    axis = np.eye(1, directions.shape[1], dtype=directions.dtype)
    front = response(Microphones(0 * axis, coefficients[None]), 0.0, axis)[0, 0]
    is_null = jnp.abs(front) <= 1e-3 * jnp.linalg.norm(coefficients)
    scale = 1 / jnp.where(is_null, 1, front)
    turned = jax.vmap(rotate, (None, 0))(coefficients, _upright_rotations(directions))
    return turned * scale, front * scale


def _upright_rotations(directions: Any) -> Any:
    """Rotations (B, d, d) from +x to each direction, about +z first, so that up stays up."""
    xp, dim = namespace(directions), directions.shape[1]
    looks, axes = normalised(directions), np.eye(dim, dtype=directions.dtype)
    # Straight up has no azimuth: take the front.
    level = looks * (axes[0] + axes[1])
    level = normalised(xp.where((level**2).sum(1, keepdims=True) > 1e-12, level, axes[0]))
    left = level[:, :1] * axes[1] - level[:, 1:2] * axes[0]
    about_z = level[..., None] * axes[0] + left[..., None] * axes[1] + axes[2:].T @ axes[2:]
    # Two reflections make the shortest turn from the level direction to the look.
    for mirror in (level, normalised(level + looks)):
        about_z = about_z - 2 * mirror[..., None] * (mirror[..., None] * about_z).sum(1)[:, None]
    return about_z
