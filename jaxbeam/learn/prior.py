"""Learning the field prior S(θ, k) and the noise from CSMs, band by band."""

import itertools
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.audio.bins import SILENT, loudest_bins, slice_edges
from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.csm import best_coherence, mean_power
from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.learned_prior import LearnedPrior
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.manifold import BATCH, ArrayManifold
from jaxbeam.learn.symmetry import Symmetry, symmetry_of
from jaxbeam.learn.waves import find_waves
from jaxbeam.model.covariance import BACKGROUND, DIFFUSE, MISMATCH, NOISE, SOURCES, CovarianceModel
from jaxbeam.solve.adaptive import sector_gain
from jaxbeam.solve.estimators import DEFAULT_REG
from jaxbeam.special.sphere import spread

# Set on simulated spheres of cardioids and on sphere110, for the least error of prediction.
_BINS, _SLOTS = 8, 64  # in a band's fit, and its waves
_LEAST_BACKGROUND = 1e-3  # of a band's power, in both noise and diffuse sound
_FIRST_BACKGROUND = 0.1  # of a band's power, that its fit starts with
# Set on sphere110 and on the rooms of experiments/adaptive_rooms.py, so that no beam loses to the
# fixed one. `LearnedPrior` says why beams must be wary.
_WARINESS = 50.0  # times the noise
_STRONGEST, _ECHO_WARINESS = 6, 12.0  # directions, and times the power outside their sectors
_COHERENT = 0.8  # |γ|² of each channel with another, or its level may be that of its own noise
_NEAREST = 0.5  # metres: sources no nearer than this must not pass for gains


def learn_prior(
    covariance: Complex[ArrayLike, "F N N"],
    mics: Microphones,
    k: Float[ArrayLike, " F"],
    *,
    frames: float,
) -> LearnedPrior:
    """The prior that best explains `covariance`, the mean of s sᴴ over `frames`, at rising `k`.

    Bands are a third of an octave wide, and at least eight wavenumbers.
    """
    csm, k = np.asarray(covariance), np.asarray(k, float)
    live = live_channels(diagonal(csm).sum(axis=0), mics, "learning the sound field")
    manifold, csm = ArrayManifold(mics[live], k[-1], _BINS), csm[:, live[:, None], live]
    gains = np.zeros(len(mics))
    gains[live] = evident_gains(csm, manifold, k)
    csm = csm / np.outer(gains[live], gains[live])
    power, edges, rng = mean_power(csm), _band_edges(k), np.random.default_rng(0)
    directions, powers = spread(_SLOTS, mics.dim), np.zeros((1, 2 + _SLOTS), np.float32)
    fits, quiet = [], SILENT * power.max()
    for start, stop in itertools.pairwise(edges):
        bins = loudest_bins(power, start + slice_edges(np.ones(stop - start), _BINS))
        at, level = k[np.resize(bins, _BINS)], power[start:stop].mean() + quiet
        band = csm[np.resize(bins, _BINS)] / (power[bins].mean() + quiet)
        band, model, sensitivity = _problem(band, manifold.coherence(at), powers, quiet / level)
        directions, powers = find_waves(
            band, manifold, at, model, directions, frames * len(bins), rng
        )
        in_field = np.where(np.arange(powers.size) == NOISE, level, level / sensitivity)
        fits.append((directions, powers[0] * in_field, sensitivity))
    knots = np.interp(np.array(edges) - 0.5, np.arange(len(k)), k)
    # A beam must not split what only a perfect array tells apart.
    symmetry = symmetry_of(manifold, at, MISMATCH)
    return _joined(fits, knots, symmetry, None if np.all(gains == 1) else gains)


def evident_gains(csm: np.ndarray, manifold: ArrayManifold, k: np.ndarray) -> np.ndarray:
    """`channel_gains` (N,) in the bass, but 1 where noise or a near source could give as much.

    Rendering must keep the tilt that a near source gives the levels, which locating need not.
    """
    offsets, possible = manifold.positions, None
    radius = np.linalg.norm(offsets, axis=1).max()
    bins = (k * radius < 2) & (best_coherence(csm).min(axis=1) > _COHERENT)
    if bins.sum() < 4:
        return np.ones(len(offsets))
    if not manifold.are_omnis:
        possible = squared_magnitude(manifold.responses(k[bins], spread(BATCH, offsets.shape[1])))
    logs = np.log(channel_gains(diagonal(csm[bins]), possible))
    # A near source tilts the levels across the array, and bends them a little.
    rest = logs - offsets @ np.linalg.lstsq(offsets, logs, rcond=MISMATCH)[0]
    logs = rest - np.median(rest) if rest.std() < logs.std() / 2 else logs
    return np.exp(np.where(abs(logs) > (radius / _NEAREST) ** 2, logs, 0))


def _band_edges(k: np.ndarray) -> list[int]:
    edges = [0]
    while edges[-1] < len(k):
        edge = max(int(np.searchsorted(k, k[edges[-1]] * 2 ** (1 / 3))), edges[-1] + _BINS)
        edges.append(edge if edge + _BINS <= len(k) else len(k))
    return edges


def _problem(
    csm: np.ndarray, coherence: np.ndarray, below: np.ndarray, quiet: float
) -> tuple[np.ndarray, CovarianceModel, float]:
    """A band's CSM and model, and the microphones' mean power in a unit diffuse field.

    The model starts halfway between the powers of the band `below` and a plain background. A little
    of that is added to the data too, and so is always found. It bounds the filters' gain, and as
    far as the band is `quiet`, it leaves the default estimator.
    """
    sensitivity = float(floored(mean_power(coherence).mean()))
    noise = _LEAST_BACKGROUND * (1 - quiet) + DEFAULT_REG * quiet
    csm = csm + max(quiet, _LEAST_BACKGROUND) * coherence / sensitivity
    csm = csm + noise * np.eye(csm.shape[1])
    powers, gains = below / 2, np.full(csm.shape[:2], sensitivity**-0.5, np.float32)
    powers[:, BACKGROUND] += _FIRST_BACKGROUND
    return csm.astype(np.complex64), CovarianceModel(None, coherence, powers, gains), sensitivity


def _joined(
    fits: list[Any], knots: np.ndarray, symmetry: Symmetry, gains: np.ndarray | None
) -> LearnedPrior:
    """One prior from the bands' directions, powers and sensitivities."""
    found, powers, sensitivity = (np.array(each) for each in zip(*fits, strict=True))
    directions, waves = _all_waves(found, powers[:, SOURCES], symmetry)
    sensitivity, noise, diffuse, waves = map(
        _at_knots, (sensitivity, powers[:, NOISE], powers[:, DIFFUSE], waves)
    )
    level = diffuse + waves.sum(axis=1)
    # More noise than signal would only mute the band.
    noise, diffuse = np.minimum(noise / level, sensitivity), diffuse / level
    shares, resolved = waves / level[:, None], symmetry.resolved(directions.shape[1])
    return LearnedPrior(
        directions,
        *(Curve(knots, each) for each in (shares, diffuse, noise)),
        level=Curve(knots, level),
        gains=gains,
        resolved=resolved,
        sensitivity=sensitivity.mean(),
        wary=Curve(knots, np.clip(_WARINESS * noise / sensitivity, diffuse, 1)),
        echoes=_ECHO_WARINESS * _scattered(directions @ resolved, shares),
    )


def _all_waves(
    found: np.ndarray, powers: np.ndarray, symmetry: Symmetry
) -> tuple[np.ndarray, np.ndarray]:
    """The directions (Q, d) that any band's slots use, and each band's powers (B, Q) there."""
    bands, slots = np.nonzero(powers)
    directions, columns = np.unique(found[bands, slots], axis=0, return_inverse=True)
    table = np.zeros((len(found), len(directions)))
    np.add.at(table, (bands, columns.ravel()), powers[bands, slots])
    # Each wave's power is shared among the directions that the array cannot tell from it.
    _, copies, dim = (images := symmetry.images(directions)).shape
    directions, table = images.reshape(-1, dim), np.repeat(table / copies, copies, axis=1)
    # Spare directions without power round the count up, so that compiled code is reused.
    spare = -len(directions) % _SLOTS if len(directions) else _SLOTS
    return np.concatenate([directions, found[0, :spare]]), np.pad(table, ((0, 0), (0, spare)))


def _at_knots(values: np.ndarray) -> np.ndarray:
    """The mean of the bands on both sides of each knot, so that the filters change gently."""
    return (np.concatenate([values[:1], values]) + np.concatenate([values, values[-1:]])) / 2


def _scattered(directions: np.ndarray, shares: np.ndarray) -> float:
    """The share of the power, above the bass, that lies outside the strongest few sectors."""
    left = shares[len(shares) // 3 :].mean(axis=0)
    outside, squares = 1.0, np.sum(directions**2, axis=1)
    centres = np.argsort(-left)[: 4 * BATCH]
    inside = sector_gain(squares[centres, None] + squares - 2 * directions[centres] @ directions.T)
    for _ in range(_STRONGEST):
        best = inside[np.argmax(inside @ left)]
        outside, left = outside - best @ left, left * (1 - best)
    return max(outside, 0)
