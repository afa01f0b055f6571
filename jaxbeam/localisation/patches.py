"""The signal subspaces of a recording, patch by patch, in memory that does not grow with it.

A patch is a few frames of one frequency bin. Sounds such as speech seldom share one, so even four
microphones hear them one at a time; steady sounds that do share one raise its rank instead.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.localisation.maps import Ballots
from jaxbeam.localisation.survey import Survey, is_own_sound

_FRAMES = 8  # in a patch
_KEPT = 32  # patches of each frequency
_GAP = 4.0  # between the eigenvalues of signal and noise, in a patch
_FLOOR = 1e-3  # eigenvalues this far below the first are as much leakage as sound
_DIFFUSE_FLOOR = 1e-2
_HIGHEST_RANK = 12
_STEADY = 0.05  # the weight of the whole recording, beside that of all its patches


def _gaps(powers: np.ndarray, most: int, floor: float) -> np.ndarray:
    floored = powers[:, : most + 1] + floor * powers[:, :1]
    return floored[:, :-1] / floored[:, 1:]


def _signal_rank(
    powers: np.ndarray, diffuse: np.ndarray, frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """The last clear gap in falling eigenvalues (P, ·), and how clear it is, from 0 to 1.

    It must be wider than in the eigenvalues (P, N) of a `diffuse` field, such as a room's echoes.
    """
    # With one dimension of noise left, a whole curve of directions would fit.
    most = max(min(diffuse.shape[1] - 2, frames // 2, _HIGHEST_RANK), 1)
    needed = (1 + (_GAP - 1) * math.sqrt(_FRAMES / frames)) * _gaps(diffuse, most, _DIFFUSE_FLOOR)
    clarity = np.maximum(1 - needed / _gaps(powers, most, _FLOOR), 0)
    rank = most - np.argmax(clarity[:, ::-1] > 0, axis=1)
    return rank, clarity[np.arange(len(rank)), rank - 1]


class _Patches(NamedTuple):
    row: np.ndarray  # which of the chosen bins
    priority: np.ndarray
    clarity: np.ndarray
    rank: np.ndarray
    basis: np.ndarray  # (P, vectors, N)

    def take(self, index: np.ndarray) -> "_Patches":
        return _Patches(*(field[index] for field in self))


def _places(row: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... within each run of a sorted array."""
    return np.arange(len(row)) - np.searchsorted(row, row)


def _whole_patches(batches: Iterable[np.ndarray], survey: Survey) -> Iterator[np.ndarray]:
    """Batches (F, L, P, frames) of the live channels times their gains."""
    rest = None
    for batch in batches:
        spectra = (batch[:, survey.live] * survey.gains[:, None]).astype(np.complex64)
        spectra = spectra if rest is None else np.concatenate([rest, spectra], axis=-1)
        whole = spectra.shape[-1] // _FRAMES
        rest = spectra[..., whole * _FRAMES :]
        yield spectra[..., : whole * _FRAMES].reshape(*spectra.shape[:2], whole, _FRAMES)


def _sampled_patches(
    batches: Iterable[np.ndarray],
    survey: Survey,
    bins: np.ndarray,
    diffuse: np.ndarray,
    noise: np.ndarray,
) -> _Patches:
    """A fair sample of the clear patches, by priority sampling (Duffield, Lund and Thorup).

    Each has the priority clarity / u for a uniform u. The highest stay, and their clarity is
    raised to the best priority that did not, which makes up for the rest. `noise` (F,) is the
    channels' own power, in which gaps open by chance.
    """
    rng, count, bar = np.random.default_rng(0), len(survey.live), np.zeros(len(bins))
    none = np.zeros(0, int)
    kept = _Patches(none, none, none, none, np.zeros((0, min(count, _FRAMES // 2), count)))
    for batch in _whole_patches(batches, survey):
        power = squared_magnitude(batch).sum(axis=1).sum(axis=-1)
        luck = 1 / (1 - rng.random((power.shape[1], len(bins))).T)
        heard = np.maximum(power[bins] - _FRAMES * count * noise[:, None], 0)
        luck *= (worth := (heard / (power[bins] + 1e-30)) ** 2)
        row, time = np.nonzero(is_own_sound(power, bins) & (luck > bar[:, None]))
        samples = batch[bins[row], :, time] / np.sqrt(power[bins[row], time])[:, None, None]
        powers, mixes = np.linalg.eigh(samples.conj().mT @ samples)
        rank, clarity = _signal_rank(powers[:, ::-1], diffuse[row], _FRAMES)
        basis = (samples @ mixes[..., ::-1][..., : kept.basis.shape[1]]).mT
        basis = basis / np.maximum(np.linalg.norm(basis, axis=-1, keepdims=True), 1e-20)
        priority, clarity = clarity * luck[row, time], clarity * worth[row, time]
        new = _Patches(row, priority, clarity, rank, basis).take(clarity > 0)
        kept = _Patches(*map(np.concatenate, zip(kept, new, strict=True)))
        order = np.lexsort((-kept.priority, kept.row))
        is_out = _places(kept.row[order]) >= _KEPT
        np.maximum.at(bar, kept.row[order[is_out]], kept.priority[order[is_out]])
        kept = kept.take(order[~is_out])
    return kept._replace(clarity=np.maximum(kept.clarity, bar[kept.row]))


def _steady_patches(
    survey: Survey, chosen: np.ndarray, diffuse: np.ndarray
) -> tuple[_Patches, np.ndarray]:
    """The whole recording as one more patch, which hears fainter sources; and the noise (F,)."""
    powers, vectors = np.linalg.eigh(survey.covariance[chosen])
    powers = np.maximum(powers[:, ::-1].astype(float), 1e-30)
    noise = powers[:, -1:]
    shape = diffuse / (diffuse.sum(axis=1, keepdims=True) + 1e-30)
    diffuse = shape * np.sum(powers - noise, axis=1, keepdims=True) + noise
    rank, clarity = _signal_rank(powers, diffuse, survey.frames)
    weight = clarity * survey.is_own[chosen] * max(_STEADY * survey.frames / _FRAMES, 1)
    patches = _Patches(np.arange(len(chosen)), weight, weight, rank, vectors.mT[:, ::-1])
    return patches.take(weight > 0), noise[:, 0]


def collect_ballots(
    batches: Iterable[np.ndarray],
    survey: Survey,
    chosen: np.ndarray,
    k: np.ndarray,
    diffuse: np.ndarray,
) -> Ballots:
    """Ballots at the `chosen` rows (F,) of a survey, whose wavenumbers are `k`, from a second pass.

    `diffuse` (F, L) are the falling eigenvalues of the channels' covariance in a diffuse field.
    """
    bins, columns, first = survey.bins[chosen], [], 0
    steady, noise = _steady_patches(survey, chosen, diffuse)
    for patches in steady, _sampled_patches(batches, survey, bins, diffuse, noise):
        owner, vector = np.nonzero(np.arange(_HIGHEST_RANK) < patches.rank[:, None])
        basis = patches.basis[owner, vector]
        columns.append((patches.row[owner], basis, first + owner, patches.clarity[owner]))
        first += len(patches.row)
    row, *values = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(row, kind="stable")
    row, place = row[order], _places(row[order])
    width = 48 * (place.max(initial=0) // 48 + 1)  # few widths, so few programs to compile
    fields = []
    for value, dtype in zip(values, (np.complex64, np.int32, np.float32), strict=True):
        field = np.zeros((len(bins), width, *value.shape[1:]), dtype)
        field[row, place] = value[order]
        fields.append(field)
    vectors, patch, weight = fields
    return Ballots(k, vectors, np.where(weight > 0, patch, -1), weight)
