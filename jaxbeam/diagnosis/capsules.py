"""Faults of one capsule, seen beside its neighbours: silence, noise of its own, and its level."""

from collections.abc import Iterator

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.diagnosis.excerpt import Excerpt
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.diagnosis.hearing import Hearing, coherence, diagonal

_NEIGHBOURS = 8
_FEWEST_FRAMES = 16
_HISS = 10.0  # times the neighbours' own noise
_HARMLESS = 3e-3  # of the sound's power: the default λ allows for three times that
_NULL = 5e-3  # of a pattern's mean power
_MISMATCH = 0.04  # of a real array to one plane wave
LEVEL_DB = 5.5


def may_be_silent(hearing: Hearing, row: int) -> bool:
    """Whether sound could leave this channel silent and give the others what they have."""
    if hearing.waves is None or not len(hearing.k):
        return False
    others = hearing.only(np.arange(len(hearing.channels)) != row)
    assert others.waves is not None
    gains = squared_magnitude(hearing.waves[:, row]).mean(axis=0)
    is_null = gains < _NULL * gains.mean()
    if not is_null.any():
        return False
    if abs(np.delete(hearing.diffuse[:, row], row, 1)).max() < 0.2:
        return True  # an Ambisonic component, of which the others know nothing
    waves = others.waves / (np.linalg.norm(others.waves, axis=1, keepdims=True) + 1e-30)
    along = np.sum(waves.conj() * (others.heard @ waves), axis=1).real
    share = along / (diagonal(others.heard).sum(axis=1, keepdims=True) + 1e-30)
    misfit = 1 - np.quantile(share, 0.75, axis=0)
    power = diagonal(hearing.heard)
    noise = np.quantile(power[:, row] / (power.mean(axis=1) + 1e-30), 0.25)
    return bool(misfit[is_null].min() < _MISMATCH + 2 * noise)


def noise_and_levels(hearing: Hearing, kept: Excerpt) -> Iterator[Fault]:
    """Channels that hiss, hold only faint noise, or are louder or quieter than sound could be.

    A channel's own noise is what its neighbours cannot predict, by regression on the recording.
    In a room they predict little of the treble; there, hiss shows in the pauses.
    """
    count = len(hearing.channels)
    if hearing.frames < _FEWEST_FRAMES or count < 2:
        return
    distances = np.linalg.norm(hearing.positions[:, None] - hearing.positions, axis=-1)
    size = min(_NEIGHBOURS, count - 1, hearing.frames // 4)
    near = np.argsort(distances - np.eye(count), axis=1, kind="stable")[:, : size + 1]
    power = diagonal(hearing.heard) + 1e-12
    # Its best predictors are found in the recording, since its place may be wrong.
    alike = np.sum(squared_magnitude(coherence(hearing.heard)), axis=0)
    own = _unexplained(hearing.heard, np.argsort(-alike - np.eye(count))[:, : size + 1], 1e-7)
    unknown = _unexplained(hearing.diffuse, near, 1e-4)

    def beside(values: np.ndarray, quantile: float) -> np.ndarray:
        return np.quantile(values[:, near[:, 1:]], quantile, axis=2, method="higher")

    least, most = _level_range(hearing, near)
    ratio = power / beside(power, 0.5)
    # A microphone far from the rest hears more that they cannot, and so may a louder one.
    allowance = np.maximum(unknown / beside(unknown, 0.5), 1) * np.maximum(most, 1)
    allowance *= np.maximum(np.quantile(ratio, 0.1, axis=0) * beside(own / power, 0.6) / 0.5, 1)
    is_noisy = own > _HISS * allowance * beside(own, 0.6)
    is_noisy &= own / power > 3 * np.minimum(beside(own / power, 0.6), 0.2)
    # A frame cuts the sound at another place for each microphone, which looks like noise.
    cut = (hearing.per_bin * distances[near[:, 0], near[:, 1]]) ** 2 / 3
    is_noisy &= own > (_HARMLESS + cut) * power
    is_clear = beside(own / power, 0.6) < 0.2
    is_deaf = np.sum(is_clear & (own > 0.6 * power), axis=0) > np.maximum(0.8 * is_clear.sum(0), 2)
    limit = 10 ** (LEVEL_DB / 10)
    is_loud = np.median(ratio / most, axis=0) > limit
    is_loud &= np.median(power / beside(power, 0.8), axis=0) > limit**0.7
    is_quiet = np.median(ratio / (least + 1e-12), axis=0) < 1 / limit
    is_quiet &= np.median(power / beside(power, 0.1), axis=0) < limit**-0.7
    is_hissing = is_noisy.sum(axis=0) >= max(0.2 * len(hearing.k), 3)
    floor = kept.pauses[hearing.channels]
    floors = np.stack([floor, floor / (kept.power.mean(axis=0)[hearing.channels] + 1e-30)])
    stands_out = floors > _HISS * np.maximum(np.median(most, axis=0), 1) * beside(floors, 0.6)
    is_hissing |= stands_out.all(axis=0) & (floors[1] > _HARMLESS)
    decibels = 10 * np.log10(np.median(ratio, axis=0))
    for row in np.argsort(-abs(decibels) - 100 * is_hissing):
        channel = (int(hearing.channels[row]),)
        if is_deaf[row] and decibels[row] < -LEVEL_DB and not may_be_silent(hearing, row):
            yield Fault("dead", channel)
        elif is_hissing[row]:
            yield Fault("hissing", channel)
        elif is_loud[row] or is_quiet[row]:
            yield Fault("loud" if is_loud[row] else "quiet", channel, (float(decibels[row]),))


def _unexplained(matrices: np.ndarray, near: np.ndarray, floor: float) -> np.ndarray:
    """The power (F, L) left in each channel after regression on the rest of its row of `near`."""
    power = diagonal(matrices) + 1e-12
    scaled = coherence(matrices)
    if near.shape[1] == len(near):
        return power / diagonal(np.linalg.inv(scaled + floor * np.eye(len(near))))
    eye = np.eye(near.shape[1])
    groups = scaled[:, near[:, :, None], near[:, None]] + floor * eye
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
    """Whether something is in phase in all channels, at wavelengths too short for a wave to be.

    Its power, by Capon's estimate, must also stand out from that of patterns close to it.
    """
    centred = hearing.positions - hearing.positions.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1]
    is_telling = hearing.k * np.ptp(along[:, 0]) > 2
    if (waves := hearing.waves) is not None:
        match = squared_magnitude(waves.mean(axis=1)) / (squared_magnitude(waves).mean(1) + 1e-30)
        is_telling &= match.max(axis=1) < 0.4
    heard = hearing.heard[is_telling]
    if not len(heard) or hearing.frames < _FEWEST_FRAMES:
        return False
    near = np.exp(
        1j * np.c_[0 * along[:, 0], along / along.std(axis=0), -along / along.std(axis=0)]
    )
    level = diagonal(heard).mean(axis=1)[:, None, None]
    solved = np.linalg.solve(heard / level + 1e-2 * np.eye(len(near)), near)
    power = 1 / np.sum(near.conj() * solved, axis=1).real
    is_shared = power[:, 0] > np.maximum(3 * power[:, 1:].max(axis=1), 0.05)
    return bool(is_shared.sum() >= max(len(heard) / 3, 2))
