"""The check of the channels, again and again on a stream's last seconds."""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.channels import channels_of
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.faults import UNUSABLE, Fault, describe
from jaxbeam.diagnosis.health import checked
from jaxbeam.diagnosis.screening import GOING_ON
from jaxbeam.field.microphones import Microphones
from jaxbeam.separation.hygiene import without_constants
from jaxbeam.streaming.chores import Chore, latest

TICKS = 16  # of the tracker, from one check to the next: about a second
_KEPT = 3  # such periods, which each check judges
_MANY = 64  # channels, past which a check takes so long that it is made less often
_DEATHS = ("dead", "dying")


class Watched(NamedTuple):
    """What the checks have found."""

    mics: Microphones
    rate: float
    sound_speed: float
    keep_faulty: bool
    audio: np.ndarray  # (n, N), the latest
    usable: tuple[int, ...]
    samples: int = 0  # so far
    seen: tuple[frozenset, ...] = ()  # the faults of the last few checks, each as its `_key`
    told: tuple[tuple[Fault, float], ...] = ()  # each fault once, with the start of what showed it


def channel_watch(
    mics: Microphones, rate: float, sound_speed: float, keep_faulty: bool, period: int
) -> Chore:
    """Its state is `Watched`. It has had a rehearsal, since the first check is the slowest."""
    nothing, every = np.zeros((0, len(mics)), np.float32), tuple(range(len(mics)))
    state = Watched(mics, rate, sound_speed, keep_faulty, nothing, every)

    turns = math.ceil((len(mics) / _MANY) ** 2)

    def work(state: Watched, new: np.ndarray) -> Watched:
        audio, samples = latest(state.audio, new, _KEPT * period), state.samples + len(new)
        is_due = samples // (turns * period) > state.samples // (turns * period)
        state = state._replace(audio=audio, samples=samples)
        return _checked(state) if is_due else state

    work(state, np.random.default_rng(0).standard_normal((period, len(mics)), np.float32))
    return Chore(work, state, period)


def warn_of_news(before: Watched, now: Watched, numbers: tuple[int, ...] = ()) -> None:
    """Of each new fault. The channels have these `numbers` in the input, from 1."""
    for fault, start in now.told[len(before.told) :]:
        is_left_out = fault.kind in UNUSABLE and not now.keep_faulty
        warn(describe(fault, numbers, start=start) + GOING_ON * is_left_out)


def _checked(state: Watched) -> Watched:
    audio, count = state.audio, len(state.mics)
    channels = channels_of(without_constants(audio), count)
    faults = checked(channels, state.mics, state.rate, state.sound_speed).health.faults
    if any(fault.kind == "silent" for fault in faults):  # a pause says nothing of any channel
        return state
    seen = (*state.seen, frozenset(map(_key, faults)))[-_KEPT - 1 :]
    # An hour has thousands of checks, so a subtle fault must show in two that share no sound.
    lasting = frozenset.intersection(*seen) if len(seen) > _KEPT else frozenset()
    sure = [f for f in faults if f.kind in (*_DEATHS, "clipped") or _key(f) in lasting]
    out = {n for fault in sure if fault.kind in UNUSABLE for n in fault.channels}
    # A channel comes back once none of the last checks has blamed it.
    blamed = {n for keys in seen for kind, own in keys if kind in UNUSABLE for n in own}
    out |= blamed - set(state.usable)
    usable = tuple(n for n in range(count) if state.keep_faulty or n not in out)
    known, start = {_key(fault) for fault, _ in state.told}, state.samples - len(audio)
    news = [(fault, start / state.rate) for fault in sure if not _is_known(fault, known)]
    return state._replace(usable=usable or state.usable, seen=seen, told=(*state.told, *news))


def _key(fault: Fault) -> tuple[str, tuple[int, ...]]:
    return "dead" if fault.kind in _DEATHS else fault.kind, fault.channels


def _is_known(fault: Fault, known: set[tuple[str, tuple[int, ...]]]) -> bool:
    """Whether its kind has been told, of each of its channels."""
    told = [own for kind, own in known if kind == _key(fault)[0]]
    return bool(told) and set(fault.channels) <= {n for own in told for n in own}
