"""Following sources as their sound comes in, block by block."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import checked_audio, checked_rate
from jaxbeam.audio.stft import stft
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.localisation.listener import Listener, searchable_band
from jaxbeam.localisation.onsets import CLEAR, RIVAL, SPEECH, Ballots, Onsets, evidence, split
from jaxbeam.localisation.paths import Path
from jaxbeam.special.sphere import normalised

_SPACINGS = np.radians([5, 3, 2])  # of the grids of directions
_MOST_ENTRIES = 2**18  # directions times microphones, beyond the coarsest grid
_BEARINGS = 3  # in a moment, at the most
_LOBE = math.radians(40)  # the widest peak
_AROUND = 10  # directions of the grid that place a peak
_BLENDED = 20.0  # how much more doubtful a bearing is that two sources may share
_FINEST, _ROUGH = np.radians([1.5, 8])  # a bearing's least error; that across a flat array
_SAME = 0.15  # between a source and its image in the ceiling, as a small flat array hears them
_BELIEVED = 6.0  # the merit of a source: a few clear moments, or one that is beyond doubt
_LEVEL = 0.25  # seconds over which a present level is averaged


class Talker(NamedTuple):
    """A source as it is now."""

    number: int  # its own for good, from 1
    direction: np.ndarray  # (3,)
    level: float  # dB, over the last quarter of a second
    age: float  # seconds from its first sound to its last: near 0 for a clap
    silence: float  # seconds since its last sound


class Tracker:
    """The sources that are present in a stream. It looks at no later sample and compiles nothing.

    Its time and memory for each block are constant, unless it is to `remember` every path.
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
        listener, self._rate = Listener(mics, sound_speed), checked_rate(rate)
        sizes = 4 * math.pi / _SPACINGS[1:] ** 2 * len(mics)
        reach = [listener.reach(each) for each in _SPACINGS[: 1 + np.sum(sizes < _MOST_ENTRIES)]]
        self.reach = 2 * reach[-1]  # Hz; above half of it, peaks are found but roughly
        low, high = searchable_band(band, self._rate, self.reach)
        high = high if band else min(high, SPEECH)
        listener.keep(np.arange(len(mics)), high)
        self.onsets = onsets = Onsets(listener, self._rate, (low, high))
        self.grid = listener.grid(_SPACINGS[np.searchsorted(reach[:-1], high / 2)], onsets.hertz)
        self._waves = split(onsets.basis @ listener.waves(onsets.hertz, self.grid.directions))
        self._resolved = self.grid.symmetry.resolved(3)
        self._least_doubt = _FINEST**2 * np.eye(3) + _ROUGH**2 * (np.eye(3) - self._resolved)
        self._are_omnis, self._remember = mics.directivity is None, remember
        self._waiting = np.zeros((0, len(mics)), np.float32)
        self.energy = np.zeros((onsets.framing.length // 2 + 1, len(mics)))  # so far, in each bin
        self.paths: list[Path] = []
        self.ended: list[Path] = []
        self._time = (onsets.framing.hop / self._rate - onsets.seconds) / 2
        self._count = 0

    def push(self, block: Any) -> list[Talker]:
        """Take any number of samples (n, N); returns the sources present, loudest first."""
        channels, onsets = self._waiting.shape[1], self.onsets
        block = checked_audio(np.asarray(block), channels)
        self._waiting, hop = np.concatenate([self._waiting, block]), onsets.framing.hop
        frames = max(len(self._waiting) // hop - 1, 0) // onsets.frames * onsets.frames
        if frames:
            batches = stft(self._waiting[: (frames + 1) * hop], channels, onsets.framing)
            self._listen(np.concatenate(list(batches), axis=-1)[..., 1:-1])
            self._waiting = self._waiting[frames * hop :]
        return [
            Talker(
                path.number,
                self.grid.symmetry.fold(path.direction[None])[0],
                10 * math.log10(path.power + 1e-30),
                path.heard - path.born,
                self._time - path.heard,
            )
            for path in sorted(self.paths, key=lambda path: -path.power)
            if path.number
        ]

    def _listen(self, spectra: np.ndarray) -> None:
        onsets = self.onsets
        self.energy += squared_magnitude(spectra).sum(axis=-1, dtype=float)
        if self._are_omnis:  # they all hear the same power, so any difference is their gains'
            levels = self.energy[onsets.bins].sum(axis=0) + 1e-300
            spectra = spectra * np.clip(np.median(levels) / levels, 0.01, 10)[:, None] ** 0.5
        spectra = spectra.astype(np.complex64)
        ballots = onsets.push(spectra)
        x = (onsets.basis @ spectra[onsets.bins]).reshape(
            *onsets.basis.shape[:2], -1, onsets.frames
        )
        for moment, nats in enumerate(evidence(ballots, self._waves)[0]):
            self._time += onsets.seconds
            over = [path for path in self.paths if path.is_over(self._time)]
            self.ended += [path for path in over if path.number and self._remember]
            self.paths = [path for path in self.paths if path not in over]
            for path in self.paths:
                path.advance(onsets.seconds)
            if nats.max() > CLEAR:
                self._assign(nats)
            if self.paths:
                self._measure(x[:, :, moment], ballots.take(slice(moment, moment + 1)))

    def _nearest(self, paths: list[Path]) -> np.ndarray:
        """The indices of their directions on the grid."""
        directions = self.grid.symmetry.fold(
            np.reshape([path.direction for path in paths], (-1, 3))
        )
        return np.argmax(directions @ self.grid.directions.T, axis=1)

    def _top(self, nats: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """The top (3,) of a paraboloid through the evidence around a `peak`."""
        near = np.argpartition(self.grid.directions @ peak, -_AROUND)[-_AROUND:]
        across = np.linalg.svd(peak[None])[2][1:]
        x, y = across @ self.grid.directions[near].T / self.grid.spacing
        terms = np.array([x**0, x, y, x * x, x * y, y * y]).T
        _, *slope, xx, xy, yy = np.linalg.lstsq(terms, nats[near], rcond=1e-6)[0]
        bends, axes = np.linalg.eigh([[-2 * xx, -xy], [-xy, -2 * yy]])
        step = axes @ np.where(bends > 1e-6, np.clip(slope @ axes / (abs(bends) + 1e-9), -1, 1), 0)
        return self.grid.symmetry.fold(normalised(peak + self.grid.spacing * step @ across)[None])[
            0
        ]

    def _assign(self, nats: np.ndarray) -> None:
        """Give each peak of a moment's evidence to a path. Only the highest may start one."""
        free, bearings = list(self.paths), zip(*self.grid.peaks(nats, _BEARINGS), strict=True)
        theirs = dict(zip(self.paths, np.maximum(nats[self._nearest(self.paths)], 0), strict=True))
        for rank, (bearing, height) in enumerate(bearings):
            if height < max(CLEAR, nats.max() / RIVAL):
                break
            bearing = self._top(nats, bearing)
            offsets = self.grid.directions[nats > 0.7 * height] - bearing
            offsets = offsets[np.linalg.norm(offsets, axis=1) < _LOBE]
            lobe = offsets.T @ offsets / max(len(offsets), 1)
            doubt = lobe * (2 * CLEAR / height) + self._least_doubt
            owners = [
                path
                for path in free
                if path.may_be_at(bearing, doubt, self._time)
                or (not rank and height < CLEAR + RIVAL * theirs[path])
                or np.linalg.norm(self._resolved @ (path.direction - bearing)) < _SAME
            ]
            owners = [path for path in owners if path.number] or owners
            if owners:
                path = max(owners, key=lambda path: path.likelihood(bearing, doubt))
                free.remove(path)
                if len(owners) == 1:
                    path.allow_turn(bearing, doubt, self._time)
                else:  # while two cross, their peaks blend, so each keeps its course
                    apart = np.array([each.direction for each in owners]) - path.direction
                    doubt = _BLENDED * (doubt + apart.T @ apart / 4)
                path.correct(bearing, doubt)
            elif not rank:
                path = Path(self._time, bearing, doubt)
                self.paths.append(path)
            if not rank and np.linalg.norm(path.direction - bearing) < _LOBE:
                path.heard = self._time
                path.merit += math.sqrt(height - CLEAR)
                if not path.number and path.merit > _BELIEVED:
                    path.number = self._count = self._count + 1

    def _measure(self, x: np.ndarray, ballots: Ballots) -> None:
        """Each path's power in the frames `x` (F, N, T), at the frequencies that it fits best."""
        waves = self._waves[..., self._nearest(self.paths)]
        real, imaginary, squares = np.split(waves, 3, axis=1)
        # In this basis diffuse sound and noise lie on the diagonal, so most of that is left out.
        along = squared_magnitude((real - 1j * imaginary).mT @ x).mean(axis=-1)
        along -= 0.9 * np.sum(squares * squared_magnitude(x).mean(axis=-1, keepdims=True), axis=1)
        along /= squares.sum(axis=1) ** 2 - 0.9 * np.sum(squares**2, axis=1) + 1e-20
        fits = ballots.fits(waves)[:, 0] * [1 if path.number else 0.1 for path in self.paths]
        powers = np.bincount(
            fits.argmax(axis=1), along[np.arange(len(x)), fits.argmax(axis=1)], len(self.paths)
        )
        powers = np.maximum(powers, 0) * self.onsets.stride * self.onsets.framing.bin_power
        for path, power in zip(self.paths, powers, strict=True):
            path.power += (power - path.power) * (1 - math.exp(-self.onsets.seconds / _LEVEL))
            if self._remember:
                path.record(self._time, power)
