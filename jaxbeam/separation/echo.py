"""The way from what a device plays to its microphones: a delay, and then a filter.

The filter is learned on frames, which only approximate a convolution. But what it leaves is
computed on samples, so each step mends what the last one's frames cost.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxbeam.audio.bank import FilterBank, apply_filters
from jaxbeam.audio.lagged import fir_of
from jaxbeam.audio.samples import dc_offsets
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored, unit_length
from jaxbeam.localisation.onsets import OnsetSnapshots
from jaxbeam.localisation.scanner import Scanner
from jaxbeam.model.echo import EchoSums, echo_step
from jaxbeam.separation.blocks import HISTORY, framing_at, usable_frames
from jaxbeam.separation.presence import smoothed

LONGEST_DELAY = 0.55  # seconds: half a second of buffers, and the way through the air
# Set on simulated rooms, with other seeds than experiments/live.py reports.
_LAGS, _LEAD = 26, 0.008  # frames of echo, about 0.4 s; and seconds before its first peak
_CLEAR = 10.0  # a delay's match, over that of the usual delay
_MOVED = 2.0  # the same over that of the known delay, after which that is given up
_MEMORY = 1000  # frames of playback, about 16 s
_AUDIBLE = 1.5  # the power before cancelling over that after, from which a loudspeaker is placed
_UNSETTLED = 1.3  # the same for one step, from which much of what is left may still be echo
_MOST_STEPS = 5
_SILENT = 1e-8  # an rms below 24 bits, such as a filter's dying tail, whose square may be 0
_COUNTS = 2  # times that a frame is counted in the memory, since it is also fitted more than once
_SECOND = 0.5  # of the evidence for a channel's loudspeaker, from which it has a second one
_DIRECT = 0.002  # seconds on each side of the first peak that hold no echo of the room


class Echo(NamedTuple):
    """What is known of the way from P playback channels to N microphones."""

    bank: FilterBank  # (taps, P, N), whose latency is `_LEAD`
    sums: EchoSums
    delay: int | None = None  # samples, to the first peak; None until an echo has been heard
    is_settled: bool = True  # unless the last steps took much more away
    is_audible: bool = False  # once it has been much of what was heard

    def of(self, playback: np.ndarray) -> np.ndarray:
        """The echo (n, N) of `playback` (n, P)."""
        return apply_filters(_delayed(playback, self.delay or 0), self.bank)

    def as_bank(self, ahead: int) -> FilterBank:
        """With the delay in it, at one length for any delay, and with a latency of `ahead`."""
        filters, rate = self.bank.filters, self.bank.rate
        padded = np.pad(filters, ((0, ahead + round(LONGEST_DELAY * rate)), (0, 0), (0, 0)))
        shift = ahead + (self.delay or 0) - self.bank.latency
        return FilterBank(_delayed(padded, shift), rate, latency=ahead)

    def directions(self, scanner: Scanner, rows: np.ndarray) -> np.ndarray:
        """(K, 3) toward the loudspeakers that can be heard, as the microphones `rows` have them."""
        if not self.is_audible:
            return np.zeros((0, 3))
        onsets, (lead, rate) = scanner.onsets, (self.bank.latency, self.bank.rate)
        times = (np.arange(2 * lead) - lead) / rate
        waves = np.exp(2j * np.pi * onsets.hertz[:, None] * times - (times / _DIRECT) ** 4)
        direct = np.einsum("ft,tpn->fnp", waves, self.bank.filters[: 2 * lead][..., rows])
        vectors = unit_length((onsets.modes.rows @ direct).mT).astype(np.complex64)
        ones = np.ones(vectors.shape, np.float32)
        nats = scanner.nats(OnsetSnapshots(vectors, ones, ones[..., 0]))
        peaks = [scanner.grid.peaks(each, 2) for each in nats]
        return np.vstack([tops[tall >= _SECOND * tall.max(initial=0)] for tops, tall in peaks])


def no_echo(rate: float, playback: int, microphones: int) -> Echo:
    """Before any sound, for so many channels."""
    framing, lead, size = framing_at(rate), max(round(_LEAD * rate), 1), _LAGS * playback
    taps, bins = lead + (_LAGS - 1) * framing.hop + framing.length, framing.length // 2 + 1
    bank = FilterBank(np.zeros((taps, playback, microphones), np.float32), rate, latency=lead)
    return Echo(bank, EchoSums(np.zeros((bins, size, size), "f"), np.zeros(bins, "f")))


def history_for(rate: float) -> int:
    """The samples of playback whose echo may still sound."""
    return len(no_echo(rate, 1, 1).bank.filters) + round(LONGEST_DELAY * rate)


def learned_echo(
    echo: Echo, audio: np.ndarray, playback: np.ndarray, fresh: int, steps: int, ahead: int
) -> Echo:
    """After so many `steps` or more on `audio` (n, N) and `playback` (n, P).

    Those begin with a `history_for` the rate, and hold so many `fresh` frames. A filter may look
    `ahead` by so many samples of the playback.
    """
    rate, lead = echo.bank.rate, echo.bank.latency
    framing, first = framing_at(rate), history_for(rate)
    audio, playback = (each - dc_offsets(each) for each in (audio, playback))
    echo = echo._replace(is_settled=True)
    level, drive = _rms(audio), _rms(playback)
    if min(level, drive) < _SILENT:
        return echo
    if (delay := _delay(audio, playback, rate, ahead, echo.delay)) is None:
        return echo
    echo = echo._replace(delay=delay)
    # A step takes both at an rms of 1, and the sums are kept in the recording's own units.
    scale = np.float32((drive / level) ** 2)
    earlier = EchoSums(echo.sums.weighted / scale, echo.sums.played / np.float32(drive**2))
    played = framing.spectra(_delayed(playback, delay)[first - (_LAGS - 1) * framing.hop :] / drive)
    # Where the microphones are muted or have ended, no echo is no proof that there is none.
    spectra = framing.spectra(audio[first - HISTORY * framing.hop :] / level)
    if not (valid := usable_frames(spectra)[1]).any():
        return echo
    heard = _energies(spectra[..., HISTORY:] * valid)
    is_causal = (np.arange(len(echo.bank.filters)) - lead + delay >= -ahead)[:, None, None]

    def left_by(echo: Echo) -> np.ndarray:
        return framing.spectra((audio - echo.of(playback))[first:] / level) * valid

    energies = [_energies(left := left_by(echo)).sum()]
    for _ in range(_MOST_STEPS):
        change, own, kept = jax.device_get(_step(played, left, valid, heard, earlier))
        change = change.reshape(len(change), _LAGS, playback.shape[1], -1) * (level / drive)
        filters = echo.bank.filters + fir_of(change, range(_LAGS)[::-1], framing, lead)
        echo = echo._replace(bank=echo.bank._replace(filters=filters * is_causal))
        energies.append(_energies(left := left_by(echo)).sum())
        if len(energies) > steps and energies[-2] < _UNSETTLED * energies[-1]:
            break

    # The past fades only as fast as playback comes, so silence costs nothing.
    new, most = _COUNTS * fresh / left.shape[-1], min(fresh / _MEMORY, 1)
    stays = 1 - np.minimum(new / _COUNTS * own.played / floored(kept.played), most)
    sums = EchoSums(
        (stays[:, None, None] * kept.weighted + new * own.weighted) * scale,
        (stays * kept.played + new * own.played) * np.float32(drive**2),
    )
    is_settled = bool(energies[0] < _UNSETTLED * energies[-1])
    is_audible = echo.is_audible or bool(heard.sum() > _AUDIBLE * energies[-1])
    return echo._replace(sums=sums, is_settled=is_settled, is_audible=is_audible)


def _energies(spectra: np.ndarray) -> np.ndarray:
    """(F,), of an average channel."""
    return squared_magnitude(spectra).mean(axis=1).sum(axis=-1)


@jax.jit
def _step(
    played: jax.Array, left: jax.Array, valid: jax.Array, heard: jax.Array, earlier: EchoSums
) -> tuple:
    powers = smoothed(squared_magnitude(left).mean(axis=1, keepdims=True))
    return echo_step(played, left, powers, valid, heard, earlier)


def _delay(
    audio: np.ndarray, playback: np.ndarray, rate: float, ahead: int, known: int | None
) -> int | None:
    """By the phase transform: the `known` one, unless another stands out."""
    length = 2 ** int(np.ceil(np.log2(len(audio))))
    # Both are cut at the same two moments, which would match with no delay.
    window = np.sin(np.pi * (np.arange(len(audio), dtype="f") + 0.5) / len(audio))[:, None]
    x, u = (np.fft.rfft(each * window / _rms(each), length, axis=0) for each in (audio, playback))
    x, u = (each / floored(abs(each) + 1e-3 * abs(each).mean(axis=0)) for each in (x, u))
    delays = np.arange(-ahead, round(LONGEST_DELAY * rate))
    pairs = (np.fft.irfft(x * each.conj()[:, None], axis=0)[delays] for each in u.T)
    match = np.sqrt(sum(np.square(each).sum(axis=1) for each in pairs))
    least = _CLEAR * np.median(match)
    if known is not None:
        least = max(least, _MOVED * match[abs(delays - known) <= 1].max())
    return int(delays[match.argmax()]) if match.max() > least else known


def _delayed(values: np.ndarray, samples: int) -> np.ndarray:
    """Along the first axis, at the same length."""
    ends = [(max(samples, 0), max(-samples, 0)), *[(0, 0)] * (values.ndim - 1)]
    return np.pad(values, ends)[max(-samples, 0) :][: len(values)]


def _rms(samples: np.ndarray) -> float:
    return float(np.sqrt(floored(np.mean(np.square(samples, dtype=float)))))
