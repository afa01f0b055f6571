"""Faults of one capsule, seen beside its neighbours: silence, noise of its own, and its level."""

from collections.abc import Iterator

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.diagnosis.hearing import Hearing, diagonal

_NEIGHBOURS = 8
_FEWEST_FRAMES = 16
_HISS = 10.0  # times the neighbours' own noise
_HARMLESS = 3e-3  # of the sound's power: the default λ allows for three times that
LEVEL_DB = 5.5


def may_be_silent(hearing: Hearing, row: int) -> bool:
    """Whether sound could leave this channel silent and give the others what they have."""
    if hearing.waves is None or not len(hearing.k):
        return False
    others = hearing.only(np.arange(len(hearing.channels)) != row)
    assert others.waves is not None
    is_null = squared_magnitude(hearing.waves[:, row]).mean(axis=0) < 0.02 * np.mean(
        diagonal(hearing.diffuse)[:, row]
    )
    if not is_null.any():
        return False
    if is_null.mean() > 0.05 and abs(np.delete(hearing.diffuse[:, row], row, 1)).max() < 0.2:
        return True  # an Ambisonic component, of which the others know nothing
    waves = others.waves[:, :, :] / (np.linalg.norm(others.waves, axis=1, keepdims=True) + 1e-30)
    along = np.sum(waves.conj() * (others.heard @ waves), axis=1).real
    match = np.mean(along / (diagonal(others.heard).sum(axis=1, keepdims=True) + 1e-30), axis=0)
    return bool(match[is_null].max() > 0.9 * match.max() and match.max() > 0.5)


def noise_and_levels(hearing: Hearing) -> Iterator[Fault]:
    """Channels that hiss, hold only faint noise, or are louder or quieter than sound could be.

    A channel's own noise is what its neighbours cannot predict, by regression on the recording.
    """
    count = len(hearing.channels)
    if hearing.frames < _FEWEST_FRAMES or count < 2:
        return
    distances = np.linalg.norm(hearing.positions[:, None] - hearing.positions, axis=-1)
    size = min(_NEIGHBOURS, count - 1, hearing.frames // 4)
    near = np.argsort(distances - np.eye(count), axis=1, kind="stable")[:, : size + 1]
    power = diagonal(hearing.heard) + 1e-12
    own, unknown = (
        _unexplained(hearing.heard, near, 1e-7),
        _unexplained(hearing.diffuse, near, 1e-4),
    )

    def beside(values: np.ndarray, quantile: float) -> np.ndarray:
        return np.quantile(values[:, near[:, 1:]], quantile, axis=2, method="higher")

    least, most = _level_range(hearing, near)
    ratio = power / beside(power, 0.5)
    # A microphone far from the rest hears more that they cannot, and so may a louder one.
    allowance = np.maximum(unknown / beside(unknown, 0.5), 1) * np.maximum(most, 1)
    allowance *= np.maximum(np.quantile(ratio, 0.1, axis=0) * beside(own / power, 0.6) / 0.5, 1)
    is_noisy = own > _HISS * allowance * beside(own, 0.6)
    is_noisy &= own / power > 3 * np.minimum(beside(own / power, 0.6), 0.2)
    is_noisy &= own > _HARMLESS * beside(power, 0.5)
    is_clear = beside(own / power, 0.6) < 0.2
    is_deaf = np.sum(is_clear & (own > 0.6 * power), axis=0) > np.maximum(0.8 * is_clear.sum(0), 2)
    limit = 10 ** (LEVEL_DB / 10)
    is_loud = np.median(ratio / most, axis=0) > limit
    is_loud &= np.median(power / beside(power, 0.8), axis=0) > limit**0.7
    is_quiet = np.median(ratio / (least + 1e-12), axis=0) < 1 / limit
    is_quiet &= np.median(power / beside(power, 0.1), axis=0) < limit**-0.7
    is_hissing = is_noisy.sum(axis=0) >= max(0.2 * len(hearing.k), 3)
    decibels = 10 * np.log10(np.median(ratio, axis=0))
    for row in np.argsort(-abs(decibels) - 100 * is_hissing):
        channel = (int(hearing.channels[row]),)
        if is_quiet[row] and is_deaf[row]:
            yield Fault("dead", channel)
        elif is_hissing[row]:
            yield Fault("hissing", channel)
        elif is_loud[row] or is_quiet[row]:
            yield Fault("loud" if is_loud[row] else "quiet", channel, (float(decibels[row]),))


def _unexplained(matrices: np.ndarray, near: np.ndarray, floor: float) -> np.ndarray:
    """The power (F, L) left in each channel after regression on the rest of its row of `near`."""
    power = diagonal(matrices) + 1e-12
    coherence = matrices / np.sqrt(power[:, :, None] * power[:, None])
    if near.shape[1] == len(near):
        return power / diagonal(np.linalg.inv(coherence + floor * np.eye(len(near))))
    eye = np.eye(near.shape[1])
    groups = coherence[:, near[:, :, None], near[:, None]] + floor * eye
    return power / np.linalg.solve(groups, eye[:, :1])[..., 0, 0].real


def _level_range(hearing: Hearing, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most power (F, L) that a wave gives a channel, over its neighbours'."""
    if hearing.waves is None:
        return np.ones(1), np.ones(1)
    power = squared_magnitude(hearing.waves[..., ::4]).astype(np.float32)
    ratio = power / (power[:, near[:, 1:]].mean(axis=2) + 1e-3)
    least = ratio.min(axis=2)
    return np.where(least > 0.1, least, 0), ratio.max(axis=2) + 1e-12


def share_noise(hearing: Hearing) -> bool:
    """Whether all channels are in phase at wavelengths too short for any wave to do that."""
    centred = hearing.positions - hearing.positions.mean(axis=0)
    depth = np.sqrt(max(np.linalg.eigvalsh(centred.T @ centred)[0], 0) / len(centred))
    heard = hearing.heard[hearing.k * depth > 1.5]
    power = np.sqrt(diagonal(heard) + 1e-12)
    least = (heard.real / power[:, :, None] / power[:, None]).min(axis=(1, 2), initial=1)
    return bool(np.sum(least > max(0.15, 2 / np.sqrt(hearing.frames))) >= max(len(heard) / 4, 2))
