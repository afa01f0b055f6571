"""The health of a recording's channels."""

import dataclasses
import math
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxbeam.audio.channels import Channels, are_dead, channels_of
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import CROSSINGS, Framing, crossing_time, frame_length
from jaxbeam.core.host import on_host
from jaxbeam.diagnosis import capsules, waveforms
from jaxbeam.diagnosis.channel_csm import ChannelCSM, Runner, channel_csm
from jaxbeam.diagnosis.excerpt import Excerpt, RunningExcerpt
from jaxbeam.diagnosis.faults import UNUSABLE, Fault
from jaxbeam.diagnosis.wiring import wiring_faults
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber

_FRAME, _STRETCH = 0.008, 0.5  # seconds: short enough for many frames; long enough to hear hum
_DETOUR, _LEEWAY = 1.4, 1e-4  # of a crossing, for the way around a baffle; and seconds


@dataclasses.dataclass(frozen=True, eq=False)
class Health:
    """What `check_channels` found.

    Attributes:
        faults: Each `Fault`; none for a healthy recording.
        usable: (L,) the indices of the channels that are not dead, dying or hissing. Go on with
            `audio[:, usable]` and `mics[usable]`.
    """

    faults: tuple[Fault, ...]
    usable: np.ndarray


@on_host("negative_log_likelihood is a differentiable measure of how well they fit.")
def check_channels(
    audio: Any, mics: Microphones, rate: float, *, sound_speed: float = SOUND_SPEED
) -> Health:
    r"""Find dead, hissing, clipped, inverted, mislevelled, swapped and unsynchronised channels.

    Each microphone is predicted from the rest. A repair $T$ of the wiring is believed if it lowers
    $\operatorname{tr}\left((K + \lambda I)^{-1} T R T^H\right)$ at nearly every frequency, with $R$
    the recording's covariance and $K$ the kernel.

    Args:
        audio: (samples, N), or a recording from `open_recording`, read once in constant memory.
        mics: The N microphones.
        rate: The sample rate, in Hz.
        sound_speed: In m/s.

    Returns:
        The faults, and the channels that are fit for use.
    """
    check_pair(mics, mics)
    return checked(channels_of(audio, len(mics)), mics, rate, sound_speed).health


class Analysis(Protocol):
    """What is given a recording's blocks as they are checked."""

    block_size: int  # the least number of samples that suits it

    def push(self, block: np.ndarray) -> Any: ...


class Checked(NamedTuple):
    """The `Health`, and what it was judged on."""

    health: Health
    excerpt: Excerpt
    csm: ChannelCSM | None  # None in silence
    block_size: int  # the samples that were read at a time


def checked(
    audio: Channels,
    mics: Microphones,
    rate: float,
    sound_speed: float,
    run: Runner = operator.call,
    analysis: Analysis | None = None,
) -> Checked:
    """One pass over `audio`, in which an `analysis` gets every block too."""
    per_hertz, rate = float(wavenumber(1.0, sound_speed)), checked_rate(rate)
    crossing = crossing_time(mics, sound_speed)
    length = frame_length(rate, max(_FRAME, CROSSINGS * crossing))
    running = RunningExcerpt(len(mics), length, round(_STRETCH * rate))
    least = analysis.block_size if analysis else 1
    size = running.block_size * math.ceil(least / running.block_size)
    for block in audio.blocks(size):
        running.push(block)
        if analysis:
            analysis.push(block)
    excerpt, csm = running.finish(), None
    faults = [Fault("silent")] if len(excerpt.power) else []
    if excerpt.power.any():
        csm = channel_csm(excerpt.frames, mics, per_hertz * rate / length, run)
        faults = list(_faults(excerpt, csm, rate, sound_speed, crossing))
    unusable = [channel for fault in faults if fault.kind in UNUSABLE for channel in fault.channels]
    health = Health(tuple(faults), np.setdiff1d(range(len(mics)), unusable))
    return Checked(health, excerpt, csm, size)


def _faults(
    excerpt: Excerpt, csm: ChannelCSM, rate: float, sound_speed: float, crossing: float
) -> Iterator[Fault]:
    """The plainest first. Each faulty channel is then set aside, or it would blame the rest."""
    count, is_silent = len(csm.channels), are_dead(excerpt.power.mean(axis=0))
    dead = [n for n in np.flatnonzero(is_silent).tolist() if not capsules.may_be_silent(csm, n)]
    is_clipped = waveforms.are_clipped(excerpt.frames.reshape(-1, count).T.copy()) & ~is_silent
    plain = [
        Fault("dead", tuple(dead)),
        *waveforms.dying(excerpt.power, excerpt.span / rate, csm.waves is not None or count < 3),
        Fault("clipped", tuple(np.flatnonzero(is_clipped).tolist())),
    ]
    yield from (fault for fault in plain if fault.channels)
    rows = np.setdiff1d(np.arange(count), [n for fault in plain for n in fault.channels])
    if len(rows) < 2:
        return
    csm, stretch = csm.only(rows), excerpt.stretch[:, rows]
    spectra = Framing(len(stretch) // 2 * 2, 1, 2).spectra(stretch - stretch.mean(axis=0))[..., 0].T
    yield from waveforms.hum(spectra, rate, csm.positions / sound_speed)
    delays = waveforms.long_delays(spectra, csm.positions, (_DETOUR * crossing + _LEEWAY) * rate)
    if delays.any():
        late = np.flatnonzero(delays)
        yield Fault("unsynchronised", tuple(rows[late].tolist()), tuple(delays[late].tolist()))
    elif len(csm.k) and np.ptp(csm.positions, axis=0).any():
        # Coincident capsules, like Ambisonic components, say too little of each other.
        yield from _subtle_faults(csm, excerpt)


def _subtle_faults(csm: ChannelCSM, excerpt: Excerpt) -> Iterator[Fault]:
    if capsules.share_noise(csm):
        yield Fault("shared noise")
        return
    for _ in range((len(csm.channels) + 1) // 2):
        if (fault := next(capsules.noise_and_levels(csm, excerpt), None)) is None:
            break
        yield fault
        is_it = csm.channels == fault.channels[0]
        if fault.kind in UNUSABLE:
            csm = csm.only(~is_it)
        else:
            csm = csm.scaled(int(is_it.argmax()), 10 ** (-fault.values[0] / 20))
    yield from wiring_faults(csm, len(excerpt.pauses))
