"""One update of a live separation: first the echo's filters, then the talkers' on what is left."""

from typing import NamedTuple

import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.separation.blocks import framing_at
from jaxbeam.separation.echo import Echo, history_for, learned_echo, no_echo
from jaxbeam.separation.hygiene import has_sound, without_constants
from jaxbeam.streaming import learning
from jaxbeam.streaming.chores import latest
from jaxbeam.streaming.learning import Learner
from jaxbeam.streaming.seating import Seat, Seats, toward

_CLIPPED = 1e-3  # the share of samples at the highest and the lowest value, that is no chance


class Update(NamedTuple):
    """What has been learned, and the filters that it gives."""

    audio: np.ndarray  # (n, N + P): the latest of the microphones and of the playback
    learner: Learner
    bank: FilterBank
    echo: Echo | None
    echo_bank: FilterBank | None
    seats: Seats  # as they were; none if the talkers' places are given


def first_update(learner: Learner, playback: int, ahead: int) -> Update:
    """Before any audio, with so many `playback` channels, of which a filter may look `ahead`."""
    rate, count = learner.rate, len(learner.mics)
    length = learning.window_length(rate) + history_for(rate) * bool(playback)
    echo = no_echo(rate, playback, count) if playback else None
    nothing = np.zeros((length, count + playback), np.float32)
    seats = (None,) * learner.responses.shape[2] * (not learner.responses.any())
    first = Update(nothing, learner, learner.bank(), echo, echo and echo.as_bank(ahead), seats)
    # A rehearsal on noise, which holds an echo, compiles all that the stream will need.
    noise = np.random.default_rng(0).standard_normal(nothing.shape, np.float32)
    next_update(
        first,
        noise + noise[:, -1:],
        learner.usable,
        (Seat(front := np.eye(3)[0], front),) * len(seats),
    )
    return first


def next_update(state: Update, new: np.ndarray, usable: tuple[int, ...], seats: Seats) -> Update:
    """With `new` samples (n, N + P), the `usable` microphones, and the `seats` of those found."""
    learner, echo, echo_bank = state.learner, state.echo, state.echo_bank
    audio, rate = latest(state.audio, new, len(state.audio)), learner.rate
    heard, played = np.split(audio, [len(learner.mics)], axis=1)
    heard, fresh = without_constants(heard), len(new) // framing_at(rate).hop
    is_sound = has_sound(heard)
    if echo is not None and echo_bank is not None:
        echo = learned_echo(echo, heard, played, fresh, 1, echo_bank.latency)
        heard, echo_bank = heard - echo.of(played) * is_sound, echo.as_bank(echo_bank.latency)
    learner = learning.with_usable(learner, usable)
    if seats:
        learner = toward(learner, seats)
    window = slice(-learning.window_length(rate), None)
    # Fewer channels must be compiled for, and the old filters cannot wait for that.
    if is_sound[window].any() and usable == state.learner.usable:
        # Distortion and echo would stay in the memory long after they are gone.
        is_clean = not _is_clipped(audio[window, list(usable)]) and (not echo or echo.is_settled)
        learner = learning.updated(learner, heard[window], fresh * is_clean)
    return Update(audio, learner, learner.bank(), echo, echo_bank, seats)


def _is_clipped(audio: np.ndarray) -> bool:
    return bool(np.mean((audio == audio.max(axis=0)) | (audio == audio.min(axis=0))) > _CLIPPED)
