"""The covariance of a whole recording: its steady sources, their levels, and which are echoes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.samples import blocks_of
from jaxbeam.audio.stft import Framing, fitting_length, frame_length
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.learn.powers import BACKGROUND, Band, along, fit_powers, modelled, whiten
from jaxbeam.learn.search import Grid
from jaxbeam.localisation.listener import BINS, Listener, leakage
from jaxbeam.localisation.onsets import SPEECH, Ballots, evidence_over

_FRAME = 0.03  # seconds, so that a source and its early echoes share a frame
_MISMATCH = 0.02  # the misfit of a real microphone to its model
_WEAKER = 0.8  # an echo's power over its source's, at the most
_TONE = 20.0  # its power over that of the bins around it; and the bins that it counts for
_COMPONENTS = 6  # of each covariance, whose maps suggest directions


class Survey:
    """One pass over a recording, in constant memory. It leaves `listener` the live channels."""

    def __init__(
        self, audio: Any, listener: Listener, rate: float, band: tuple[float, float]
    ) -> None:
        self.framing = framing = _framing(audio, listener, rate, band)
        lowest = min(4 * rate / framing.length, 2 / listener.frame_seconds(0.016, band))
        bins, mics = (
            framing.bins(rate, (band[0] or min(lowest, band[1] / 4), band[1])),
            listener.mics,
        )
        heard = measure_csm(audio, len(mics), framing, bins)
        channels = heard.power[bins].mean(axis=0)
        self.live = live = live_channels(channels, mics, "locating")
        typical = np.median(channels[live]) or channels.mean()
        # Omnis in the open all hear the same power, so any difference is their gains'.
        self.gains = (
            channels[live] if mics.directivity is None else np.full(len(live), typical)
        ) ** -0.5
        matrices = heard.matrices[:, live[:, None], live] * np.outer(self.gains, self.gains)
        self.matrices, self.frames = matrices.astype(np.complex64), heard.frames
        self.seconds = framing.length / rate
        self.spectrum = heard.power.sum(axis=1)
        self.centres, self.power = bins * rate / framing.length, self.spectrum[bins]
        self.hertz = (bins + heard.offsets) * rate / framing.length  # for a tone this matters
        self.is_own = self.power > leakage(self.spectrum, bins)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(self.spectrum, 8, "reflect"), 17)
        self.is_tone = self.power > _TONE * np.median(around[bins], axis=1)
        self.unit, self._listener = typical * framing.bin_power, listener
        listener.keep(live, float(self.hertz.max()))

    def mean_squares(self, directions: np.ndarray) -> np.ndarray:
        """Of each source's direct sound (J,) at an omni."""
        total = np.zeros(len(directions))
        for start in range(0, len(self.hertz) if len(total) else 0, BINS):
            hertz = self.hertz[start : start + BINS]
            band = Band(self.matrices[start : start + BINS], self._listener.coherence(hertz))
            total += fit_powers(band, self._listener.waves(hertz, directions))[:, BACKGROUND:].sum(
                0
            )
        return total * self.unit

    def telling_rows(self, top: float) -> np.ndarray:
        """A spread of the bins up to `top` Hz, favouring those in which the channels agree."""
        matrices = self.matrices[self.centres <= max(top, self.centres[0])]
        rows, traces = np.arange(len(matrices)), np.einsum("fnn->f", matrices).real + 1e-30
        purity = squared_magnitude(matrices / traces[:, None, None]).sum(axis=(1, 2))
        luck = 1 / ((rows + 1) * (math.sqrt(5) - 1) / 2 % 1)
        priority = (purity - 1 / len(self.live) + 0.05) * luck
        priority *= self.is_own[rows] / (1 + (self.hertz[rows] / SPEECH) ** 4)
        priority[self.is_tone[rows]] *= _TONE
        return np.sort(np.argsort(-priority)[: max(min(2 * BINS, np.sum(priority > 0)), 1)])


def _framing(audio: Any, listener: Listener, rate: float, band: tuple[float, float]) -> Framing:
    frame = frame_length(rate, listener.frame_seconds(_FRAME, band))
    head = len(next(blocks_of(audio, len(listener.mics), 8 * frame), ()))
    return Framing(fitting_length(frame, 8, head, listener.crossing * rate, "locate sources"))


class Steady:
    """Some rows of a survey, explained by plane waves, a diffuse field and noise."""

    def __init__(
        self,
        survey: Survey,
        rows: np.ndarray,
        steadiness: np.ndarray,
        listener: Listener,
        grid: Grid,
    ) -> None:
        self.hertz, self._listener, matrices = survey.hertz[rows], listener, survey.matrices[rows]
        scale = np.einsum("fnn->f", matrices).real / len(survey.live) + 1e-30
        floor = _MISMATCH * np.eye(len(survey.live), dtype=np.float32)
        self._band = Band(matrices / scale[:, None, None] + floor, listener.coherence(self.hertz))
        self._chance, self._frame = 1 + 2 / math.sqrt(survey.frames), survey.seconds
        self._worth = np.where(survey.is_tone[rows], _TONE, 1)
        self._steadiness, self.maps = steadiness**4, self._maps(grid.directions)

    def _maps(self, directions: np.ndarray) -> np.ndarray:
        """The evidence (C, Q) for `directions` in each of the strongest components."""
        powers, vectors = np.linalg.eigh(self._band.covariance)
        count = min(_COMPONENTS, powers.shape[1] - 1)
        strong, vectors = powers[:, : -count - 1 : -1], vectors.mT[:, : -count - 1 : -1]
        weight = (
            self._worth[:, None]
            * (1 - np.minimum(np.median(powers, axis=1, keepdims=True) / strong, 1)) ** 2
        )
        ballots = Ballots(vectors, np.ones(vectors.shape, np.float32), weight.astype(np.float32))
        same = np.broadcast_to(
            np.eye(powers.shape[1], dtype=np.float32), self._band.covariance.shape
        )
        return evidence_over(directions, ballots, self._listener, self.hertz, same)[0]

    def _fit(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        waves = self._listener.waves(self.hertz, directions)
        powers = fit_powers(self._band, waves).astype(np.float32)
        powers[:, 0] = np.maximum(powers[:, 0], _MISMATCH)
        return waves, powers

    def gain(
        self, directions: np.ndarray, without: int | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """What a source at each of (Q, 3) would add to those in `directions`, less one `without`.

        An echo is weaker than its source and than all the reverberation, so a frequency counts as
        far as the newcomer rivals either; where sound comes and goes, it must outdo both.
        """
        waves, powers = self._fit(directions)
        if without is not None:
            powers[:, BACKGROUND + without] = 0
            powers[self._worth > 1, 1] = 0  # a tone's echoes are not diffuse
        state = whiten(self._band.covariance, modelled(self._band.coherence, waves, powers))
        strongest = powers[:, BACKGROUND:].max(axis=1, initial=0, keepdims=True)
        rest = powers[:, :BACKGROUND].sum(axis=1, keepdims=True) * bool(len(directions))

        def at(trials: np.ndarray) -> np.ndarray:
            found, expected = along(state, self._listener.waves(self.hertz, trials))
            ratio = np.maximum(found / expected / self._chance, 1)
            nats, power = np.log(ratio - np.log(ratio)), (ratio - 1) / expected + 1e-30
            if without is not None:
                return (self._steadiness + 0.01) * self._worth @ nats
            steady = self._steadiness[:, None] * power / (power + np.minimum(strongest, rest))
            lead = power / (power + 2 * strongest + rest)
            return self._worth @ (np.maximum(steady, lead**4) * nats)

        return at

    def is_lone_tone(self, direction: np.ndarray) -> bool:
        """Whether one wave explains a tone, though it be too low to tell from diffuse sound."""
        powers = self._fit(direction[None])[1][self._worth > 1]
        return bool(np.any(powers[:, -1] > powers[:, :-1].sum(axis=1)))

    def copied(self, directions: np.ndarray) -> float:
        """How much of the last source, up to about 1, is a delayed copy of a stronger one.

        A copy leaves a cross term in the covariance, whose phase turns evenly with frequency.
        """
        waves, powers = self._fit(directions)
        state = whiten(self._band.covariance, modelled(self._band.coherence, waves, powers))
        white = state.inverse @ (waves * np.sqrt(powers[:, None, BACKGROUND:]))
        last, own = white[..., -1:], squared_magnitude(white).sum(axis=1)
        crossed = (white.conj().mT @ (state.covariance @ last - last))[..., 0]
        whole = own[:, -1] @ np.maximum(own, own[:, -1:]) + 1e-30
        delays = np.arange(0, self._frame / 2, 1 / (4 * self.hertz.max()))
        shares = (
            abs(np.exp(-2j * np.pi * np.outer(delays, self.hertz)) @ crossed).max(axis=0) / whole
        )
        strength = powers[:, BACKGROUND:].sum(axis=0)
        return float(shares[_WEAKER * strength > strength[-1]].max(initial=0))
