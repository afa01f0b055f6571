"""The moments at which sounds begin.

An echo comes after its source, so a rise in power is direct sound. In each moment, each frequency
keeps one snapshot of the channels: its frame that rises most above the recent past.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxbeam.audio.samples import dc_offsets
from jaxbeam.audio.stft import SHORTEST_FRAME, Framing, crossing_time
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import wavenumber
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.localisation.band import BINS, frame_seconds
from jaxbeam.model.covariance import MISMATCH
from jaxbeam.model.whitening import diffuse_modes

# Set on mixtures in room7 other than the eight scenes, and on simulated rooms.
_FRAME, _MOMENT = 0.008, 0.032  # seconds
_RECENT, _BACKGROUND = 0.04, 0.25  # seconds, of the two memories
_NOISE = 0.3  # beside a diffuse field, in the whitening under which a rise is measured
_MOST_MOMENTS = 512  # that a whole recording is judged by
# Set on drawn meetings, from seed 1000 up.
_LULL = 48  # moments, within which speech falls to the floor of steady sound
_CHANCE = 4.0  # what steady sound reaches, over its least power in that time
_VOWELS = 400.0, 1500.0  # Hz: above wind and rumble, a voice has most of its power there
_HIDDEN = 0.25  # of steady sound there, which may be vowels under it
VOICED = 0.075  # the `vowel_share` that any voice has, even through a thin microphone


class OnsetSnapshots(NamedTuple):
    """One frame x for each of F frequencies in each of S moments, whitened by a diagonal D."""

    vectors: Any  # (F, S, N) D x / √(xᴴ D x)
    metric: Any  # (F, S, N) the diagonal of D
    weight: Any  # (F, S) from 0 to 1: how clearly it rises

    def take(self, moments: np.ndarray | slice) -> "OnsetSnapshots":
        return OnsetSnapshots(*(field[:, moments] for field in self))


class Moments(NamedTuple):
    """What S moments hold."""

    times: np.ndarray  # (S,) seconds, of their middles
    snapshots: OnsetSnapshots
    spectra: np.ndarray  # (F, N, S, frames) of the modes
    liveliness: np.ndarray  # (F, S) from 0 to 1: how far each snapshot stands above steady sound
    powers: np.ndarray  # (S, 2) that lively power: where vowels have theirs, and above

    @property
    def lively(self) -> OnsetSnapshots:
        """The snapshots, without those that steady sound gives by chance."""
        return self.snapshots._replace(weight=self.snapshots.weight * self.liveliness)

    @property
    def steady(self) -> OnsetSnapshots:
        """Only those."""
        return self.snapshots._replace(weight=self.snapshots.weight * (self.liveliness == 0))


def vowel_share(powers: np.ndarray) -> float:
    """Of a sum (2,) of `Moments.powers`: near 0 for birds, and from 0.2 up for voices."""
    return float(powers[0] / floored(powers.sum()))


class OnsetDetector:
    """Turns audio into snapshots, in order, remembering only the recent past.

    Snapshots are of the `DiffuseModes`. There, dividing by the recent power whitens any mixture of
    a diffuse field and the microphones' own noise. It changes no array in place, so a shallow copy
    can go on by itself.
    """

    def __init__(
        self, mics: Microphones, rate: float, band: tuple[float, float], sound_speed: float
    ) -> None:
        seconds = frame_seconds(_FRAME, crossing_time(mics, sound_speed), band)
        self.band, self.framing = band, Framing(2 * round(max(seconds * rate, SHORTEST_FRAME) / 2))
        self.frames = max(round(_MOMENT * rate / self.framing.hop), 2)  # in a moment
        self.seconds = self.frames * self.framing.hop / rate
        self._first = (self.seconds + self.framing.hop / rate) / 2
        hertz = self.framing.frequencies(rate)
        first, last = np.clip(np.searchsorted(hertz, band), 1, len(hertz) - 2)
        self.stride = math.ceil((last + 1 - first) / BINS)
        self.bins = np.arange(first, last + 1, self.stride)
        self.hertz, self.k = hertz[self.bins], wavenumber(hertz[self.bins], sound_speed)
        self.manifold = ArrayManifold(mics, self.k[-1], BINS)
        self.modes = diffuse_modes(self.manifold.coherence(self.k))
        self.energy = np.zeros((len(hertz), len(mics)))  # so far, in each bin
        self._waiting = np.zeros((0, len(mics)), np.float32)
        self._recent, self._background = np.zeros(len(self.k)), np.zeros((len(self.k), len(mics)))
        self._lulls = np.zeros((len(self.k), 0))  # the last moments' powers
        self._moments, self._sums = 0, np.zeros((2, len(hertz)))  # of log power, and of power

    def push(self, block: np.ndarray) -> Moments:
        """The moments that `block` (n, N) completes."""
        spectra = self._levelled(self._whole_moments(block))
        x = self.modes.rows @ spectra[self.bins]
        powers, everywhere = squared_magnitude(x), squared_magnitude(spectra).sum(1, dtype=float)
        moments = (spectra.shape[-1] // self.frames, self.frames)
        level = floored(everywhere.reshape(len(spectra), *moments).mean(axis=-1))
        times = self._first + self.seconds * (self._moments + np.arange(moments[0]))
        self._moments += moments[0]
        self._sums = self._sums + np.array([np.log(level).sum(axis=1), level.sum(axis=1)])

        emphasis = squared_magnitude(self.modes.whitener(_NOISE)).sum(axis=-1)
        power = (emphasis[:, None] @ powers)[:, 0].astype(float)
        recent = _smoothed(power.T, self._recent, self.seconds / self.frames / _RECENT)
        own = floored(everywhere[self.bins], everywhere.max(axis=0))
        leaked = self.framing.leakage(everywhere, self.bins) / own
        rise = (power / floored(power + recent[:-1].T)) ** 4 / (1 + leaked**4)

        x, powers, rise = (each.reshape(*each.shape[:-1], *moments) for each in (x, powers, rise))
        mean = powers.mean(axis=-1).transpose(2, 0, 1)
        past = _smoothed(mean, self._background, self.seconds / _BACKGROUND)
        self._recent, self._background, past = recent[-1], past[-1], past[1:].swapaxes(0, 1)
        metric = 1 / (past / floored(past.mean(axis=-1, keepdims=True)) + MISMATCH)
        best = np.take_along_axis(x, rise.argmax(axis=-1)[:, None, :, None], -1)[..., 0].mT
        length = np.sqrt(floored(np.sum(metric * squared_magnitude(best), axis=-1, keepdims=True)))
        vectors = (metric * best / length).astype(np.complex64)
        snapshots = OnsetSnapshots(vectors, metric.astype("f"), rise.max(axis=-1).astype("f"))
        liveliness = self._liveliness(power.reshape(len(power), *moments).mean(axis=-1))
        bands = np.digitize(self.hertz, _VOWELS)[:, None] == [1, 2]
        shares = np.maximum(liveliness, _HIDDEN * bands[:, :1])
        return Moments(times, snapshots, x, liveliness, (shares * level[self.bins]).T @ bands)

    def steadiness(self) -> np.ndarray:
        """Each bin's geometric mean power over its plain mean so far: 1 if it is steady."""
        logs, total = self._sums / max(self._moments, 1)
        return np.exp(logs) / total if self._moments else np.ones_like(total)

    def _liveliness(self, powers: np.ndarray) -> np.ndarray:
        """How far `powers` (F, S) stand above the least of the last 1.5 s, which is steady."""
        if not powers.size:
            return powers.astype("f")
        past = np.hstack([self._lulls, powers])
        self._lulls = past[:, -_LULL:]
        past = np.pad(past, ((0, 0), (_LULL + powers.shape[1] - past.shape[1], 0)), "edge")
        smooth = sliding_window_view(past, 3, axis=1).mean(axis=-1)
        floor = sliding_window_view(smooth, _LULL - 1, axis=1).min(axis=-1)
        return (np.maximum(powers - _CHANCE * floor, 0) / floored(powers)).astype("f")

    def _whole_moments(self, block: np.ndarray) -> np.ndarray:
        samples, hop = np.concatenate([self._waiting, block]), self.framing.hop
        frames = max(len(samples) // hop - 1, 0) // self.frames * self.frames
        samples, self._waiting = samples[: (frames + 1) * hop], samples[frames * hop :]
        return self.framing.spectra(samples - dc_offsets(samples) if frames else samples)

    def _levelled(self, spectra: np.ndarray) -> np.ndarray:
        self.energy = self.energy + squared_magnitude(spectra).sum(axis=-1, dtype=float)
        if self.manifold.are_omnis:
            spectra = spectra / channel_gains(self.energy[None, self.bins].sum(axis=1))[:, None]
        return spectra.astype(np.complex64)


def _smoothed(values: np.ndarray, state: np.ndarray, step: float) -> np.ndarray:
    """The `state` (...), then its value after each of `values` (T, ...), `step` memories apart."""
    states, share = [state], 1 - math.exp(-step)
    for value in values:
        states.append(states[-1] + share * (value - states[-1]))
    return np.array(states)


class LiveliestMoments:
    """Keeps the moments that rise most, give or take a random factor, liveliest first."""

    def __init__(self) -> None:
        self._kept: list[OnsetSnapshots] = []
        self._rng, self._priority = np.random.default_rng(0), np.zeros(0)

    @property
    def snapshots(self) -> OnsetSnapshots:
        return self._kept[0]

    def add(self, new: OnsetSnapshots) -> None:
        rises = np.sum(new.weight**2, axis=0)
        priority = np.append(self._priority, rises * self._rng.uniform(1, 2, len(rises)))
        order = np.argsort(-priority)[:_MOST_MOMENTS]
        fields = (np.concatenate(each, axis=1) for each in zip(*self._kept, new, strict=True))
        self._kept, self._priority = [OnsetSnapshots(*fields).take(order)], priority[order]
