"""Steered power from a covariance, as a map over direction."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import cast, finite_array, real_dtype, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.core.pieces import in_pieces
from jaxbeam.field.hobson import kernel_size, prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair, checked_wavenumbers
from jaxbeam.model.hermitian import quadratic_form


def direction_map(
    covariance: Complex[ArrayLike, "*F N N"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "Q d"],
) -> Float[Array, "*F Q"]:
    r"""The steered response power of a covariance, for each direction.

    $$P(\theta) = \frac{v(\theta)^H R\, v(\theta)}{v(\theta)^H v(\theta)}$$

    with $v$ the array's `response`. With the spectra scaled to unit magnitude, the sum over
    frequency is SRP-PHAT.

    Args:
        covariance: $R$, the mean of $s s^H$ over spectra $s$ in the library's time sign (see
            `from_fft`); (N, N) or (F, N, N).
        mics: The N microphones.
        k: Wavenumbers in rad/m; a scalar or (F,).
        directions: (Q, d) unit vectors toward where the sound may come from.

    Returns:
        Powers (Q,) or (F, Q), in the unit of `covariance`.
    """
    waves = PlaneWaves(directions)
    check_pair(mics, waves)
    k, mics = checked_wavenumbers(k, mics)
    values = finite_array(covariance, "covariance", allow_complex=True)
    if values.shape != (expected := (*np.shape(k), len(mics), len(mics))):
        raise ValueError(
            f"covariance must have shape {expected}, one matrix per wavenumber, not {values.shape}."
        )
    return _steered_power(values, mics, waves, k)


@jax.jit
def _steered_power(covariance: Array, mics: Microphones, waves: PlaneWaves, k: Array) -> Array:
    dtype = real_dtype(covariance, mics, waves, k)
    covariance, mics, waves, k = cast((covariance + 0j, mics, waves, k), dtype)
    covariance = (covariance + covariance.conj().mT) / 2

    def prepare(piece: PlaneWaves, k_max: Array) -> Callable[[Array, Array], Array]:
        heard = prepare_kernel(mics, piece, k_max)

        def at(k: Array, matrix: Array) -> Array:
            v = heard(k)
            return quadratic_form(matrix, v) / floored(squared_magnitude(v).sum(axis=0))

        return at

    return in_pieces(prepare, waves, k, covariance, size=kernel_size(mics, waves))
