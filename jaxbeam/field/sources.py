"""Sound in free space."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.core.arrays import cast, finite_array, is_traced, matmul, non_negative, real_dtype
from jaxbeam.special.hankel import envelope
from jaxbeam.special.sphere import checked_directions, normalised, sphere_area

SOUND_SPEED = 343.0  # m/s, in air at 20 °C


def wavenumber(frequency: ArrayLike, sound_speed: ArrayLike = SOUND_SPEED) -> Any:
    r"""The wavenumber $k = 2\pi f / c$.

    Args:
        frequency: $f$ in Hz, of any shape.
        sound_speed: $c$, in m/s.

    Returns:
        $k$ in rad/m, of the same shape.
    """
    speed = non_negative(sound_speed, "sound_speed")
    if not is_traced(speed) and not np.all(speed):
        raise ValueError("sound_speed must be above 0; in air it is about 343 m/s.")
    return 2 * math.pi * non_negative(frequency, "frequency") / speed


def plane_wave_field(
    directions: Float[ArrayLike, "*S d"], amplitudes: Inexact[ArrayLike, "*S"] = 1.0
) -> Callable[[ArrayLike, ArrayLike], Array]:
    r"""The field of plane waves, $p(r, k) = \sum A \, e^{-ik \theta \cdot r}$.

    Args:
        directions: (d,) or (S, d), where they come from.
        amplitudes: One for all, or (S,); real or complex.

    Returns:
        A function of points (..., d) in metres and one wavenumber in rad/m, as `receive` takes.
    """
    return _field(
        _plane_waves, normalised(checked_directions(directions)), amplitudes, "directions"
    )


def point_source_field(
    positions: Float[ArrayLike, "*S d"], amplitudes: Inexact[ArrayLike, "*S"] = 1.0
) -> Callable[[ArrayLike, ArrayLike], Array]:
    r"""The field of point sources, $p(r, k) = \sum A \, G(|r - r_0|)$.

    $G$ is the outgoing wave with $(\Delta + k^2) G = -\delta$ in any dimension: $e^{ik\rho} /
    (4\pi\rho)$ in 3-D, and $(i/4) H_0(k\rho)$ in 2-D, which needs k > 0.

    Args:
        positions: (d,) or (S, d), in metres.
        amplitudes: One for all, or (S,); real or complex.

    Returns:
        A function of points (..., d) in metres and one wavenumber in rad/m, as `receive` takes.
    """
    return _field(_point_sources, finite_array(positions, "positions"), amplitudes, "positions")


def _field(function: Callable[..., Array], vectors: Any, amplitudes: Any, name: str) -> Callable:
    """A function that is also a pytree, so that other sources of the same shape compile nothing."""
    gains = finite_array(amplitudes, "amplitudes", allow_complex=True)
    if vectors.ndim not in (1, 2) or vectors.shape[-1] < 2:
        raise ValueError(f"{name} must have shape (d,) or (S, d) with d ≥ 2, not {vectors.shape}.")
    vectors = vectors.reshape(-1, vectors.shape[-1])
    if gains.shape not in ((), (len(vectors),)):
        raise ValueError(
            f"{len(vectors)} {name} need one amplitude each, or one for all, not {gains.shape}."
        )
    return jax.tree_util.Partial(function, vectors, gains)


def _arguments(vectors: Any, amplitudes: Any, points: Any, k: Any) -> tuple[Array, ...]:
    """The same four, checked, at the precision of the points."""
    points = finite_array(points, "points")
    if points.shape[-1:] != vectors.shape[1:] or np.ndim(k):
        dim = vectors.shape[1]
        raise ValueError(
            f"A field in {dim}-D takes points (..., {dim}) and one k, not shapes {points.shape} "
            f"and {np.shape(k)}; receive(field, mics, k) takes several wavenumbers."
        )
    return cast((vectors, amplitudes, points, k), real_dtype(points))


def _plane_waves(*arguments: Any) -> Array:
    directions, amplitudes, points, k = _arguments(*arguments)
    return jnp.sum(amplitudes * jnp.exp(-1j * (k * matmul(points, directions.T))), axis=-1)


def _point_sources(*arguments: Any) -> Array:
    positions, amplitudes, points, k = _arguments(*arguments)
    dim = positions.shape[1]
    distance = jnp.sqrt(jnp.sum((points[..., None, :] - positions) ** 2, axis=-1))
    wave = jnp.exp(1j * (k * distance)) / (sphere_area(dim) * distance ** (dim - 2))
    return jnp.sum(amplitudes * (wave if dim == 3 else wave * envelope(dim, k * distance)), axis=-1)
