"""Faults that the samples show by themselves: dying, clipping, long delays and hum."""

from collections.abc import Iterator

import numpy as np

from jaxbeam.audio.channels import FULL_SCALE
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.model.covariance import MISMATCH

# Set on the scenes of experiments/health.py, with other seeds than it reports, and so that no
# measured recording draws a warning.
_FEWEST = 8  # spans, clipped samples or standard deviations, that are no longer chance
_PAUSE, _LOUD = 1e-2, 0.9  # a pause's power, over that of the span at this quantile
_FALL, _FALL_INTO_NULL = 1e-2, 1e-5  # of a dying channel's power
_PHAT_RANGE = 1e-4  # of a spectrum's peak, down to which the phase transform levels it
_MAINS = (50.0, 60.0)  # Hz
_HUM_SECONDS, _HUM_SHARE, _LINE = 0.3, 1e-3, 30  # to tell those apart; of the power; over its sides
_ALIKE = 0.3  # by which channels may differ in a hum; half of it, for its lags over a wave's


def dying(power: np.ndarray, seconds: float, has_nulls: bool) -> Iterator[Fault]:
    """Channels whose share of `power` (S, N), in spans of `seconds`, drops for good.

    If a source may walk into a channel's null, the drop must be far deeper.
    """
    rest = np.quantile(power, 0.5, axis=1, method="higher")
    if len(power) < _FEWEST or not rest.any():
        return
    # A pause says nothing: there every channel is at its own noise floor.
    spans = np.flatnonzero(rest > _PAUSE * np.quantile(rest, _LOUD))
    share = power[spans] / rest[spans, None]
    since = np.maximum.accumulate(share[::-1])[::-1]
    before = (np.cumsum(share, axis=0) - share) / np.maximum(np.arange(len(share)), 1)[:, None]
    fall = _FALL_INTO_NULL if has_nulls else _FALL
    is_gone = ((since < fall * before) & (before > 2 * _FALL))[:-1]
    for channel in np.flatnonzero(is_gone.any(axis=0)):
        start = spans[is_gone[:, channel].argmax()] * seconds
        yield Fault("dying", (int(channel),), (float(start),))


def are_clipped(samples: np.ndarray) -> np.ndarray:
    """Which of the channels (N, n) pile up at their highest or lowest value, whatever that is."""
    found = np.zeros(len(samples), bool)
    for signed in samples, -samples:
        at_top = signed == signed.max(axis=1, keepdims=True)
        is_flat = (at_top[:, :-2] & at_top[:, 1:-1] & at_top[:, 2:]).any(axis=1)
        found |= is_flat & (signed.max(axis=1) >= FULL_SCALE)
        for channel in np.flatnonzero(at_top.sum(axis=1) >= _FEWEST):
            # Faint or periodic sound repeats its other values as often as its highest.
            values, counts = np.unique(signed[channel], return_counts=True)
            below = counts[:-1][values[:-1] > (values[0] + 3 * values[-1]) / 4]
            found[channel] |= len(below) >= _FEWEST and counts[-1] > 4 * below.max()
    return found


def long_delays(spectra: np.ndarray, positions: np.ndarray, allowed: float) -> np.ndarray:
    """How late each channel is beside the most, in samples, where that is past `allowed`.

    Each is compared with the nearest before it, by the phase transform of `spectra` (N, F).
    """
    count, length = len(spectra), 2 * (spectra.shape[1] - 1)
    delays, reach = np.zeros(count), int(allowed) + 2
    if _FEWEST * reach > length:
        return delays
    size = abs(spectra)
    phases = spectra / floored(size + _PHAT_RANGE * size.max(axis=1, keepdims=True))
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    parents = np.where(np.tri(count, k=-1), distances, np.inf)[1:].argmin(axis=1)

    def correlations(of: np.ndarray) -> np.ndarray:
        return abs(np.fft.fftshift(np.fft.irfft(of[1:].conj() * of[parents]), axes=1))

    match = correlations(phases)
    inside, best = slice(length // 2 - reach, length // 2 + reach + 1), match.argmax(axis=1)
    is_late = match.max(axis=1) > np.maximum(3 * match[:, inside].max(1), _FEWEST * match.std(1))
    if not is_late.any():
        return delays
    # A periodic sound matches at many lags, and a delay at one. A tone's distortion may match at
    # one too, but the tone itself then matches no better there.
    elsewhere = abs(np.arange(length) - best[:, None]) > reach + _FEWEST
    is_late &= match.max(axis=1) > 2 * np.max(match * elsewhere, axis=1)
    plain = correlations(spectra / size.max())
    is_late &= plain[np.arange(count - 1), best] > (1 + MISMATCH) * plain[:, inside].max(axis=1)
    lags = np.where(is_late, best - length // 2, 0)
    for child, (parent, lag) in enumerate(zip(parents, lags, strict=True), 1):
        delays[child] = delays[parent] + lag
    usual = delays[np.argmax(np.sum(abs(delays - delays[:, None]) <= reach, axis=1))]
    return np.where(abs(delays - usual) > reach, delays - usual, 0)


def hum(spectra: np.ndarray, rate: float, ways: np.ndarray) -> Iterator[Fault]:
    """A loud line at a mains frequency that is the same in all the channels of `spectra` (N, F).

    A tone in the air is nearly so too, but its phase turns along the array. `ways` (N, d) are the
    microphones' positions over the speed of sound.
    """
    length = 2 * (spectra.shape[1] - 1)
    if length < _HUM_SECONDS * rate:
        return
    common, hertz = spectra.mean(axis=0), Framing(length).frequencies(rate)
    power = squared_magnitude(common)
    for mains in filter(lambda mains: mains + 4 * hertz[1] < hertz[-1], _MAINS):
        around = np.flatnonzero(abs(hertz - mains) < _MAINS[0] / 2)
        line = around[power[around].argmax()]
        if abs(hertz[line] - mains) > hertz[1] or power[line] <= _HUM_SHARE * power.sum():
            continue
        bins = line + np.array([0, -4, -3, 3, 4])  # the line, and what lies beside it
        errors = (spectra[:, bins] - common[bins]) / common[line]
        # For a wave, this slope is the part of its direction that lies along the array.
        slopes = np.linalg.lstsq(ways - ways.mean(axis=0), errors.imag, rcond=_ALIKE)[0]
        slope, *by_chance = np.linalg.norm(slopes, axis=0) / (2 * np.pi * mains)
        is_alike = abs(errors[:, 0]).max() < _ALIKE and slope < _ALIKE / 2 + 2 * max(by_chance)
        if is_alike and power[line] > _LINE * power[bins[1:]].max():
            yield Fault("hum", (), (mains,))
