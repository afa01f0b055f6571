"""The covariance model of a whole recording: its steady sources, their levels, and their echoes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.csm import CSM, at_unit_power
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.localisation.band import BINS, SPEECH
from jaxbeam.localisation.evidence import evidence_on_grid
from jaxbeam.localisation.onsets import OnsetSnapshots
from jaxbeam.model.covariance import BACKGROUND, DIFFUSE, MISMATCH, NOISE, SOURCES, CovarianceModel
from jaxbeam.model.fitting import LeastSquares, fit_step, whitened

# Set on mixtures in room7 other than the eight scenes, and on simulated rooms.
_WEAKER = 0.8  # an echo's power over its source's, at the most
_TONE, _AROUND = 20.0, 8  # its power over that of so many bins on each side; and what it counts for
_COMPONENTS = 6  # of each CSM, whose maps suggest directions
_IMPURE = 0.05  # the weight of a bin that holds only noise, where one wave has nearly 1
_SLOTS = 8  # for sources, or a multiple of that


class Spectrum(NamedTuple):
    """The CSM of a band's F bins, with the channels levelled."""

    matrices: np.ndarray  # (F, N, N), whose mean diagonals add up to 1
    unit: float  # the mean square, in the audio, of a power of 1
    frames: int
    seconds: float  # of a frame
    centres: np.ndarray  # (F,) in Hz
    hertz: np.ndarray  # (F,) where in each bin its sound lies, which for a tone matters
    power: np.ndarray  # (F,)
    is_own: np.ndarray  # (F,) whether it holds more than leaks into it
    is_tone: np.ndarray  # (F,)

    def telling_rows(self, top: float) -> np.ndarray:
        """A spread of the bins up to `top` Hz, favouring those in which the channels agree.

        The loudest bins would be the room's resonances, and with them the count is less often
        right.
        """
        matrices = at_unit_power(self.matrices[self.centres <= max(top, self.centres[0])])
        rows, purity = np.arange(len(matrices)), squared_magnitude(matrices).mean(axis=(1, 2))
        priority = (purity - 1 / matrices.shape[1] + _IMPURE) * self.is_own[rows]
        priority *= np.where(self.is_tone[rows], _TONE, 1) / (1 + (self.hertz[rows] / SPEECH) ** 4)
        # Multiples of the golden ratio spread the choice more evenly than random draws.
        priority /= (rows + 1) * (1 + math.sqrt(5)) / 2 % 1
        return np.sort(np.argsort(-priority)[: np.clip(np.sum(priority > 0), 1, 2 * BINS)])


def spectrum_of(
    csm: CSM, framing: Framing, bins: np.ndarray, rate: float, are_omnis: bool
) -> Spectrum:
    channels, everywhere = csm.power[bins].sum(axis=0), csm.power.sum(axis=1)
    gains = channel_gains(channels[None]) if are_omnis else np.ones(len(channels))
    level, power = np.mean(channels / gains**2), everywhere[bins]
    padded = np.pad(everywhere, _AROUND, "reflect")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _AROUND + 1)[bins]
    return Spectrum(
        (csm.matrices / (level * np.outer(gains, gains))).astype(np.complex64),
        level * framing.bin_power,
        csm.frames,
        framing.length / rate,
        bins * rate / framing.length,
        (bins + csm.offsets) * rate / framing.length,
        power,
        power > framing.leakage(everywhere, bins),
        power > _TONE * np.median(around, axis=1),
    )


def fitted(csm: np.ndarray, coherence: np.ndarray, responses: np.ndarray) -> CovarianceModel:
    """The model with the powers of least squares, at each frequency on its own."""
    bins, _, count = responses.shape
    slots = np.pad(responses, ((0, 0), (0, 0), (0, _SLOTS * (count // _SLOTS + 1) - count)))
    start, parts = np.zeros((BINS, 2 + slots.shape[2]), np.float32), []
    for rows in np.resize(np.arange(bins), (math.ceil(bins / BINS), BINS)):
        model = CovarianceModel(slots[rows], coherence[rows], start)
        parts.append(fit_step(csm[rows], model, LeastSquares()))
    return CovarianceModel(responses, coherence, np.concatenate(parts)[:bins, : 2 + count])


def mean_squares(
    spectrum: Spectrum, manifold: ArrayManifold, per_hertz: float, directions: np.ndarray
) -> np.ndarray:
    """Of each source's direct sound (J,) at an omni."""
    total = np.zeros(len(directions))
    for start in range(0, len(spectrum.hertz) if len(total) else 0, BINS):
        k, csm = per_hertz * spectrum.hertz[start:][:BINS], spectrum.matrices[start:][:BINS]
        model = fitted(csm, manifold.coherence(k), manifold.responses(k, directions))
        total += model.powers[:, SOURCES].sum(axis=0)
    return total * spectrum.unit


class SteadySources:
    """Some `rows` of a spectrum, explained by plane waves, a diffuse field and noise.

    `steadiness` is each row's, up to 1. `maps` (C, Q) holds the evidence for the grid's
    `directions` in each of the CSM's strongest components.
    """

    def __init__(
        self,
        spectrum: Spectrum,
        rows: np.ndarray,
        steadiness: np.ndarray,
        manifold: ArrayManifold,
        per_hertz: float,
        directions: np.ndarray,
    ) -> None:
        self._hertz, self._manifold = spectrum.hertz[rows], manifold
        self.k, eye = per_hertz * self._hertz, np.eye(len(manifold.mics), dtype=np.float32)
        self._csm = at_unit_power(spectrum.matrices[rows]) + MISMATCH * eye
        self._coherence = manifold.coherence(self.k)
        # Over T frames, the power along any direction is uncertain by 1 / √T.
        self._chance, self._frame = 1 + 2 / math.sqrt(spectrum.frames), spectrum.seconds
        self._is_tone, self._steadiness = spectrum.is_tone[rows], steadiness**4
        self._worth = np.where(self._is_tone, _TONE, 1)
        self.maps = evidence_on_grid(self._components(), manifold, self.k, directions)[0]

    def _components(self) -> OnsetSnapshots:
        """The strongest eigenvectors, weighted by how far they stand above the rest."""
        powers, vectors = np.linalg.eigh(self._csm)
        strongest = slice(None, -min(_COMPONENTS + 1, powers.shape[1]), -1)
        above = 1 - np.minimum(np.median(powers, axis=1, keepdims=True) / powers[:, strongest], 1)
        vectors, weight = vectors.mT[:, strongest], self._worth[:, None] * above**2
        return OnsetSnapshots(vectors, np.ones(vectors.shape, "f"), weight.astype("f"))

    def _fit(self, directions: np.ndarray) -> CovarianceModel:
        model = fitted(self._csm, self._coherence, self._manifold.responses(self.k, directions))
        model.powers[:, NOISE] = np.maximum(model.powers[:, NOISE], MISMATCH)
        return model

    def gain(
        self, directions: np.ndarray, without: int | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """What a source at each of (Q, 3) would add to those in `directions`, less one `without`.

        A wall adds as much likelihood as a talker. But an echo is weaker than its source and than
        all the reverberation, so a frequency counts as far as the newcomer rivals either; where
        sound comes and goes, it must outdo both.
        """
        model = self._fit(directions)
        if without is not None:
            model.powers[:, SOURCES][:, without] = 0
            model.powers[self._is_tone, DIFFUSE] = 0  # a tone's echoes are not diffuse
        white = whitened(self._csm, model)
        strongest = model.powers[:, SOURCES].max(axis=1, initial=0, keepdims=True)
        rest = model.powers[:, BACKGROUND].sum(axis=1, keepdims=True) * bool(len(directions))

        def at(trials: np.ndarray) -> np.ndarray:
            found, expected = white.along(self._manifold.responses(self.k, trials))
            ratio = np.maximum(found / expected / self._chance, 1)
            nats, power = np.log(ratio - np.log(ratio)), floored((ratio - 1) / expected)
            if without is not None:
                return (self._steadiness + MISMATCH / 2) * self._worth @ nats
            steady = self._steadiness[:, None] * power / (power + np.minimum(strongest, rest))
            lead = power / (power + 2 * strongest + rest)
            return self._worth @ (np.maximum(steady, lead**4) * nats)

        return at

    def is_lone_tone(self, direction: np.ndarray) -> bool:
        """Whether one wave explains a tone, though it be too low to tell from diffuse sound."""
        powers = self._fit(direction[None]).powers[self._is_tone]
        return bool(np.any(powers[:, -1] > powers[:, BACKGROUND].sum(axis=1)))

    def copied(self, directions: np.ndarray) -> float:
        """How much of the last source, up to about 1, is a delayed copy of a stronger one.

        A copy leaves a cross term in the CSM, whose phase turns evenly with frequency.
        """
        model = self._fit(directions)
        white, powers = whitened(self._csm, model), model.powers[:, SOURCES]
        sources = white.rows @ (model.responses * np.sqrt(powers[:, None]))
        last, own = sources[..., -1:], squared_magnitude(sources).sum(axis=1)
        crossed = (sources.conj().mT @ (white.csm @ last - last))[..., 0]
        delays = np.arange(0, self._frame / 2, 1 / (4 * self._hertz.max()))
        peaks = abs(np.exp(-2j * np.pi * np.outer(delays, self._hertz)) @ crossed).max(axis=0)
        shares, strength = peaks / floored(own[:, -1] @ np.maximum(own, own[:, -1:])), powers.sum(0)
        return float(shares[_WEAKER * strength > strength[-1]].max(initial=0))
