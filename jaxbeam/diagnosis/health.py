"""The health of a recording's channels."""

import dataclasses
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.channels import are_dead
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import crossing_time, frame_length
from jaxbeam.diagnosis import capsules, waveforms
from jaxbeam.diagnosis.excerpt import Excerpt, excerpt
from jaxbeam.diagnosis.faults import UNUSABLE, Fault
from jaxbeam.diagnosis.hearing import Hearing, Runner, hear
from jaxbeam.diagnosis.wiring import wiring_faults
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber

_FRAME, _CROSSINGS = 0.008, 12  # at least: seconds, and crossings of the array
_STRETCH = 0.5  # seconds
_DETOUR, _LEEWAY = 1.4, 1e-4  # of a crossing, for the way around a baffle; and seconds
_FALL, _FALL_INTO_NULL = 1e-2, 1e-5  # in a dying channel's power; a source may walk into a null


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
    return health_of(audio, mics, rate, sound_speed, operator.call)


def health_of(
    audio: Any, mics: Microphones, rate: float, sound_speed: float, run: Runner
) -> Health:
    """`check_channels`, for a program that has a cache."""
    check_pair(mics, mics)
    per_hertz, rate = float(wavenumber(1.0, sound_speed)), checked_rate(rate)
    crossing = crossing_time(mics, sound_speed)
    length = frame_length(rate, max(_FRAME, _CROSSINGS * crossing))
    kept = excerpt(audio, len(mics), length, round(_STRETCH * rate))
    if not np.isfinite(kept.power).all():
        raise ValueError("The recording's power is not finite; scale it to about ±1.")
    faults = [Fault("silent")] if len(kept.power) else []
    if kept.power.any():
        hearing = hear(kept.frames, mics, per_hertz * rate / length, run)
        faults = list(_faults(kept, hearing, rate, (_DETOUR * crossing + _LEEWAY) * rate))
    unusable = [channel for fault in faults if fault.kind in UNUSABLE for channel in fault.channels]
    return Health(tuple(faults), np.setdiff1d(np.arange(len(mics)), unusable))


def _faults(kept: Excerpt, hearing: Hearing, rate: float, allowed: float) -> Iterator[Fault]:
    """The plainest first. Each faulty channel is then set aside, or it would blame the rest."""
    count = len(hearing.channels)
    is_silent = are_dead(kept.power.mean(axis=0))
    dead = [n for n in np.flatnonzero(is_silent).tolist() if not capsules.may_be_silent(hearing, n)]
    fall = _FALL if hearing.waves is None and count > 2 else _FALL_INTO_NULL
    is_clipped = waveforms.are_clipped(kept.frames.reshape(-1, count).T.copy()) & ~is_silent
    plain = [Fault("dead", tuple(dead)), *waveforms.dying(kept.power, kept.span / rate, fall)]
    plain.append(Fault("clipped", tuple(np.flatnonzero(is_clipped).tolist())))
    yield from (fault for fault in plain if fault.channels)
    rows = np.setdiff1d(np.arange(count), [n for fault in plain for n in fault.channels])
    if len(rows) < 2:
        return
    hearing = hearing.only(rows)
    stretch = np.ascontiguousarray(kept.stretch.T[rows])
    stretch -= stretch.mean(axis=1, keepdims=True)
    yield from waveforms.hum(stretch, rate)
    delays = waveforms.long_delays(stretch, hearing.positions, allowed)
    if delays.any():
        late = np.flatnonzero(delays)
        yield Fault("unsynchronised", tuple(rows[late].tolist()), tuple(delays[late].tolist()))
    elif len(hearing.k) and np.ptp(hearing.positions, axis=0).any():
        # Coincident capsules, like Ambisonic components, say too little of each other.
        yield from _subtle_faults(hearing, kept)


def _subtle_faults(hearing: Hearing, kept: Excerpt) -> Iterator[Fault]:
    if capsules.share_noise(hearing):
        yield Fault("shared noise")
        return
    for _ in range((len(hearing.channels) + 1) // 2):
        if (fault := next(capsules.noise_and_levels(hearing, kept), None)) is None:
            break
        yield fault
        is_it = hearing.channels == fault.channels[0]
        if fault.kind in UNUSABLE:
            hearing = hearing.only(~is_it)
        else:
            hearing = hearing.scaled(int(is_it.argmax()), 10 ** (-fault.values[0] / 20))
    yield from wiring_faults(hearing, len(kept.pauses))
