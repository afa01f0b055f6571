"""Following sources as their sound comes in, block by block."""

import copy
import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import checked_audio
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import decibels, floored
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.localisation.evidence import CLEAR, RIVAL, likelihoods
from jaxbeam.localisation.onsets import Moments, OnsetSnapshots
from jaxbeam.localisation.paths import Course, Path
from jaxbeam.localisation.scanner import Scanner

# Set on simulated walkers in rooms, with other seeds than experiments/tracking.py reports.
_BEARINGS = 3  # in a moment, at the most
_LOBE, _TOP = math.radians(40), 0.7  # the widest peak, and the share of its height that bounds it
_BLENDED = 20.0  # how much larger the error is of a bearing that two sources may share
_CROSSING = math.radians(25)  # within which one may hide another
_FINEST, _ROUGH = np.radians([1.5, 8])  # a bearing's least error; that across a flat array
_SAME = 0.15  # between a source and its image in the ceiling, as a small flat array hears them
_BELIEVED = 6.0  # the merit of a source: a few clear moments, or one very clear one
_WEAK_CLAIM = 0.1  # of a path not yet believed to a bin, and of each lower bearing to a path
_KEPT, _FAINT = 0.97, 0.5  # of lively evidence, for each moment; and the nats that must add to it
_TRIMMED = 0.9  # of the diagonal, in a path's power
_LEVEL = 0.25  # seconds over which a present level is averaged


class _Bearing(NamedTuple):
    """A peak of one moment's evidence."""

    direction: np.ndarray  # (3,)
    error: np.ndarray  # (3, 3) its covariance
    height: float  # nats


@dataclasses.dataclass(frozen=True, eq=False)
class Present:
    """A source as it is now.

    Attributes:
        number: Its own for as long as it is followed, from 1.
        direction: (3,) a unit vector.
        level: In dB, over the last quarter of a second.
        is_talker: Whether it rises and falls as speech does.
        silence: The seconds since its last lively sound.
        channel: In a live separation, the index of its output channel, if it has one.
    """

    number: int
    direction: np.ndarray
    level: float
    is_talker: bool
    silence: float
    channel: int | None = None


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
        self.scanner = Scanner(mics, rate, band, sound_speed)
        self._again = functools.partial(Tracker, rate=rate, band=band, sound_speed=sound_speed)
        self.onsets, self.grid = self.scanner.onsets, self.scanner.grid
        self.block_size = self.scanner.block_size
        self._resolved = self.grid.symmetry.resolved(3)
        self._least_error = _FINEST**2 * np.eye(3) + _ROUGH**2 * (np.eye(3) - self._resolved)
        self._lately = np.zeros(len(self.grid.directions))
        self.paths: list[Path] = []
        self.ended: list[Path] = []
        self._time, self._count, self._remember = 0.0, 0, remember
        # Whatever is compiled or imported on first use must be so before the audio starts.
        from scipy.optimize import linear_sum_assignment

        self._match = linear_sum_assignment
        for moments in 1, 16:
            ones = np.ones((len(self.onsets.k), moments, len(mics)), "f")
            self.scanner.nats(OnsetSnapshots(0j * ones, ones, ones[..., 0]))

    def copied(self) -> "Tracker":
        """One that goes on by itself, unless it is to `remember`."""
        twin = copy.copy(self)
        twin.onsets, twin.paths = copy.copy(self.onsets), [*map(copy.copy, self.paths)]
        return twin

    def on(self, mics: Microphones) -> "Tracker":
        """A new one for other microphones, which gives no number twice."""
        tracker = self._again(mics)
        tracker._count = self._count
        return tracker

    def push(self, block: Any) -> list[Present]:
        """Take any number of samples (n, N); returns the sources present, loudest first."""
        samples = checked_audio(np.asarray(block), self.onsets.energy.shape[1])
        moments = self.onsets.push(samples)
        self.follow(moments, self.scanner.nats(moments.lively))
        return [
            Present(
                path.number,
                self.grid.symmetry.fold(path.direction[None])[0],
                float(decibels(path.power)),
                path.is_talker,
                self._time - path.spoke,
            )
            for path in sorted(self.paths, key=lambda path: -path.power)
            if path.number
        ]

    def follow(self, moments: Moments, lively: np.ndarray) -> None:
        """Move on through the next `moments`, given the evidence (S, Q) of their `lively` part."""
        snapshots = moments.snapshots
        for moment, plain in enumerate(self.scanner.nats(snapshots)):
            self._time, spoken = float(moments.times[moment]), self._spoken(lively[moment])
            nats = plain if spoken is None else spoken
            over = [path for path in self.paths if path.is_over(self._time)]
            for path in over:
                if path.number and self._remember:
                    path.settle()
                    self.ended.append(path)
            self.paths = [path for path in self.paths if path not in over]
            for path in self.paths:
                path.advance(self.onsets.seconds, self._time, self._has_neighbour(path, _CROSSING))
            if bearings := self._bearings(nats):
                owner = self._assign(bearings, nats, spoken is not None)
                if owner and spoken is not None:
                    owner.add_syllable(self._time, moments.powers[moment])
                if owner and not owner.number and (owner.merit > _BELIEVED or owner.is_talker):
                    owner.number = self._count = self._count + 1
            if self.paths:
                one = snapshots.take(slice(moment, moment + 1))
                self._measure(moments.spectra[:, :, moment], one)

    def courses(self) -> list[Course]:
        """Of all the sources that it remembers, in the order in which they began."""
        paths = sorted(self.ended + self.paths, key=lambda path: path.born)
        courses, fold = [path.smoothed() for path in paths if path.number], self.grid.symmetry.fold
        return [course._replace(directions=fold(course.directions)) for course in courses]

    def _spoken(self, lively: np.ndarray) -> np.ndarray | None:
        """A moment's lively evidence if it is clear; made so, if the last second's bears it out.

        Whoever speaks beside a motor shows only there.
        """
        self._lately = _KEPT * self._lately + lively * CLEAR / max(lively.max(), CLEAR)
        if (height := lively.max()) > CLEAR:
            return lively
        is_borne_out = height > _FAINT and self._lately[lively.argmax()] > CLEAR
        is_masked = any(path.is_steady for path in self.paths)
        return lively * (CLEAR + height) / height if is_borne_out and is_masked else None

    def _has_neighbour(self, path: Path, angle: float) -> bool:
        others = (each for each in self.paths if each.number and each is not path)
        return any(each.direction @ path.direction > math.cos(angle) for each in others)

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
        """The probability (P,) that each path owns `bearing`; some `explains` (P,) its sound."""
        direction, error, _ = bearing
        may_own = np.array(
            [
                path.may_be_at(direction, error, self._time, does)
                or np.linalg.norm(self._resolved @ (path.direction - direction)) < _SAME
                for path, does in zip(self.paths, explains, strict=True)
            ],
            bool,
        )
        is_believed = np.array([path.number for path in self.paths], bool)
        may_own &= is_believed | ~np.any(may_own & is_believed)
        claims = may_own * [path.likelihood(direction, error) for path in self.paths]
        return claims / floored(claims.sum())

    def _assign(self, bearings: list[_Bearing], nats: np.ndarray, is_spoken: bool) -> Path | None:
        """Match the bearings to the paths, the higher first; returns the path of the highest.

        Only that one may start a path, and not if a path explains it nearly as well.
        """
        top = bearings[0]
        explains = top.height < CLEAR + RIVAL * np.maximum(nats[self._on_grid()], 0)
        if is_spoken:  # a steady source has no lively echoes, and one moment may be an echo
            explains &= np.array([p.number > 0 and not p.is_steady for p in self.paths], bool)
        claims = np.array([self._claims(each, explains & (each is top)) for each in bearings])
        # Each bearing's claims count for far more than the next one's.
        claims *= _WEAK_CLAIM ** (2 * np.arange(len(bearings)))[:, None]
        owner = None
        for row, column in zip(*self._match(claims, maximize=True), strict=True):
            if not claims[row, column]:
                continue
            (direction, error, _), path = bearings[row], self.paths[column]
            if np.count_nonzero(claims[row]) > 1:  # while two cross, each keeps its course
                error = _BLENDED * error
            elif not self._has_neighbour(path, _LOBE):  # or a blend would pass for a turn
                path.allow_turn(direction, error, self._time)
            path.correct(direction, error)
            claims[:, column] = 0
            if row == 0:
                owner = path
        if owner is None:
            if explains.any():
                return None
            self.paths.append(owner := Path(self._time, top.direction, top.error))
        owner.heard, owner.bearing = self._time, top.direction
        owner.merit += math.sqrt(top.height - CLEAR)
        return owner

    def _measure(self, x: np.ndarray, snapshots: OnsetSnapshots) -> None:
        """Each path's power in the frames `x` (F, N, T), at the frequencies that it fits best."""
        waves = np.asarray(self.scanner.waves)[..., self._on_grid()]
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
