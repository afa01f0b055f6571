"""The directions in which sounds begin, moment by moment.

An echo comes after its source, so a rise in power is direct sound. In each moment, each frequency
casts one ballot: its frame that rises most above the recent past.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.kernel import response
from jaxbeam.localisation.listener import BINS, Listener, leakage

SPEECH = 8000.0  # Hz; above it talkers say little, and models of real microphones are poor
CLEAR = 3.0  # nats of evidence in one moment, which chance seldom gives
RIVAL = 2.0  # a moment's own source has this many times the evidence of any other
_FRAME, _MOMENT = 0.008, 0.032  # seconds
_RECENT, _BACKGROUND = 0.04, 0.25  # seconds, of the two memories
_MISMATCH = 0.02  # the misfit of a real microphone to its model
_BLUR = 0.1  # the misfit of a good ballot to its source
_STRAY = 2.0  # ballots that are for something else, for each one that is for a moment's source
_CACHED = 2**15  # numbers that are worked on at once


class Ballots(NamedTuple):
    """One whitened frame for each of F frequencies in each of S moments."""

    vectors: np.ndarray  # (F, S, N) D x / √(xᴴ D x)
    metric: np.ndarray  # (F, S, N) the diagonal of D
    weight: np.ndarray  # (F, S) from 0 to 1

    def take(self, moments: np.ndarray | slice) -> "Ballots":
        return Ballots(*(field[:, moments] for field in self))

    def fits(self, waves: np.ndarray, at: int | slice = slice(None)) -> np.ndarray:
        """The likelihood (..., S, Q) of each ballot if it came along `split` waves.

        It is that of a complex angular Gaussian in 6 or 12 dimensions, up to a factor.
        """
        x, y, count = self.vectors[at].real, self.vectors[at].imag, self.vectors.shape[-1]
        inner = np.square(np.concatenate([x, y], -1) @ waves[..., : 2 * count, :])
        inner += np.square(np.concatenate([-y, x], -1) @ waves[..., : 2 * count, :])
        length = self.metric[at] @ waves[..., 2 * count :, :]
        fits = length / ((1 + _BLUR) * length - inner)
        fits = np.square(fits * np.square(fits))
        return fits if count < 12 else np.square(fits)

    def support(
        self, fits: np.ndarray, usual: np.ndarray, at: int | slice = slice(None)
    ) -> np.ndarray:
        """Each ballot's log likelihood ratio for a source, given its `usual` fit (..., S)."""
        ratio = fits * (1 / (1 + _STRAY) / usual[..., None]) + _STRAY / (1 + _STRAY)
        return self.weight[at][..., None] * np.log(ratio)


def split(waves: np.ndarray) -> np.ndarray:
    """Responses (F, N, Q) as real parts, imaginary parts and squares (F, 3 N, Q), for speed."""
    return np.concatenate([waves.real, waves.imag, squared_magnitude(waves) + 1e-20], axis=1)


def evidence(ballots: Ballots, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nats (S, Q) for a source along each of some `split` waves, which cover all directions.

    Also each ballot's mean fit (F, S). So a ballot in the bass, or an aliased one, says little.
    """
    (bins, moments), count = ballots.weight.shape, waves.shape[-1]
    total, usual = np.zeros((moments, count), np.float32), np.zeros((bins, moments), np.float32)
    rows = max(_CACHED // count, 8)
    step = max(_CACHED // (count * min(rows, max(moments, 1))), 1)
    for first in range(0, moments, rows):
        some = slice(first, first + rows)
        part = ballots.take(some)
        for at in (slice(start, start + step) for start in range(0, bins, step)):
            fits = part.fits(waves[at], at)
            usual[at, some] = fits.mean(axis=-1)
            total[some] += part.support(fits, usual[at, some], at).sum(axis=0)
    return total, usual


def evidence_over(
    directions: np.ndarray,
    ballots: Ballots,
    listener: Listener,
    hertz: np.ndarray,
    basis: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`evidence` over a grid too large to hold at once, for ballots in a `basis` (F, N, N)."""
    size = min(max(2**23 // (len(listener.mics) * len(directions)), 1), 16)
    k, total, usual = listener.wavenumbers(hertz), np.float32(0), []
    for at in (slice(start, start + size) for start in range(0, len(k), size)):
        heard = response(listener.mics, np.resize(k[at], size), directions.astype(np.float32))
        waves = split(basis[at] @ np.asarray(heard)[: len(k[at])])
        nats, mean = evidence(Ballots(*(field[at] for field in ballots)), waves)
        total = total + nats
        usual.append(mean)
    return np.asarray(total), np.concatenate(usual)


class Onsets:
    """Turns spectra into ballots, in order, remembering only the recent past.

    Ballots are in the `basis` in which both a diffuse field and the microphones' own noise are
    uncorrelated. There, dividing by the recent power whitens any mixture of the two.
    """

    def __init__(
        self, listener: Listener, rate: float, band: tuple[float, float], longest: float = math.inf
    ) -> None:
        seconds = listener.frame_seconds(_FRAME, band)
        self.framing = Framing(2 * round(min(max(seconds * rate, 32), longest) / 2))
        self.frames = max(round(_MOMENT * rate / self.framing.hop), 2)  # in a moment
        self.seconds = self.frames * self.framing.hop / rate
        hertz = self.framing.frequencies(rate)
        first, last = np.clip(np.searchsorted(hertz, band), 1, len(hertz) - 2)
        self.stride = math.ceil((last + 1 - first) / BINS)
        self.bins = np.arange(first, last + 1, self.stride)
        self.hertz = hertz[self.bins]
        diffuse, vectors = np.linalg.eigh(listener.coherence(self.hertz))
        self.basis = np.ascontiguousarray(vectors.conj().mT)
        self._emphasis = 1 / (diffuse / (diffuse.mean(axis=1, keepdims=True) + 1e-30) + 0.3)
        self._recent = np.zeros((len(self.bins), 1))
        self._background = np.zeros((len(self.bins), 1, len(listener.mics)))

    def push(self, spectra: np.ndarray) -> Ballots:
        """The ballots of `spectra` (all bins, N, S moments' frames)."""
        from scipy.signal import lfilter

        x = self.basis @ spectra[self.bins]
        powers = squared_magnitude(x)
        power = (self._emphasis[:, None] @ powers)[:, 0]
        keep = math.exp(-self.seconds / self.frames / _RECENT)
        recent, self._recent = lfilter([0, 1 - keep], [1, -keep], power, zi=self._recent)
        everywhere = squared_magnitude(spectra).sum(axis=1)
        leaked = leakage(everywhere, self.bins) / (everywhere[self.bins] + 1e-30)
        rise = (power / (power + recent + 1e-30)) ** 4 / (1 + leaked.astype(float) ** 4)

        shape = *x.shape[:2], -1, self.frames
        keep = math.exp(-self.seconds / _BACKGROUND)
        mean = powers.reshape(shape).mean(axis=-1).mT
        past, self._background = lfilter([1 - keep], [1, -keep], mean, 1, self._background)
        metric = 1 / (past / (past.mean(axis=-1, keepdims=True) + 1e-300) + _MISMATCH)
        rise = rise.reshape(len(x), -1, self.frames)
        best = np.take_along_axis(x.reshape(shape), rise.argmax(-1)[:, None, :, None], -1)[
            ..., 0
        ].mT
        length = np.sqrt(np.sum(metric * squared_magnitude(best), axis=-1, keepdims=True))
        vectors = (metric * best / (length + 1e-30)).astype(np.complex64)
        return Ballots(vectors, metric.astype(np.float32), rise.max(-1).astype(np.float32))
