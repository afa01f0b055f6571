"""All that locating takes from a recording, in one pass: its CSM, its onsets and its phrases."""

import numpy as np

from jaxbeam.audio.csm import RunningCSM
from jaxbeam.audio.stft import Framing, crossing_time, fitting_length, frame_length
from jaxbeam.field.microphones import Microphones
from jaxbeam.localisation.band import SPEECH, frame_seconds, reach_of, searchable_band
from jaxbeam.localisation.onsets import LiveliestMoments, OnsetDetector
from jaxbeam.localisation.phrases import PhraseLog
from jaxbeam.localisation.scanner import Scanner
from jaxbeam.localisation.tracker import Tracker

SPACINGS = np.radians([3, 2, 1, 0.5, 0.25])  # of the grids of directions
# Of their reach: an array that needs the finest has lobes to spare.
_STRETCH = np.where(np.radians(1) > SPACINGS, 2, 1)
_FRAME = 0.03  # seconds, so that a source and its early echoes share a frame
_FEWEST_FRAMES = 8


class Survey:
    """Takes blocks of a recording of so many `samples`, and keeps a few numbers for each second.

    A `tracker` follows the sources in the same pass, from the same onsets.
    """

    def __init__(
        self,
        mics: Microphones,
        rate: float,
        samples: int,
        band: tuple[float, float] | None,
        sound_speed: float,
        tracker: Tracker | None = None,
    ) -> None:
        self.mics, self.rate, self.sound_speed, self.tracker = mics, rate, sound_speed, tracker
        self.is_band_given = bool(band)
        self.reach = _STRETCH * reach_of(mics, sound_speed, SPACINGS)
        self.band = low, high = searchable_band(band, rate, self.reach[-1])
        crossing = crossing_time(mics, sound_speed)
        length = frame_length(rate, frame_seconds(_FRAME, crossing, self.band))
        length = fitting_length(length, _FEWEST_FRAMES, samples, crossing * rate, "locate sources")
        # By default, the bass that frames half as long would not resolve is left out.
        shorter = frame_seconds(_FRAME / 2, crossing, self.band)
        lowest = min(4 * rate / length, 2 / shorter, high / 4)
        bins = Framing(length).bins(rate, (low or lowest, high))
        self.csm = RunningCSM(len(mics), Framing(length), bins)
        self.block_size = self.csm.block_size

        self.scanner = tracker.scanner if tracker else Scanner(mics, rate, None, sound_speed, True)
        self.onsets, likely = self.scanner.onsets, (low, high if band else min(high, SPEECH))
        if len(self.scanner.rows) < len(mics) or self.onsets.band != likely:
            self.onsets = OnsetDetector(mics, rate, likely, sound_speed)
        self.moments, self.log = LiveliestMoments(), PhraseLog(self.scanner)

    def push(self, block: np.ndarray) -> None:
        self.csm.push(block)
        moments, lively = self.log.push(block)
        if self.tracker:
            self.tracker.follow(moments, lively)
        if self.onsets is not self.scanner.onsets:
            moments = self.onsets.push(block)
        self.moments.add(moments.snapshots)
