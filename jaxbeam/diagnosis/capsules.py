"""Faults of one capsule, seen beside its neighbours: silence, noise of its own, and its level.

In the covariance model these are its gain and its noise. A fit would take a wrong place or a near
source for them, so they are read from the CSM without a model of the field.
"""

from collections.abc import Iterator

import numpy as np

from jaxbeam.audio.csm import at_unit_power, coherence
from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import decibels, floored, unit_length
from jaxbeam.diagnosis.channel_csm import HARMLESS, ChannelCSM
from jaxbeam.diagnosis.excerpt import FEWEST_FRAMES, Excerpt
from jaxbeam.diagnosis.faults import Fault
from jaxbeam.model.covariance import MISMATCH
from jaxbeam.model.hermitian import LOADING, quadratic_form

# Set on the scenes of experiments/health.py, with other seeds than it reports, and so that no
# measured recording draws a warning.
_NEIGHBOURS = 8
_HISS = 10.0  # times the neighbours' own noise
_LITTLE, _MOST = 0.2, 0.6  # of a channel's power, of its neighbours, or of the frequencies
NULL = 0.1  # of the others' power: a pattern that can give less may be silent
LEVEL_DB = 5.5  # that a channel may be off; real capsules are within 3 dB
_SHARED = 0.05  # of the power, from which on what is in phase in all channels counts


def may_be_silent(csm: ChannelCSM, row: int) -> bool:
    """Whether sound could leave this channel silent and give the others what they have."""
    if csm.waves is None or not len(csm.k):
        return False
    gains = squared_magnitude(csm.waves[:, row]).mean(axis=0)
    is_null = gains < MISMATCH / 4 * gains.mean()
    if not is_null.any():
        return False
    if abs(np.delete(csm.diffuse[:, row], row, 1)).max() < _LITTLE:
        return True  # an Ambisonic component, of which the others know nothing
    others = csm.only(np.arange(len(csm.channels)) != row)
    share = quadratic_form(at_unit_power(others.matrices), unit_length(others.waves, axis=1))
    misfit = 1 - np.quantile(share, 3 / 4, axis=0) / len(others.channels)
    noise = np.quantile(diagonal(at_unit_power(csm.matrices))[:, row], 1 / 4)
    return bool(misfit[is_null].min() < 2 * (MISMATCH + noise))


class _Neighbourhoods:
    """Each channel with the microphones nearest to it."""

    def __init__(self, csm: ChannelCSM) -> None:
        count = len(csm.channels)
        distances = np.linalg.norm(csm.positions[:, None] - csm.positions, axis=-1)
        size = min(_NEIGHBOURS, count - 1, csm.frames // 4)
        self.rows = np.argsort(distances - np.eye(count), axis=1, kind="stable")[:, : size + 1]
        self.spacing = distances[self.rows[:, 0], self.rows[:, 1]]
        # The least and the most power (F, L) that a wave gives a channel, over its neighbours'.
        self.least = self.most = np.ones((1, count))
        if csm.waves is not None:
            power = squared_magnitude(csm.waves[..., ::4]).astype(np.float32)
            ratio = power / (power[:, self.rows[:, 1:]].mean(axis=2) + HARMLESS)
            least, self.most = ratio.min(axis=2), floored(ratio.max(axis=2))
            self.least = floored(np.where(least > NULL, least, 0))

    def beside(self, values: np.ndarray, quantile: float = _MOST) -> np.ndarray:
        """What the neighbours have of `values` (F, L)."""
        return np.quantile(values[:, self.rows[:, 1:]], quantile, axis=2, method="higher")


def noise_and_levels(csm: ChannelCSM, excerpt: Excerpt) -> Iterator[Fault]:
    """Channels that hiss, hold only faint noise, or are louder or quieter than sound could be."""
    if csm.frames < FEWEST_FRAMES or len(csm.channels) < 2:
        return
    near, power = _Neighbourhoods(csm), floored(diagonal(csm.matrices), 1)
    # A channel's own noise is what the others cannot predict of it. Its best predictors are found
    # in the recording, since its place may be wrong.
    alike = squared_magnitude(coherence(csm.matrices)).sum(axis=0) + np.eye(len(csm.channels))
    own = _unexplained(csm.matrices, np.argsort(-alike)[:, : near.rows.shape[1]])
    is_hissing = _hiss_over_sound(csm, near, own, power) | _hiss_in_pauses(csm, near, excerpt)
    is_clear = near.beside(own) < _LITTLE
    deaf_bins = np.sum(is_clear & (own > _MOST), axis=0)
    is_deaf = deaf_bins > np.maximum((1 - _LITTLE) * is_clear.sum(axis=0), 2)

    def over(quantile: float, possible: np.ndarray | float = 1) -> np.ndarray:
        return decibels(np.median(power / near.beside(power, quantile) / possible, axis=0))

    level = over(0.5)
    is_loud = (over(0.5, near.most) > LEVEL_DB) & (over(1 - _LITTLE) > _MOST * LEVEL_DB)
    is_quiet = (over(0.5, near.least) < -LEVEL_DB) & (over(_LITTLE / 2) < -_MOST * LEVEL_DB)
    for row in np.lexsort((-abs(level), ~is_hissing)).tolist():
        channel = (int(csm.channels[row]),)
        if is_deaf[row] and level[row] < -LEVEL_DB and not may_be_silent(csm, row):
            yield Fault("dead", channel)
        elif is_hissing[row]:
            yield Fault("hissing", channel)
        elif is_loud[row] or is_quiet[row]:
            yield Fault("loud" if is_loud[row] else "quiet", channel, (float(level[row]),))


def _hiss_over_sound(
    csm: ChannelCSM, near: _Neighbourhoods, own: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """Which channels (L,) have far more noise than their neighbours, as shares `own` of `power`."""
    # A microphone far from the rest hears more that they cannot, and so may a louder one.
    apart = _unexplained(csm.diffuse, near.rows) * diagonal(csm.diffuse)
    allowance = np.maximum(apart / floored(near.beside(apart)), 1) * np.maximum(near.most, 1)
    gain = np.quantile(power / near.beside(power), _LITTLE / 2, axis=0)
    allowance *= np.maximum(2 * gain * near.beside(own), 1)
    is_noisy = own * power > _HISS * allowance * near.beside(own * power)
    is_noisy &= own > np.minimum(3 * near.beside(own), _MOST)
    # A frame cuts the sound at another place for each microphone, which looks like noise.
    is_noisy &= own > HARMLESS + (csm.per_bin * near.spacing) ** 2 / 3
    return is_noisy.sum(axis=0) >= max(_LITTLE * len(csm.k), 3)


def _hiss_in_pauses(csm: ChannelCSM, near: _Neighbourhoods, excerpt: Excerpt) -> np.ndarray:
    """In a room the neighbours predict little of the treble, so there hiss shows only in pauses."""
    noise, whole = excerpt.pauses[csm.channels], excerpt.power.mean(axis=0)[csm.channels]
    both = np.stack([noise, noise / floored(whole)])
    stands_out = both > _HISS * np.maximum(np.median(near.most, axis=0), 1) * near.beside(both)
    return stands_out.all(axis=0) & (both[1] > HARMLESS)


def _unexplained(matrices: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The share (F, L) of each channel's power left after regression on the rest of its `rows`."""
    scaled, eye = coherence(matrices), np.eye(rows.shape[1])
    if len(eye) == len(rows):
        return 1 / diagonal(np.linalg.inv(scaled + LOADING * eye))
    groups = scaled[:, rows[:, :, None], rows[:, None]] + LOADING * eye
    return 1 / np.linalg.solve(groups, eye[:, :1])[..., 0, 0].real


def share_noise(csm: ChannelCSM) -> bool:
    """Whether something is in phase in all channels, at wavelengths too short for a wave to be.

    Its power, by Capon's estimate, must also stand out from that of patterns close to it.
    """
    centred = csm.positions - csm.positions.mean(axis=0)
    along = centred @ np.linalg.eigh(centred.T @ centred)[1]
    is_telling = csm.k * np.ptp(along[:, 0]) > 2
    if (waves := csm.waves) is not None:
        match = squared_magnitude(waves.mean(axis=1)) / floored(squared_magnitude(waves).mean(1))
        is_telling &= match.max(axis=1) < 1 - _MOST
    matrices = at_unit_power(csm.matrices[is_telling])
    if not len(matrices) or csm.frames < FEWEST_FRAMES:
        return False
    tilts = along / along.std(axis=0)
    patterns = np.exp(1j * np.c_[0 * tilts[:, 0], tilts, -tilts])
    precision = np.linalg.inv(matrices + MISMATCH / 2 * np.eye(len(tilts)))
    power = 1 / quadratic_form(precision, patterns)
    is_shared = power[:, 0] > np.maximum(3 * power[:, 1:].max(axis=1), _SHARED)
    return bool(is_shared.sum() >= max(len(matrices) / 3, 2))
