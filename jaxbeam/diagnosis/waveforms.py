"""Faults that the samples show by themselves: dying, clipping, long delays and hum."""

from collections.abc import Iterator

import numpy as np

from jaxbeam.diagnosis.faults import Fault

_FULL_SCALE = 0.99
_FEWEST_CLIPS = 8
_MAINS = (50.0, 60.0)  # Hz


def dying(power: np.ndarray, seconds: float, fall: float) -> Iterator[Fault]:
    """Channels whose share of `power` (S, N), in spans of `seconds`, drops by `fall` for good."""
    rest = np.quantile(power, 0.5, axis=1, method="higher")
    if len(power) < 8 or not rest.any():
        return
    # A pause says nothing: there every channel is at its own noise floor.
    spans = np.flatnonzero(rest > 1e-2 * np.quantile(rest, 0.9))
    share = power[spans] / rest[spans, None]
    since = np.maximum.accumulate(share[::-1])[::-1]
    before = (np.cumsum(share, axis=0) - share) / np.maximum(np.arange(len(share)), 1)[:, None]
    is_gone = ((since < fall * before) & (before > 0.02))[:-1]
    for channel in np.flatnonzero(is_gone.any(axis=0)):
        start = spans[is_gone[:, channel].argmax()] * seconds
        yield Fault("dying", (int(channel),), (float(start),))


def are_clipped(samples: np.ndarray) -> np.ndarray:
    """Which of the channels (N, n) pile up at their highest or lowest value, whatever that is."""
    found = np.zeros(len(samples), bool)
    for signed in samples, -samples:
        at_top = signed == signed.max(axis=1, keepdims=True)
        is_flat = (at_top[:, :-2] & at_top[:, 1:-1] & at_top[:, 2:]).any(axis=1)
        found |= is_flat & (signed.max(axis=1) >= _FULL_SCALE)
        for channel in np.flatnonzero(at_top.sum(axis=1) >= _FEWEST_CLIPS):
            # Faint or periodic sound repeats its other values as often as its highest.
            values, counts = np.unique(signed[channel], return_counts=True)
            below = counts[:-1][values[:-1] > (values[0] + 3 * values[-1]) / 4]
            found[channel] |= len(below) >= _FEWEST_CLIPS and counts[-1] > 4 * below.max()
    return found


def long_delays(stretch: np.ndarray, positions: np.ndarray, allowed: float) -> np.ndarray:
    """How late each channel (N, n) is beside the most, in samples, where that is past `allowed`.

    Each is compared with its nearest neighbour, along a tree, by the phase transform.
    """
    count, length = stretch.shape
    delays, reach = np.zeros(count), int(allowed) + 2
    if 8 * reach > length:
        return delays
    window = np.sin(np.linspace(0, np.pi, length, dtype=np.float32)) ** 2
    spectra = np.fft.rfft(stretch * window, norm="forward")
    size = abs(spectra)
    spectra /= size + 1e-4 * size.max(axis=1, keepdims=True) + 1e-30
    children, parents = _spanning_tree(positions)
    cross = np.fft.irfft(spectra[children] * spectra[parents].conj(), length)
    match = abs(np.fft.fftshift(cross, axes=1))
    inside = match[:, length // 2 - reach : length // 2 + reach + 1].max(axis=1)
    is_late = match.max(axis=1) > np.maximum(3 * inside, 8 * match.std(axis=1))
    # A periodic sound matches at many lags, and a delay at one.
    elsewhere = abs(np.arange(length) - match.argmax(axis=1)[:, None]) > reach + 8
    is_late &= match.max(axis=1) > 2 * np.max(match * elsewhere, axis=1)
    lags = np.where(is_late, match.argmax(axis=1) - length // 2, 0)
    for child, parent, lag in zip(children, parents, lags, strict=True):
        delays[child] = delays[parent] + lag
    usual = delays[np.argmax(np.sum(abs(delays - delays[:, None]) <= reach, axis=1))]
    return np.where(abs(delays - usual) > reach, delays - usual, 0)


def _spanning_tree(positions: np.ndarray) -> tuple[list[int], list[int]]:
    """Prim's: all microphones but the first, each with the nearest of those before it."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    children: list[int] = []
    parents, nearest, is_open = [], np.zeros(len(positions), int), np.arange(len(positions)) > 0
    while is_open.any():
        gaps = distances[np.arange(len(positions)), nearest]
        child = int(np.argmin(np.where(is_open, gaps, np.inf)))
        children.append(child)
        parents.append(int(nearest[child]))
        nearest, is_open[child] = np.where(distances[child] < gaps, child, nearest), False
    return children, parents


def hum(stretch: np.ndarray, rate: float) -> Iterator[Fault]:
    """A line at a mains frequency that is the same in all the channels (N, n), and loud."""
    length = stretch.shape[1]
    if length < 0.3 * rate:
        return
    window = np.sin(np.linspace(0, np.pi, length)) ** 2
    common = np.fft.rfft(stretch.mean(axis=0) * window)
    power, hertz = abs(common) ** 2, np.fft.rfftfreq(length, 1 / rate)
    for mains in _MAINS:
        around = np.flatnonzero(abs(hertz - mains) < 25)
        line = around[power[around].argmax()]
        is_line = abs(hertz[line] - mains) <= hertz[1] and power[line] > 1e-3 * power.sum()
        if is_line and power[line] > 30 * power[[line - 4, line - 3, line + 3, line + 4]].max():
            each = stretch @ (window * np.exp(-2j * np.pi * line * np.arange(length) / length))
            if abs(each / common[line] - 1).max() < 0.3:
                yield Fault("hum", (), (mains,))
