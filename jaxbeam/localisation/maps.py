"""Maps over direction: steered power from a covariance, and the votes of signal subspaces."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import cast, finite_array, matmul, real_dtype, squared_magnitude
from jaxbeam.core.pieces import in_pieces
from jaxbeam.field.hobson import kernel_size, prepare_kernel
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair, checked_wavenumbers

SHARPNESS = 4  # of a vote: about half the frames in a patch, since they overlap
_SHARED = 0.02
_ENTRIES_PER_CHUNK = 2**23


def direction_map(
    covariance: Complex[ArrayLike, "*F N N"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    directions: Float[ArrayLike, "Q d"],
) -> Float[Array, "*F Q"]:
    """The steered response power vᴴ R v / vᴴv, with v the `response` to each direction.

    `covariance` is R, the mean of s sᴴ in the library's time sign, at `k` in rad/m. With the
    spectra s scaled to unit magnitude, the sum over frequency is SRP-PHAT.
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
            # R's real part is symmetric and its imaginary part antisymmetric, so their sum holds
            # both: two real products do the work of four.
            v, both = heard(k), matrix.real + matrix.imag
            x, y = v.real, v.imag
            power = jnp.sum((x + y) * matmul(both, x) + (y - x) * matmul(both, y), axis=0)
            return power / _nonzero(jnp.sum(x * x + y * y, axis=0))

        return at

    return in_pieces(prepare, waves, k, covariance, size=kernel_size(mics, waves))


def _nonzero(power: Array) -> Array:
    return jnp.where(power > 0, power, 1)


class Ballots(NamedTuple):
    """Signal subspaces of patches of a recording: M vectors at each of F wavenumbers.

    Vectors with the same `patch` number are an orthonormal basis of one subspace, and each casts
    one vote. Unused places have no weight.
    """

    k: Float[np.ndarray, " F"]
    vectors: Complex[np.ndarray, "F M N"]
    patch: np.ndarray  # (F, M)
    weight: Float[np.ndarray, "F M"]


class Count(NamedTuple):
    """How the votes were counted. A vote's likelihood for θ is (best / misfit(θ))^SHARPNESS."""

    best: Float[np.ndarray, "F M"]  # the least misfit on the grid
    spread: Float[np.ndarray, "F M"]  # the mean of prior times likelihood over the grid
    weight: Float[np.ndarray, "F M"]  # the ballot's, less what no plane wave explains
    rank: Float[np.ndarray, "F M"]


def _misfit(vectors: Array, patch: Array, blur: Array, v: Array) -> Array:
    """blur + the squared sine of the angle from each response (N, Q) to each subspace: (M, Q)."""
    # XLA's real products are much faster than its complex ones.
    x, y, parts = vectors.real, vectors.imag, jnp.concatenate([v.real, v.imag])
    inner = matmul(jnp.block([[x, y], [-y, x]]), parts).reshape(2, len(vectors), -1)
    together = (patch[:, None] == patch).astype(parts.dtype)
    inside = matmul(together, inner[0] ** 2 + inner[1] ** 2)
    outside = jnp.maximum(1 - inside / _nonzero(squared_magnitude(v).sum(0)), 0)
    return outside + _allowance(together.sum(axis=1), blur)[:, None]


def _allowance(rank: Array, blur: Array) -> Array:
    """Sources that share a patch get more, or the one that fits best would take all its votes."""
    return blur + _SHARED * (rank > 1).astype(blur.dtype)


misfits = jax.jit(jax.vmap(_misfit))


@jax.jit
def _votes(
    vectors: Array, patch: Array, weight: Array, blur: Array, v: Array, prior: Array
) -> tuple[Array, tuple[Array, ...]]:
    def add(total: Array, one: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
        vectors, patch, weight, blur, v = one
        misfit = _misfit(vectors, patch, blur, v)
        best = misfit.min(axis=1)
        likelihood = prior * (best[:, None] / misfit) ** SHARPNESS
        spread = likelihood.mean(axis=1)
        rank = (patch[:, None] == patch).sum(1).astype(weight.dtype)
        chance = 1 - jnp.minimum(rank, len(v) - 1) / len(v)
        weight = weight * jnp.clip(1 - (best - _allowance(rank, blur)) / chance, 0, 1) ** 2
        return total + matmul(weight / spread, likelihood), (best, spread, weight, rank)

    return jax.lax.scan(add, jnp.zeros(v.shape[-1], blur.dtype), (vectors, patch, weight, blur, v))


def vote_map(
    ballots: Ballots,
    mics: Microphones,
    directions: Float[np.ndarray, "Q 3"],
    blur: Float[np.ndarray, " F"],
    prior: Float[np.ndarray, " Q"],
) -> tuple[Float[np.ndarray, " Q"], Count]:
    """The votes for each direction. Each is shared among all as `prior` times its likelihood.

    So a vote at a low frequency is spread thin, and an aliased one is split. `blur` is the misfit
    that falling between `directions` can cause. Arrays are in single precision.
    """
    count = len(ballots.k)
    size = min(max(_ENTRIES_PER_CHUNK // (len(mics) * len(directions)), 1), 16)
    total, tallies = np.zeros(len(directions)), []
    for start in range(0, count, size):
        # Chunks of one size compile once: the last is filled with votes of no weight.
        rows = np.arange(start, start + size)
        k, vectors, patch, weight, blurs = (a.take(rows, 0, mode="clip") for a in (*ballots, blur))
        weight[rows >= count] = 0
        v = response(mics, k, directions)
        votes, tally = _votes(vectors, patch, weight, blurs, v, prior)
        total += np.asarray(votes)
        tallies.append(tally)
    return total, Count(*(np.concatenate(part)[:count] for part in zip(*tallies, strict=True)))
