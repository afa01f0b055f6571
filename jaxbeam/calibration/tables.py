"""Learned gains and patterns as `Microphones` that the kernel evaluates cheaply."""

import math

import numpy as np

from jaxbeam.calibration.levels import travel
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.corrected import Corrected
from jaxbeam.field.directivity import Fixed, Tabulated
from jaxbeam.field.microphones import Microphones, directivity_of
from jaxbeam.special.harmonics import harmonic_count, harmonic_degrees, harmonic_order, harmonics
from jaxbeam.special.sphere import quadrature, sphere_area

_TABLE_VALUES = 2**24
_HIGHEST_SHARED_ORDER = 36
# Degrees are dropped while all of them together hold less than this share of the held-out error.
_NEGLIGIBLE = 0.02


def shared_centre(mics: Microphones) -> np.ndarray | None:
    """The one point that the harmonics of `mics` are about, or None if each has its own."""
    centres = np.asarray(directivity_of(mics).centres(mics.positions), float)
    return None if np.array_equal(centres, np.asarray(mics.positions, float)) else centres[0]


def corrected(
    mics: Microphones, k: np.ndarray, gains: np.ndarray, residual: np.ndarray | None = None
) -> Microphones:
    """`mics` times `gains` (K, N), plus a `residual` (K, N, H) about their own centres."""
    nominal = directivity_of(mics)
    residual = np.zeros((*gains.shape, 1)) if residual is None else residual
    if not isinstance(nominal, Fixed):
        tables = gains.astype(np.complex64), residual.astype(np.complex64)
        return Microphones(mics.positions, Corrected(nominal, k, *tables))
    parts = residual, gains[..., None] * np.asarray(nominal.coefficients)
    table = np.zeros((*gains.shape, max(part.shape[-1] for part in parts)), np.complex64)
    for part in parts:
        table[..., : part.shape[-1]] += part
    return Microphones(mics.positions, Tabulated(k, table))


def assemble(
    mics: Microphones,
    k: np.ndarray,
    gains: np.ndarray,
    patterns: np.ndarray,
    learned: np.ndarray,
    error: np.ndarray,
) -> tuple[Microphones, np.ndarray]:
    """The array with `gains` and `patterns` about each position, and the power (K,) left out.

    Wavenumbers that were not `learned` take their neighbours' values. `error` (K,) is the power
    of the held-out error, beside which some degrees are not worth keeping.
    """
    gains, patterns = (_filled(values, k, learned) for values in (gains, patterns))
    centre = shared_centre(mics)
    if centre is not None:
        patterns[~learned] = 0

    def power(coefficients: np.ndarray) -> np.ndarray:
        return squared_magnitude(coefficients).mean(axis=1) / sphere_area(mics.dim)

    def shortened(coefficients: np.ndarray) -> np.ndarray:
        degrees = harmonic_degrees(mics.dim, harmonic_order(mics.dim, coefficients.shape[-1]))
        beyond = np.cumsum(power(coefficients)[:, ::-1], axis=1)[:, ::-1]
        kept = beyond[:, np.searchsorted(degrees, degrees)] > _NEGLIGIBLE * error[:, None] + 1e-12
        kept[~learned] = kept[learned].any(axis=0)
        return (coefficients * kept[:, None])[..., : max(kept.sum(axis=1).max(), 1)]

    residual = shortened(patterns)
    if centre is not None:
        residual = shortened(_recentred(residual, k, np.asarray(mics.positions) - centre))
    dropped = np.maximum(power(patterns).sum(axis=1) - power(residual).sum(axis=1), 0)
    if centre is not None:
        # A pattern about a distant point holds at its own wavenumber only, so it fades outside.
        k, gains = np.r_[0, k, 1.1 * k[-1]], np.pad(gains, ((1, 1), (0, 0)), "edge")
        residual = np.pad(residual, ((1, 1), (0, 0), (0, 0)))
    return corrected(mics, k, gains, residual), dropped


def _filled(values: np.ndarray, k: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`values` (K, ...) where they are `known`, linear between those, and held outside."""
    place = np.interp(k, k[known], np.arange(known.sum()))
    low, high = (values[known][end(place).astype(int)] for end in (np.floor, np.ceil))
    return low + ((place % 1) * (high - low).T).T


def _recentred(coefficients: np.ndarray, k: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Patterns (K, N, H) about points at `offsets` (N, d), as patterns about the origin."""
    count, dim = offsets.shape
    own = harmonic_order(dim, coefficients.shape[-1])
    needed = own + 2 + np.ceil(k * np.linalg.norm(offsets, axis=1).max()).astype(int)
    highest = int(needed[coefficients.any(axis=(1, 2))].max(initial=0))
    order = min(highest, _HIGHEST_SHARED_ORDER, math.isqrt(_TABLE_VALUES // (len(k) * count)) - 1)
    nodes, weights = quadrature(dim, order + highest + 2)
    basis = np.asarray(harmonics(max(order, own), nodes))
    table = np.zeros((len(k), count, harmonic_count(dim, order)), complex)
    for f in np.flatnonzero(coefficients.any(axis=(1, 2))):
        terms = harmonic_count(dim, min(needed[f], order))
        values = _times(coefficients[f], basis[:, : coefficients.shape[-1]].T)
        values *= weights * travel(k[f : f + 1], offsets, nodes)[0]
        table[f, :, :terms] = _times(values, basis[:, :terms])
    return table


def _times(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    """A complex matrix times a real one, at half the cost of a complex product."""
    parts = np.concatenate([values.real, values.imag]) @ real
    return parts[: len(values)] + 1j * parts[len(values) :]
