"""The kernel between two sets of microphones, and their response to plane waves."""

from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import as_complex, cast, real_dtype
from jaxbeam.core.compiling import compiled
from jaxbeam.core.pieces import in_pieces
from jaxbeam.field.hobson import are_concentric, kernel_size, prepare_kernel
from jaxbeam.field.microphones import (
    Microphones,
    PlaneWaves,
    PointSources,
    Target,
    check_pair,
    checked_wavenumbers,
)


def kernel_matrix(
    a: Microphones, b: Target, k: Float[ArrayLike, "*F"]
) -> Complex[Array, "*F Na Nb"]:
    r"""The kernel between two sets of microphones.

    $$K(a, b)_{ij} = \int v_{ai}(\theta) \, \overline{v_{bj}(\theta)} \, d\theta$$

    over the unit sphere, of area |S|, with $v$ as from `response`. K(mics, mics) / |S| is the
    covariance of the channels in a diffuse field of unit power. The paper's C is the kernel
    between the microphones and omnis at their places.

    Args:
        a: Na microphones.
        b: Nb `Microphones`; or `PlaneWaves` or `PointSources`, for the responses of `a` to them.
        k: Wavenumbers in rad/m, a scalar or (F,).

    Returns:
        The complex matrices (*F, Na, Nb).
    """
    if isinstance(a, PlaneWaves | PointSources) and isinstance(b, Microphones):
        return kernel_matrix(b, a, k).conj().mT
    check_pair(a, b)
    is_gram = a is b
    k, a, b = checked_wavenumbers(k, a, b)
    if is_gram:
        return _kernel_matrix(a, None, k, False)
    return _kernel_matrix(a, b, k, are_concentric(a, b))


@compiled(3)
def _kernel_matrix(a: Microphones, b: Target | None, k: Array, concentric: bool) -> Array:
    a, b, k = cast((a, b, k), real_dtype(a, b, k))
    size = kernel_size(a, a if b is None else b, concentric)
    matrices = in_pieces(
        lambda piece, k_max: prepare_kernel(a, a if piece is None else piece, k_max, concentric),
        b,
        k,
        # Nothing reads the matrices here, so they need not stay in the cache.
        size=size._replace(entries=size.entries // 16 + 1),
    )
    return as_complex(matrices)


def response(
    mics: Microphones, k: Float[ArrayLike, "*F"], directions: Float[ArrayLike, "Q d"]
) -> Complex[Array, "*F N Q"]:
    r"""Each microphone's output for a unit plane wave from each direction.

    $$v_n(\theta) = \zeta_n(\theta) \, e^{-ik \, \theta \cdot r_n}$$

    Args:
        mics: The array of N microphones.
        k: Wavenumbers in rad/m, a scalar or (F,).
        directions: Vectors (Q, d) toward where the sound comes from.

    Returns:
        The complex responses (*F, N, Q), over the wave's pressure at the origin.
    """
    return kernel_matrix(mics, PlaneWaves(directions), k)
