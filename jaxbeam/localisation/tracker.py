"""Following sources as their sound comes in, block by block."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbeam.audio.samples import checked_audio, checked_rate
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import decibels, floored
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.symmetry import symmetry_of
from jaxbeam.localisation.band import SPEECH, check_array, reach_of, searchable_band
from jaxbeam.localisation.evidence import CLEAR, RIVAL, evidence, likelihoods, split
from jaxbeam.localisation.grid import DirectionGrid
from jaxbeam.localisation.onsets import OnsetDetector, OnsetSnapshots
from jaxbeam.localisation.paths import Path

_SPACINGS = np.radians([5, 3, 2])  # of the grids of directions
_MOST_ENTRIES = 2**18  # directions times microphones, beyond the coarsest grid
# Set on simulated walkers in rooms, with other seeds than experiments/tracking.py reports.
_BEARINGS = 3  # in a moment, at the most
_LOBE, _TOP = math.radians(40), 0.7  # the widest peak, and the share of its height that bounds it
_BLENDED = 20.0  # how much larger the error is of a bearing that two sources may share
_FINEST, _ROUGH = np.radians([1.5, 8])  # a bearing's least error; that across a flat array
_SAME = 0.15  # between a source and its image in the ceiling, as a small flat array hears them
_BELIEVED = 6.0  # the merit of a source: a few clear moments, or one very clear one
_WEAK_CLAIM = 0.1  # of a path not yet believed to a bin, and of each lower bearing to a path
_TRIMMED = 0.9  # of the diagonal, in a path's power
_LEVEL = 0.25  # seconds over which a present level is averaged


class _Bearing(NamedTuple):
    """A peak of one moment's evidence."""

    direction: np.ndarray  # (3,)
    error: np.ndarray  # (3, 3) its covariance
    height: float  # nats


class Talker(NamedTuple):
    """A source as it is now."""

    number: int  # its own for good, from 1
    direction: np.ndarray  # (3,)
    level: float  # dB, over the last quarter of a second
    age: float  # seconds from its first sound to its last: near 0 for a clap
    silence: float  # seconds since its last sound


class Tracker:
    """The sources that are present in a stream. It looks at no later sample.

    Once it is made it compiles nothing. Its time and memory for each block are constant, unless it
    is to `remember` every path.
    """

    def __init__(
        self,
        mics: Microphones,
        rate: float,
        *,
        band: tuple[float, float] | None = None,
        sound_speed: float = SOUND_SPEED,
        remember: bool = False,
    ) -> None:
        check_array(mics)
        rate, sizes = checked_rate(rate), 4 * math.pi / _SPACINGS[1:] ** 2 * len(mics)
        reach = reach_of(mics, sound_speed, _SPACINGS[: 1 + np.sum(sizes < _MOST_ENTRIES)])
        self.reach = 2 * reach[-1]  # Hz; above half of it, peaks are found but roughly
        low, high = searchable_band(band, rate, self.reach)
        high = high if band else min(high, SPEECH)
        self.onsets = onsets = OnsetDetector(mics, rate, (low, high), sound_speed)
        self.block_size = onsets.frames * onsets.framing.hop
        spacing = _SPACINGS[np.searchsorted(reach[:-1], high / 2)]
        self.grid = DirectionGrid(spacing, symmetry_of(onsets.manifold, onsets.k))
        responses = onsets.manifold.responses(onsets.k, self.grid.directions)
        self._waves = jax.device_put(split(onsets.modes.rows @ responses))
        self._resolved = self.grid.symmetry.resolved(3)
        self._least_error = _FINEST**2 * np.eye(3) + _ROUGH**2 * (np.eye(3) - self._resolved)
        self.paths: list[Path] = []
        self.ended: list[Path] = []
        self._time = (onsets.framing.hop / rate - onsets.seconds) / 2
        self._count, self._remember = 0, remember
        # Whatever is compiled or imported on first use must be so before the audio starts.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment
        ones = np.ones((len(onsets.k), 1, len(mics)), "f")
        evidence(OnsetSnapshots(0j * ones, ones, ones[..., 0]), self._waves)

    def push(self, block: Any) -> list[Talker]:
        """Take any number of samples (n, N); returns the sources present, loudest first."""
        samples = checked_audio(np.asarray(block), self.onsets.energy.shape[1])
        self.follow(*self.onsets.push(samples))
        return [
            Talker(
                path.number,
                self.grid.symmetry.fold(path.direction[None])[0],
                float(decibels(path.power)),
                path.heard - path.born,
                self._time - path.heard,
            )
            for path in sorted(self.paths, key=lambda path: -path.power)
            if path.number
        ]

    def follow(self, snapshots: OnsetSnapshots, spectra: np.ndarray) -> None:
        """Move on through what `onsets` gave for the next samples."""
        for moment, nats in enumerate(evidence(snapshots, self._waves)[0]):
            self._time += self.onsets.seconds
            over = [path for path in self.paths if path.is_over(self._time)]
            self.ended += [path for path in over if path.number and self._remember]
            self.paths = [path for path in self.paths if path not in over]
            for path in self.paths:
                path.advance(self.onsets.seconds)
            if bearings := self._bearings(nats):
                self._assign(bearings, nats)
            if self.paths:
                self._measure(spectra[:, :, moment], snapshots.take(slice(moment, moment + 1)))

    def _on_grid(self) -> np.ndarray:
        return self.grid.nearest(np.reshape([path.direction for path in self.paths], (-1, 3)))

    def _bearings(self, nats: np.ndarray) -> list[_Bearing]:
        """The clear peaks, highest first. A wide or a low one has a large error."""
        bearings = []
        peaks = zip(*self.grid.peaks(nats, _BEARINGS), strict=True) if nats.max() > CLEAR else ()
        for direction, height in peaks:
            if height >= max(CLEAR, nats.max() / RIVAL):
                offsets = self.grid.directions[nats > _TOP * height] - direction
                offsets = offsets[np.linalg.norm(offsets, axis=1) < _LOBE]
                error = offsets.T @ offsets / len(offsets) * (2 * CLEAR / height)
                bearings.append(_Bearing(direction, error + self._least_error, height))
        return bearings

    def _claims(self, bearing: _Bearing, explains: np.ndarray) -> np.ndarray:
        """The probability (P,) that each path owns `bearing`, if it is near or `explains` it."""
        direction, error, _ = bearing
        may_own = explains | np.array(
            [
                path.may_be_at(direction, error, self._time)
                or np.linalg.norm(self._resolved @ (path.direction - direction)) < _SAME
                for path in self.paths
            ],
            bool,
        )
        is_believed = np.array([path.number for path in self.paths], bool)
        may_own &= is_believed | ~np.any(may_own & is_believed)
        claims = may_own * [path.likelihood(direction, error) for path in self.paths]
        return claims / floored(claims.sum())

    def _assign(self, bearings: list[_Bearing], nats: np.ndarray) -> None:
        """Match the bearings to the paths, the higher first. Only the highest may start a path."""
        top = bearings[0]
        explains = top.height < CLEAR + RIVAL * np.maximum(nats[self._on_grid()], 0)
        claims = np.array([self._claims(each, explains & (each is top)) for each in bearings])
        # Each bearing's claims count for far more than the next one's.
        claims *= _WEAK_CLAIM ** (2 * np.arange(len(bearings)))[:, None]
        owner = None
        for row, column in zip(*self._match(claims, maximize=True), strict=True):
            if not claims[row, column]:
                continue
            (direction, error, _), path = bearings[row], self.paths[column]
            rivals = np.array([self.paths[n].direction for n in np.flatnonzero(claims[row])])
            if len(rivals) == 1:
                path.allow_turn(direction, error, self._time)
            else:  # while two cross, their peaks blend, so each keeps its course
                apart = rivals - path.direction
                error = _BLENDED * (error + apart.T @ apart / 4)
            path.correct(direction, error)
            claims[:, column] = 0
            if row == 0:
                owner = path
        if owner is None:
            self.paths.append(owner := Path(self._time, top.direction, top.error))
        if np.linalg.norm(owner.direction - top.direction) < _LOBE:
            owner.heard = self._time
            owner.merit += math.sqrt(top.height - CLEAR)
            if not owner.number and owner.merit > _BELIEVED:
                owner.number = self._count = self._count + 1

    def _measure(self, x: np.ndarray, snapshots: OnsetSnapshots) -> None:
        """Each path's power in the frames `x` (F, N, T), at the frequencies that it fits best."""
        waves = np.asarray(self._waves)[..., self._on_grid()]
        real, imaginary, squares = np.split(waves, 3, axis=1)
        # In these modes diffuse sound and noise lie on the diagonal, so most of that is left out.
        along = squared_magnitude((real - 1j * imaginary).mT @ x).mean(axis=-1)
        in_modes = squared_magnitude(x).mean(axis=-1, keepdims=True)
        along -= _TRIMMED * np.sum(squares * in_modes, axis=1)
        along /= floored(squares.sum(axis=1) ** 2 - _TRIMMED * np.sum(squares**2, axis=1))
        claims = [1 if path.number else _WEAK_CLAIM for path in self.paths]
        owners = np.argmax(likelihoods(snapshots, waves)[:, 0] * claims, axis=1)
        powers = np.bincount(owners, along[np.arange(len(x)), owners], len(self.paths))
        powers = np.maximum(powers, 0) * self.onsets.stride * self.onsets.framing.bin_power
        for path, power in zip(self.paths, powers, strict=True):
            path.power += (power - path.power) * (1 - math.exp(-self.onsets.seconds / _LEVEL))
            if self._remember:
                path.record(self._time, power)
