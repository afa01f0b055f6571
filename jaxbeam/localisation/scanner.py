"""Each moment's evidence for every direction, as the sound comes in."""

import math

import jax
import numpy as np

from jaxbeam.audio.samples import checked_rate
from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.symmetry import symmetry_of
from jaxbeam.localisation.band import SPEECH, check_array, reach_of, searchable_band
from jaxbeam.localisation.evidence import evidence, split
from jaxbeam.localisation.grid import DirectionGrid
from jaxbeam.localisation.onsets import OnsetDetector, OnsetSnapshots

_SPACINGS = np.radians([5, 3, 2])  # of the grids of directions
_MOST_ENTRIES = 2**18  # directions times microphones, beyond the coarsest grid
_FEW = 32  # microphones
_LIVE = 2  # moments that a live stream brings at a time, and that are not worth padding to more


class Scanner:
    """An `OnsetDetector`, and the array's responses on a grid that is coarse enough to keep up.

    With `few`, it listens to only some of a large array's microphones, its `rows`.
    """

    def __init__(
        self,
        mics: Microphones,
        rate: float,
        band: tuple[float, float] | None,
        sound_speed: float,
        few: bool = False,
    ) -> None:
        check_array(mics)
        self.rows = np.sort(
            np.random.default_rng(0).permutation(len(mics))[: _FEW if few else None]
        )
        mics = mics[self.rows]
        rate, sizes = checked_rate(rate), 4 * math.pi / _SPACINGS[1:] ** 2 * len(mics)
        reach = reach_of(mics, sound_speed, _SPACINGS[: 1 + np.sum(sizes < _MOST_ENTRIES)])
        self.reach = 2 * reach[-1]  # Hz; above half of it, peaks are found but roughly
        low, high = searchable_band(band, rate, self.reach)
        high = high if band else min(high, SPEECH)
        self.onsets = onsets = OnsetDetector(mics, rate, (low, high), sound_speed)
        self.block_size = onsets.frames * onsets.framing.hop  # a moment
        spacing = _SPACINGS[np.searchsorted(reach[:-1], high / 2)]
        self.grid = DirectionGrid(spacing, symmetry_of(onsets.manifold, onsets.k))
        responses = onsets.manifold.responses(onsets.k, self.grid.directions)
        self.waves = jax.device_put(split(onsets.modes.rows @ responses))

    def nats(self, snapshots: OnsetSnapshots) -> np.ndarray:
        """(S, Q), for a source in each of the grid's directions."""
        if snapshots.weight.shape[1] <= 2 * _LIVE:
            return evidence(snapshots, self.waves, tile=_LIVE)[0]
        return evidence(snapshots, self.waves)[0]
