"""The powers of plane waves, a diffuse field and noise that best explain covariances.

At each wavenumber the model is R = Σ_i x_i A_i with A = (I, K / |S|, v_1 v_1ᴴ, v_2 v_2ᴴ, ...) and
x ≥ 0. The loss is log det R + tr(R⁻¹C): the negative log likelihood of one frame, up to a constant.
The responses v may be those to any sources, near ones too. It is NumPy, so nothing compiles.
"""

from typing import NamedTuple

import numpy as np

from jaxbeam.core.arrays import squared_magnitude

BACKGROUND = 2  # the powers start with the noise and the diffuse field
_DIFFUSE = 1
_STEEPEST_FALL = 0.1  # of those two in one step, which keeps R positive


class Band(NamedTuple):
    """Covariances C and diffuse coherences K / |S|, both (F, N, N)."""

    covariance: np.ndarray
    coherence: np.ndarray


class Whitened(NamedTuple):
    """A band as seen by one model R = L Lᴴ."""

    loss: float  # the mean over the wavenumbers
    inverse: np.ndarray  # L⁻¹
    covariance: np.ndarray  # L⁻¹ C L⁻ᴴ, which is I for a perfect model


def modelled(coherence: np.ndarray, waves: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """R (F, N, N) for responses `waves` (F, N, Q) and `powers` (F, 2 + Q), or (2 + Q,) for all."""
    x, eye = powers[..., None, :], np.eye(waves.shape[1], dtype=powers.dtype)
    return x[..., :1] * eye + x[..., 1:2] * coherence + (waves * x[..., 2:]) @ waves.conj().mT


def whiten(covariance: np.ndarray, model: np.ndarray) -> Whitened:
    """`covariance` under `model`, both (F, N, N)."""
    from scipy.linalg import get_lapack_funcs

    lower = np.linalg.cholesky(model)
    invert = get_lapack_funcs("trtri", [lower])
    inverse = np.array([invert(each, lower=True)[0] for each in lower])
    white = inverse @ covariance @ inverse.conj().mT
    diagonal, data = (np.einsum("fnn->fn", each).real for each in (lower, white))
    return Whitened(np.sum(2 * np.log(diagonal) + data, dtype=float) / len(lower), inverse, white)


def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re aᴴb (F, Q) for each column of two arrays (F, N, Q)."""
    return np.vecdot(a.mT, b.mT).real


def along(state: Whitened, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power (F, Q) found along each wave (F, N, Q), and the power that the model expects."""
    white = state.inverse @ waves
    return _quadratic(state.covariance, white), inner(white, white) + 1e-12


def fit_powers(band: Band, waves: np.ndarray) -> np.ndarray:
    """The powers (F, 2 + Q) at each wavenumber on its own, by least squares.

    That is one step of scoring from R = I. Unlike the likelihood, it does not lean on the weakest
    components of C, where a real array fits its model least.
    """
    covariance, coherence, waves = (each.astype(complex) for each in (*band, waves))
    plain = Whitened(0, np.eye(waves.shape[1]), covariance)
    # The ridge shares what the array cannot split, and gives it to the waves before the rest.
    shares = np.where(np.arange(BACKGROUND + waves.shape[2]) < BACKGROUND, 1e-2, 1e-4)
    powers = []
    for found, information in zip(*_scores(coherence, plain, waves), strict=True):
        ridge = shares * np.diag(information)
        powers.append(_not_negative(information + np.diag(ridge + 1e-2 * ridge.max()), found))
    return np.array(powers)


def scoring_step(
    band: Band, state: Whitened, waves: np.ndarray, powers: np.ndarray, doubt: float
) -> tuple[Whitened, np.ndarray]:
    """One step of Fisher scoring for `powers` (2 + Q,) that all wavenumbers share.

    The step is shortened until the loss falls, and idle waves get exactly zero. All but the
    diffuse field must show a share `doubt` more power than they are given. So what the data cannot
    tell from diffuse sound is taken to be diffuse.
    """
    found, information = (x.mean(0, dtype=float) for x in _scores(band.coherence, state, waves))
    least = np.where(np.arange(len(powers)) < BACKGROUND, _STEEPEST_FALL * powers, 0)
    scale = 1 / np.sqrt(np.diag(information) + 1e-20)
    price = doubt / scale * (np.arange(len(powers)) != _DIFFUSE)
    # Damping covers rounding, and waves that the array cannot tell apart.
    curvature = information * scale * scale[:, None] + 1e-4 * np.eye(len(powers))
    slope = scale * (found - price - information @ powers) + curvature @ ((powers - least) / scale)
    best = least + scale * _not_negative(curvature, slope)
    for length in (1, 0.5, 0.2, 0.05):
        trial = (powers + length * (best - powers)).astype(powers.dtype)
        following = whiten(band.covariance, modelled(band.coherence, waves, trial))
        if following.loss + price @ (trial - powers) < state.loss:
            return following, trial
    return state, powers


def _scores(coherence: np.ndarray, state: Whitened, waves: np.ndarray) -> tuple[np.ndarray, ...]:
    """tr(R⁻¹ A_i R⁻¹ C) (F, I), and the Fisher information tr(R⁻¹ A_i R⁻¹ A_j) (F, I, I).

    The gradient of the loss is information @ powers - found.
    """
    inverse, white = state.inverse, state.inverse @ waves
    broad = [left @ inverse.conj().mT for left in np.broadcast_arrays(inverse, inverse @ coherence)]

    def traces(matrix: np.ndarray) -> np.ndarray:
        first = [np.vecdot(each, matrix).real.sum(axis=1) for each in broad]
        return np.column_stack([*first, _quadratic(matrix, white)])

    top = np.stack([traces(each) for each in broad], axis=1)
    among_waves = squared_magnitude(white.conj().mT @ white)
    return traces(state.covariance), np.block([[top], [top[..., BACKGROUND:].mT, among_waves]])


def _quadratic(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return inner(vectors, matrix @ vectors)


def _not_negative(curvature: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The x ≥ 0 with the least xᵀ curvature x / 2 - slope·x."""
    from scipy.optimize import nnls

    lower = np.linalg.cholesky(curvature)
    return nnls(lower.T, np.linalg.solve(lower, slope), maxiter=30 * len(slope))[0]
