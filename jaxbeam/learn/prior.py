"""Learning the field prior S(θ, k) and the noise from covariances, by marginal likelihood.

Each band holds a few waves. A round looks for directions with more power than the model expects,
over the whole sphere and close to the waves it has, then fits all powers anew. So no direction is
tied to a grid, and the cost follows the number of sources rather than the array's resolution.
"""

import itertools
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.audio.channels import live_channels
from jaxbeam.core.arrays import cast
from jaxbeam.field.curve import Curve
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.powers import BACKGROUND, Band, along, modelled, scoring_step, whiten
from jaxbeam.learn.search import BATCH, Symmetry, highest, moved, responses, spread, symmetry_of
from jaxbeam.solve.adaptive import Adaptive, sector_gain
from jaxbeam.solve.estimators import DEFAULT_REG
from jaxbeam.special.sphere import sphere_area

_BINS = 8  # in a band's likelihood
_BAND_RATIO = 2 ** (1 / 3)
_SLOTS, _NEW = 64, 16  # waves in a band, and how many of them a round may add
_MOST_BATCHES = 8  # of candidate directions
_ROUNDS = 8
_SETTLED = 2e-3  # fall of the loss per channel
_EVIDENCE = 6.0  # log-likelihood that a new wave must promise, which chance seldom does
_DOUBT = 1.0  # standard errors, by which the powers of the waves and the noise are shrunk
_LEAST_NOISE, _LEAST_DIFFUSE = 1e-3, 1e-3  # of a band's power
# On a real array much of the noise is error in the model. That is smooth across the microphones, as
# diffuse sound is, and a beam that splits close sources would amplify it. So beams expect at least
# this many times the noise in diffuse sound, up to the signal's power.
_WARINESS = 50.0
# A room's echoes are copies of their source, so a beam that nulls them cancels it too. They show as
# power outside the sectors of the strongest few directions. Beams expect that much, many times
# over, in diffuse sound.
_STRONGEST, _ECHO_WARINESS = 6, 12.0
_ALIKE = 0.025  # see `symmetry_of`: a beam must not split what the array barely tells apart
_SILENT = 1e-8  # of the loudest band's power


def learn_prior(
    covariance: Complex[ArrayLike, "F N N"],
    mics: Microphones,
    k: Float[ArrayLike, " F"],
    *,
    frames: float,
) -> Adaptive:
    """The prior that best explains `covariance`, the mean of s sᴴ over `frames`, at rising `k`.

    Bands are a third of an octave wide, and at least eight wavenumbers.
    """
    covariance, k = np.asarray(covariance), np.asarray(k, float)
    if k.ndim != 1 or covariance.shape != (len(k), len(mics), len(mics)):
        raise ValueError(
            f"covariance must have shape (F, {len(mics)}, {len(mics)}) for k of shape (F,), not "
            f"{covariance.shape} for {k.shape}."
        )
    channels = np.einsum("fnn->fn", covariance).real
    live = live_channels(channels.sum(axis=0), mics, "learning the sound field")
    gains, covariance = np.zeros(len(mics)), covariance[:, live[:, None], live]
    gains[live] = channel_gains(covariance, mics[live], k)
    covariance = covariance / np.outer(gains[live], gains[live])
    power = np.einsum("fnn->f", covariance).real / len(live)
    heard = cast(reaching(_centred(mics[live]), k[-1], exactly=True), np.dtype(np.float32))
    edges, rng = _band_edges(k), np.random.default_rng(0)
    quiet = _SILENT * power.max()
    directions, powers = spread(_SLOTS, mics.dim), np.zeros(BACKGROUND + _SLOTS)
    fits = []
    for start, stop in itertools.pairwise(edges):
        bins, scales = _representatives(power, start, stop)
        level = power[start:stop].mean() + quiet
        data = covariance[bins] * (scales / level)[:, None, None]
        at = k[bins].astype(np.float32)
        band, sensitivity = _band(data, heard, at, quiet / level)
        evidence = frames * len(set(bins))
        directions, powers = _fit_band(
            band, heard, at, sensitivity, directions, powers, evidence, rng
        )
        in_field = np.where(np.arange(len(powers)) == 0, 1, 1 / sensitivity)
        fits.append((directions, powers * in_field * level, sensitivity))
    knots = np.interp(np.array(edges) - 0.5, np.arange(len(k)), k)
    prior = _joined(fits, knots, symmetry_of(heard, at, _ALIKE))
    return prior if np.all(gains == 1) else prior._replace(_gains=gains)


def _centred(mics: Microphones) -> Microphones:
    """The array about its own centre, where float32 holds its phases. Covariances do not change."""
    if getattr(mics.directivity, "centre", None) is None:
        return mics._replace(positions=mics.positions - mics.positions.mean(axis=0))
    centre = mics.directivity.centre
    directivity = mics.directivity._replace(centre=0 * centre)
    return mics._replace(positions=mics.positions - centre, directivity=directivity)


def _band_edges(k: np.ndarray) -> list[int]:
    edges = [0]
    while edges[-1] < len(k):
        edge = max(int(np.searchsorted(k, k[edges[-1]] * _BAND_RATIO)), edges[-1] + _BINS)
        edges.append(edge if edge + _BINS <= len(k) else len(k))
    return edges


def _representatives(power: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Each slice's loudest bin, so that no tone is missed, and the gains to the slice's mean."""
    cuts = start + (stop - start) * np.arange(_BINS + 1) // _BINS
    slices = [np.arange(low, max(high, low + 1)) for low, high in itertools.pairwise(cuts)]
    bins = np.array([each[np.argmax(power[each])] for each in slices])
    means = np.array([power[each].mean() for each in slices])
    return bins, means / np.where(means > 0, power[bins], 1)


def _band(data: np.ndarray, mics: Microphones, k: np.ndarray, quiet: float) -> tuple[Band, float]:
    """The band to fit, and the microphones' mean power in a unit diffuse field.

    A little diffuse sound and noise are added to the data, and so are always found. They bound the
    filters' gain, and in a silent band they leave the default estimator.
    """
    coherence = np.asarray(kernel_matrix(mics, mics, k)) / sphere_area(mics.dim)
    sensitivity = float(np.einsum("fnn->fn", coherence).real.mean()) + 1e-20
    coherence = coherence / sensitivity
    noise = _LEAST_NOISE * (1 - quiet) + DEFAULT_REG * quiet
    data = data + max(quiet, _LEAST_DIFFUSE) * coherence + noise * np.eye(len(mics))
    return Band(data.astype(np.complex64), coherence.astype(np.complex64)), sensitivity


def _fit_band(
    band: Band,
    mics: Microphones,
    k: np.ndarray,
    sensitivity: float,
    directions: np.ndarray,
    powers: np.ndarray,
    snapshots: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """This band's directions (slots, d) and powers (2 + slots,), from those of the band below."""

    radius = float(np.linalg.norm(np.asarray(mics.positions), axis=1).max())
    doubt, scale = _DOUBT / snapshots**0.5, sensitivity**0.5
    width = 1 / (float(k.mean()) * radius + 2)  # about half of the main lobe, in radians
    batches = min(int(sphere_area(mics.dim) / width ** (mics.dim - 1) / BATCH) + 1, _MOST_BATCHES)
    grid = spread(batches * BATCH, mics.dim)
    grid_waves = responses(mics, k, grid) / scale
    directions, waves = directions.copy(), responses(mics, k, directions) / scale
    powers = (powers / 2 + 0.1 * (np.arange(len(powers)) < BACKGROUND)).astype(np.float32)
    state = whiten(band.covariance, modelled(band.coherence, waves, powers))
    state, powers = scoring_step(band, state, waves, powers, doubt)
    for _ in range(_ROUNDS):
        before = state.loss
        shares = np.sqrt(powers[BACKGROUND:].astype(float)) + 1e-9
        parents = directions[rng.choice(_SLOTS, BATCH, p=shares / shares.sum())]
        reach = width * 10 ** rng.uniform(-1.3, 0.2, (BATCH, 1))
        near = moved(parents, reach * rng.normal(size=(BATCH, mics.dim - 1)))
        heard = np.dstack([responses(mics, k, near) / scale, grid_waves])
        candidates = np.vstack([near, grid])
        found, expected = np.sum(along(state, heard), axis=1)
        ratios = np.maximum(found / expected, 1)
        promise = snapshots * (ratios - 1 - np.log(ratios))
        chosen = highest(candidates, np.where(promise > _EVIDENCE, ratios, -np.inf), width, _NEW)
        slots = np.argsort(powers[BACKGROUND:], kind="stable")[: len(chosen)]
        directions[slots], waves[..., slots] = candidates[chosen], heard[..., chosen]
        if powers[BACKGROUND + slots].any():
            powers[BACKGROUND + slots] = 0
            state = whiten(band.covariance, modelled(band.coherence, waves, powers))
        state, powers = scoring_step(band, state, waves, powers, doubt)
        if abs(before - state.loss) < _SETTLED * len(mics):
            break
    return directions, powers


def _joined(fits: list[Any], knots: np.ndarray, symmetry: Symmetry) -> Adaptive:
    """One prior from the bands' fits. A knot takes the bands on both its sides, so that every
    frequency lies between two knots that know its sound, and the filters change gently."""
    found, fitted, sensitivity = (np.array(each) for each in zip(*fits, strict=True))
    bands, slots = np.nonzero(fitted[:, BACKGROUND:])
    directions, columns = np.unique(found[bands, slots], axis=0, return_inverse=True)
    table = np.zeros((len(fits), len(directions)))
    np.add.at(table, (bands, columns.ravel()), fitted[bands, BACKGROUND + slots])
    # Each wave's power is shared among the directions that the array cannot tell from it.
    _, copies, dim = (images := symmetry.images(directions)).shape
    directions, table = images.reshape(-1, dim), np.repeat(table / copies, copies, axis=1)
    # Spare directions without power round the count up, so that compiled code is reused.
    spare = -len(directions) % _SLOTS if len(directions) else _SLOTS
    directions = np.concatenate([directions, found[0, :spare]])
    table = np.column_stack(
        [sensitivity, fitted[:, :BACKGROUND], table, np.zeros((len(fits), spare))]
    )
    table = np.pad(table, ((1, 1), (0, 0)), "edge")
    table = (table[:-1] + table[1:]) / 2
    (sensitivity, noise, diffuse), level = table[:, :3].T, table[:, 2:].sum(axis=1)
    # More noise than signal would only mute the band.
    noise, diffuse = np.minimum(noise / level, sensitivity), diffuse / level
    shares, resolved = table[:, 3:] / level[:, None], symmetry.resolved(dim)
    return Adaptive(
        directions,
        Curve(knots, shares),
        Curve(knots, diffuse),
        Curve(knots, noise),
    )._replace(
        _wary=Curve(knots, np.clip(_WARINESS * noise / sensitivity, diffuse, 1)),
        level=Curve(knots, level),
        _resolved=resolved,
        _sensitivity=np.array(sensitivity.mean()),
        _echoes=np.array(_ECHO_WARINESS * _scattered(directions @ resolved, shares)),
    )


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
