"""Where the sound in a recording comes from."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import stft
from jaxbeam.core.arrays import cast, squared_magnitude, whole_number
from jaxbeam.field.microphones import Microphones, check_pair, reaching
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.learn.powers import BACKGROUND, Band, fit_powers
from jaxbeam.learn.search import PROBES, Grid, responses, symmetry_of
from jaxbeam.localisation.maps import vote_map
from jaxbeam.localisation.patches import collect_ballots
from jaxbeam.localisation.picking import Peak, Recount, ranking
from jaxbeam.localisation.survey import Survey, framing_for, survey
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.special.sphere import even_directions

MOST_SOURCES = 24
_SPARE = 4  # peaks weighed beyond those wanted
_FAINTEST = 2e-3  # of the first peak's votes, when counting
_TOP = 20000.0  # Hz, of the default band
_SPACINGS = np.radians([3, 2, 1])  # of the grids of directions
_STRIDE = 1.2  # the most that k r times the spacing may be, or peaks fall between the directions
_BINS = 128  # frequencies that vote
_MISMATCH = 3e-3  # the misfit of a real microphone to its model
_PRIOR_WIDTH = math.radians(8)
_LEAST_DIFFUSE = 0.3  # of a prior, so that it hides no source that it missed
_AROUND = even_directions(3 * PROBES)


@dataclasses.dataclass(frozen=True, eq=False)
class Sources:
    """J sources, strongest first, and the map that they were found on."""

    directions: np.ndarray  # (J, 3) unit vectors
    levels: np.ndarray  # (J,) dB: the mean square of each one's direct sound at an omni, in `band`
    ambiguity: str | None  # in words, if the array is flat or straight
    band: tuple[float, float]  # Hz
    grid: np.ndarray  # (Q, 3) even directions over the whole sphere
    map: np.ndarray  # (Q,) the evidence for each, up to 1


def locate(
    audio: Any,
    mics: Microphones,
    rate: float,
    *,
    sources: int | None = None,
    band: tuple[float, float] | None = None,
    prior: Adaptive | None = None,
    sound_speed: float = SOUND_SPEED,
) -> Sources:
    """The directions of the strongest far sources, as seen from the array, and their levels.

    `audio` is (samples, N) at `rate` Hz, or a recording from `open_recording`, which is read twice
    in constant memory. Short patches of its spectrogram vote for the directions whose `response`
    lies in their signal subspace. Without `sources`, their number is estimated, and may be 0.
    `band` is (low, high) in Hz. With a `prior` from `adapt`, votes favour where it has sound.
    """
    _check(mics, sources, prior)
    per_hertz, rate = float(wavenumber(1.0, sound_speed)), checked_rate(rate)
    radius = math.sqrt(np.var(np.asarray(mics.positions, float), axis=0).sum())
    reach = _STRIDE / (per_hertz * max(radius, 1e-6) * _SPACINGS)  # in Hz, of each grid
    limits = _limits(band, rate, reach[-1])
    framing = framing_for(audio, len(mics), rate, 2 * radius / sound_speed, limits)
    heard = survey(audio, framing, mics, rate, limits)
    batches = stft(audio, len(mics), framing, cut=True)
    k = (per_hertz * heard.frequency).astype(np.float32)
    mics = cast(reaching(mics[heard.live], float(k.max()), exactly=True), np.dtype(np.float32))

    # The coarsest grid that serves the band asked for, or else a fair part of the sound.
    power, hertz = np.einsum("fnn->f", heard.covariance).real, heard.bins * rate / framing.length
    enough = hertz[-1 if band else np.searchsorted(np.cumsum(power), power.sum() / 4)]
    fineness = np.searchsorted(reach[:-1], enough)
    chosen = _voting_rows(heard, np.flatnonzero(hertz <= reach[fineness]))
    grid = Grid(_SPACINGS[fineness], symmetry_of(mics, k[chosen]))
    values, found = _vote(batches, heard, chosen, mics, k[chosen], grid, radius, prior)

    peaks = _contenders(found, sources)
    directions = np.reshape([peak.direction for peak in peaks], (-1, 3))
    shares = _powers(heard, mics, k, directions, len(chosen))[1] / power.sum()
    order, count = ranking(peaks, shares)
    directions = directions[order[: sources or count]]
    if sources and count < sources:
        doubt = "; the rest may be echoes or noise" if len(directions) > count else ""
        warnings.warn(f"Of {sources} source(s) asked for, {count} stood out{doubt}.", stacklevel=2)
    levels = 10 * np.log10(_powers(heard, mics, k, directions, len(chosen))[0] + 1e-30)
    levels = np.maximum(levels, 10 * math.log10(power.sum() / len(mics) * heard.unit) - 60)
    order, values = np.argsort(-levels, kind="stable"), grid.unfolded(values)
    return Sources(
        directions[order],
        levels[order],
        grid.symmetry.describe(),
        (float(hertz[0]), float(hertz[-1])),
        grid.sphere,
        values / (values.max() or 1),
    )


def _check(mics: Microphones, sources: int | None, prior: Adaptive | None) -> None:
    check_pair(mics, mics)
    if mics.dim != 3:
        raise ValueError("locate works in 3-D; give positions (N, 3), with z = 0 for a flat array.")
    if len(mics) < 2:
        raise ValueError("One microphone hears no direction; locating takes two or more.")
    if sources is not None and whole_number(sources, "sources", 1) > MOST_SOURCES:
        raise ValueError(f"At most {MOST_SOURCES} sources can be located, not {sources}.")
    if not (prior is None or (isinstance(prior, Adaptive) and prior.directions.shape[1] == 3)):
        raise ValueError("prior must be what adapt(audio, mics, rate) returns for this array.")


def _limits(band: tuple[float, float] | None, rate: float, reach: float) -> tuple[float, float]:
    """The band in Hz, cut to what the finest grid can follow."""
    if band is None:
        return 0, min(_TOP, rate / 2, reach)
    if np.shape(band) != (2,) or not 0 <= band[0] < min(band[1], rate / 2) or np.isnan(band[1]):
        raise ValueError(
            f"The band must be (low, high) in Hz with 0 ≤ low < high, and low under half the "
            f"sample rate, {rate / 2:g} Hz; not {band}."
        )
    low, high = band[0], min(band[1], rate / 2)
    too_high = f"Above {reach:.0f} Hz this array's lobes are too narrow to search"
    if low >= reach:
        raise ValueError(f"{too_high}; lower the band, and check that positions are in metres.")
    if high > reach:
        warnings.warn(f"{too_high}, so the band ends there.", stacklevel=3)
    return low, min(high, reach)


def _voting_rows(heard: Survey, rows: np.ndarray) -> np.ndarray:
    """A spread of these rows of the survey, favouring those in which the channels agree."""
    matrices = (heard.covariance[row].astype(complex) for row in rows)
    purity = np.array(
        [squared_magnitude(m).sum() / (m.trace().real ** 2 + 1e-60) for m in matrices]
    )
    # Models of real microphones are poor in the top octave.
    trust = np.where(heard.is_own[rows], 1, 0.01) / (1 + (heard.frequency[rows] / 8000) ** 4)
    luck = 1 / (heard.bins[rows] * (math.sqrt(5) - 1) / 2 % 1)
    priority = (purity - 1 / len(heard.live) + 0.05) * trust * luck
    return np.sort(rows[np.argsort(-priority)[:_BINS]])


def _vote(
    batches: Iterator[np.ndarray],
    heard: Survey,
    chosen: np.ndarray,
    mics: Microphones,
    k: np.ndarray,
    grid: Grid,
    radius: float,
    prior: Adaptive | None,
) -> tuple[np.ndarray, Iterator[Peak]]:
    """The map of the patches' votes, and its peaks."""
    diffuse = np.linalg.svd(responses(mics, k, _AROUND), compute_uv=False) ** 2
    ballots = collect_ballots(batches, heard, chosen, k, diffuse)
    blur = (_MISMATCH + (0.4 * grid.spacing * k * radius) ** 2).astype(np.float32)
    favour = np.ones(len(grid.directions), np.float32)
    if prior is not None:
        shares = np.asarray(prior.powers(k)).mean(axis=0)
        favour *= max(1 - shares.sum(), _LEAST_DIFFUSE)
        favour += grid.density(np.asarray(prior.directions), shares, _PRIOR_WIDTH)
    votes, count = vote_map(ballots, mics, grid.directions.astype(np.float32), blur, favour)
    # As if two more votes had favoured nothing, so that a few by chance make no peak.
    values = grid.smoothed(votes / (votes.mean() + 2))
    return values, Recount(ballots, count, mics, blur).peaks(grid, values)


def _contenders(found: Iterator[Peak], sources: int | None) -> list[Peak]:
    """The peaks worth weighing: a few more than `sources`, or all that are not negligible."""
    peaks = list(itertools.islice(found, 1))
    least = 0 if sources or not peaks else _FAINTEST * peaks[0].own
    rest = itertools.islice(found, (sources + _SPARE if sources else MOST_SOURCES) - 1)
    return peaks + list(itertools.takewhile(lambda peak: peak.own >= least, rest))


def _powers(
    heard: Survey, mics: Microphones, k: np.ndarray, directions: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each source's mean square (J,), and its part (J,) of the survey's power in all channels."""
    count = len(directions)
    total, parts = np.zeros((2, count))
    for start in range(0, len(k) if count else 0, size):
        # `size` bins at a time, which is compiled already.
        covariance = heard.covariance[start : start + size]
        v = responses(mics, np.resize(k[start:], size), np.concatenate([directions, _AROUND]))
        waves, around = np.split(v[: len(covariance)], [count], axis=-1)
        band = Band(covariance, around @ around.conj().mT / len(_AROUND))
        powers = fit_powers(band, waves)[:, BACKGROUND:]
        total += powers.sum(axis=0)
        parts += np.sum(powers * squared_magnitude(waves).sum(axis=1), axis=0)
    return total * heard.unit, parts
