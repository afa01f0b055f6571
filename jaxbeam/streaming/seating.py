"""Which talker has which output channel. A newcomer takes a free one, and keeps it."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.localisation.phrases import credence
from jaxbeam.localisation.seats import SEAT
from jaxbeam.localisation.tracker import Present, Tracker
from jaxbeam.separation.echo import Echo
from jaxbeam.special.sphere import normalised
from jaxbeam.streaming.learning import Learner, with_talkers, with_usable
from jaxbeam.streaming.own_voice import OwnVoice
from jaxbeam.streaming.tracking import on_usable, tracker_step

# Set on drawn meetings, from seed 1000 up.
_SPEAKING = 0.07  # seconds since a talker's last lively sound: less than two ticks
_PROOF = 2  # ticks of speech, after which a newcomer gets a channel
_OWN = 1.5 * SEAT  # from a seat, within which a talker is its owner
_STEADY = 1 / 16  # of the way to its talker, that a seat moves in each tick of speech
_ABSENT = 3.0  # seconds of silence, after which a newcomer may take a channel if none is free


class Seat(NamedTuple):
    """One output channel's talker."""

    direction: np.ndarray  # (3,)
    anchor: np.ndarray  # (3,): the same, until it has moved so far that the past no longer counts
    since: float = 0.0  # seconds into the stream
    spoke: float = 0.0


Seats = tuple[Seat | None, ...]  # for each output channel


class Seating(NamedTuple):
    """The tracker, and what is made of its sources."""

    beams: Learner  # which is never fitted
    bank: FilterBank  # its fixed beams, for a newcomer until the next update
    tracker: Tracker
    rows: tuple[int, ...]  # the microphones that it hears
    seats: Seats
    are_given: bool
    sources: tuple[Present, ...] = ()
    spoken: tuple[tuple[int, int], ...] = ()  # each source's number, and its ticks of speech
    own: OwnVoice = OwnVoice()
    time: float = 0.0


def seated(
    state: Seating, audio: np.ndarray, usable: tuple[int, ...], echo: Echo | None
) -> Seating:
    """After `audio` (n, N) without its `echo`. If it has one, that and the playback follow it."""
    count, seconds = len(state.beams.mics), len(audio) / state.beams.rate
    (audio, *played), time = np.split(audio, [count, 2 * count], axis=1), state.time + seconds
    (tracker, rows), own = on_usable(state.tracker, state.rows, state.beams.mics, usable), state.own
    if echo is not None:
        own = own.placed(echo, tracker, rows).after(audio, played[0], played[1], time, seconds)
    tracker, sources = tracker_step(tracker, audio[:, rows])
    symmetry, seats = tracker.grid.symmetry, state.seats
    before, spoken, shown = dict(state.spoken), [], []
    for source in sources:
        is_beside = own.may_be_at(source.direction, tracker, time)
        speaks = source.is_talker and source.silence < _SPEAKING
        speaks &= not (is_beside and time < own.until)
        spoken.append((source.number, ticks := before.get(source.number, 0) + speaks))
        if speaks and not state.are_given:
            seats = _with_talker(seats, source.direction, ticks >= _PROOF, symmetry, time)
        if not is_beside or ticks >= _PROOF:
            channel = _channel_at(source.direction, seats, symmetry) if source.is_talker else None
            shown.append(dataclasses.replace(source, channel=channel))
    if are_newcomers(seats, state.seats).any():
        beams = toward(with_usable(state.beams, usable), seats)
        state = state._replace(beams=beams, bank=beams.bank())
    state = state._replace(tracker=tracker, rows=rows, seats=seats, own=own, time=time)
    return state._replace(sources=tuple(shown), spoken=tuple(spoken))


def toward(learner: Learner, seats: Seats) -> Learner:
    places = np.array([seat[:2] if seat else np.zeros((2, 3)) for seat in seats])
    return with_talkers(learner, places[:, 0], places[:, 1])


def are_newcomers(seats: Seats, before: Seats) -> np.ndarray:
    """(J,): which channels have changed hands."""
    pairs = zip(seats, before, strict=True)
    return np.array([(new and new.since) != (old and old.since) for new, old in pairs])


def _with_talker(
    seats: Seats, direction: np.ndarray, is_proven: bool, symmetry: Symmetry, time: float
) -> Seats:
    """A seat follows its talker, and one who `is_proven` and has none is given one."""
    channel, new = _channel_at(direction, seats, symmetry), Seat(direction, direction, time, time)
    if channel is not None and (old := seats[channel]):
        moved = normalised(old.direction + _STEADY * (direction - old.direction))
        anchor = old.anchor if symmetry.apart(moved, old.anchor) < SEAT else moved
        new = Seat(moved, anchor, old.since, time)
    elif is_proven and credence(direction[None], symmetry)[0] > 0.5:
        channel = _free_channel(seats, time)
    return tuple(new if n == channel else seat for n, seat in enumerate(seats))


def _channel_at(direction: np.ndarray, seats: Seats, symmetry: Symmetry) -> int | None:
    angles = [
        float(symmetry.apart(direction, symmetry.fold(seat.direction[None])[0])) if seat else np.pi
        for seat in seats
    ]
    return int(np.argmin(angles)) if min(angles) < _OWN else None


def _free_channel(seats: Seats, time: float) -> int | None:
    """The first that nobody has had, or else that of whoever has been silent longest."""
    spoke = [seat.spoke if seat else -math.inf for seat in seats]
    return int(np.argmin(spoke)) if time - min(spoke) > _ABSENT else None
