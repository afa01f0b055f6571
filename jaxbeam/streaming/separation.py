"""Each talker in a room, dry and alone, as it happens."""

import dataclasses
import functools
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.bank import Stream, start_stream, stream_step, switch_filters
from jaxbeam.audio.channels import check_playback_count
from jaxbeam.audio.samples import checked_audio, checked_rate, repaired
from jaxbeam.core.arrays import whole_number
from jaxbeam.core.host import on_host
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.localisation.tracker import Present, Tracker
from jaxbeam.separation import basis
from jaxbeam.separation.blocks import framing_at
from jaxbeam.separation.separate import directions_of, given_targets
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.streaming import channel_watch as watching
from jaxbeam.streaming import learning
from jaxbeam.streaming.chores import Chore, cut_at_ticks
from jaxbeam.streaming.post_filter import PostFilter, post_filter_step, start_post_filter
from jaxbeam.streaming.seating import Seat, Seating, Seats, are_newcomers, seated
from jaxbeam.streaming.updates import Update, first_update, next_update

LATENCY, _LATENCIES = 0.032, (0.004, 0.128)  # seconds: the default, and the limits
_SOURCES = 4  # by default, if there are more microphones
_TICK, _UPDATE = 4, 16  # frames in a tick of the tracker; and ticks from one update to the next
_HOP, _AHEAD = 1 / 8, 1 / 16  # of the latency: the post-filter's hop; and the echo's look ahead


class _Path(NamedTuple):
    """What the audio goes through."""

    echo: Stream | None
    held: np.ndarray  # (n, N): the microphones' samples that wait for the echo's filter
    talkers: Stream
    post_filter: PostFilter | None


@dataclasses.dataclass(frozen=True, eq=False)
class Separation:
    """The state of a live separation, from `start_separation` or `separation_step`.

    Attributes:
        latency: The samples by which the output lags.
        samples: How many have come in.
    """

    latency: int
    samples: int
    _path: _Path
    _watch: Chore
    _seating: Chore | None
    _updates: Chore
    _executor: Executor | None
    _wait: bool
    _numbers: tuple[int, ...] = ()  # of the channels in the user's input, for warnings

    @property
    def sources(self) -> list[Present]:
        """Those who are present, loudest first; none unless they are found or tracked."""
        return list(self._seating.state.sources) if self._seating else []

    @property
    def skipped(self) -> int:
        """How many updates of the filters were left out, since the last was not done."""
        return self._updates.late


def checked_latency(seconds: float) -> float:
    if not _LATENCIES[0] <= seconds <= _LATENCIES[1]:
        low, high = (1000 * each for each in _LATENCIES)
        raise ValueError(
            f"The latency must be from {low:g} to {high:g} ms, not {1000 * seconds:g} ms; in "
            "Python it is in seconds."
        )
    return seconds


def with_numbers(state: Separation, numbers: tuple[int, ...]) -> Separation:
    """Whose warnings call the microphones by these numbers, from 1."""
    return dataclasses.replace(state, _numbers=numbers)


def lacks_echo(state: Separation) -> bool:
    """Whether it is given a playback, of which the microphones have shown no echo so far."""
    return (echo := state._updates.state.echo) is not None and echo.delay is None


def output_count(sources: int | None, mics: Microphones) -> int:
    """Of channels for talkers who are to be found."""
    return sources or max(min(_SOURCES, len(mics) - 1), 1)


def tick_length(rate: float) -> int:
    """The samples after which the `sources` are new: about 64 ms."""
    return _TICK * framing_at(rate).hop


@on_host()
def start_separation(
    mics: Microphones,
    rate: float,
    directions: Float[ArrayLike, "B d"] | None = None,
    *,
    focus: Float[ArrayLike, "P d"] | None = None,
    sources: int | None = None,
    latency: float = LATENCY,
    denoise: bool = False,
    playback_channels: int = 0,
    track: bool = False,
    at: Float[ArrayLike, " d"] | None = None,
    sound_speed: float = SOUND_SPEED,
    keep_faulty: bool = False,
    block_size: int | None = None,
    executor: Executor | None = None,
    wait: bool = True,
) -> Separation:
    """The state of a live `separate` before any audio, for `separation_step`.

    It starts as the sharpest fixed beams. Every second, `separate`'s filters are fitted to what
    has been heard, and a second later they take over, as causal FIR filters.

    Args:
        mics: The N microphones.
        rate: The sample rate in Hz.
        directions: (B, d), toward far talkers.
        focus: (P, d) in metres, the places of near talkers, who follow those of `directions`.
        sources: With neither of those, the number of output channels; by default 4, and fewer than
            N. A newcomer takes a free one, or else that of whoever has been silent longest.
        latency: In seconds, from 0.004 to 0.128. Less separates less.
        denoise: Whether to add a post-filter, which takes noise and leaks away but is not linear.
        playback_channels: 1 or 2, if each step is given what the device plays, to cancel its echo.
        track: Whether to follow the sources even though their places are given.
        at: (d,) in metres, the listening point; by default the origin.
        sound_speed: In m/s.
        keep_faulty: Whether to use dead and hissing channels too. Each fault gets a warning.
        block_size: The length of block, in samples, that is to be fastest. Any length works.
        executor: Three threads, such as `ThreadPoolExecutor(3)`, in which to learn, track and check
            the channels. By default the step does that itself. The output is the same.
        wait: False for a sound card: an update that the `executor` has not finished is then skipped
            and counted, and the output depends on timing.

    Returns:
        The state. Whatever must be compiled has been.
    """
    check_pair(mics, mics)
    rate, point = checked_rate(rate), listening_point(mics, at)
    warn_of_poor_choices(mics, point, None)
    targets = given_targets(mics, directions, focus, point, sources)
    if whole_number(playback_channels, "playback_channels"):
        check_playback_count(playback_channels)
    if not (wait or executor):
        raise ValueError(
            "wait=False needs threads to learn in; give executor=ThreadPoolExecutor(3)."
        )
    total, tick = round(checked_latency(latency) * rate), tick_length(rate)
    hop, ahead = max(round(_HOP * total), 1), round(_AHEAD * total) * bool(playback_channels)
    k = wavenumber(framing_at(rate).frequencies(rate)[1:], sound_speed)
    if targets:
        responses = basis.responses_to(mics, targets, k)
        basis.check_count(responses.shape[2], len(mics))
        basis.check_distinct(responses)
    else:
        responses = np.zeros((len(k), len(mics), output_count(sources, mics)), np.complex64)
    count, seating, own = responses.shape[2], None, max(total - ahead - 2 * hop * denoise, 0)
    learner = learning.new_learner(mics, rate, k, point, own, responses)
    if track or not targets:
        seats: Seats = (None,) * count
        if targets:
            seats = tuple(Seat(each, each) for each in directions_of(targets, point))
        tracker = Tracker(mics, rate, sound_speed=sound_speed)
        first = Seating(learner, learner.bank(), tracker, learner.usable, seats, bool(targets))
        seating = Chore(seated, first, tick)
    update = first_update(learner, playback_channels, ahead)
    start = functools.partial(start_stream, block_size=block_size or tick)
    path = _Path(
        start(update.echo_bank) if update.echo_bank else None,
        np.zeros((ahead, len(mics)), np.float32),
        start(update.bank),
        start_post_filter(rate, hop, count) if denoise else None,
    )
    watch = watching.channel_watch(mics, rate, sound_speed, keep_faulty, watching.TICKS * tick)
    updates = Chore(next_update, update, _UPDATE * tick)
    total = own + ahead + 2 * hop * denoise
    return Separation(total, 0, path, watch, seating, updates, executor, wait)


@on_host()
def separation_step(
    state: Separation,
    block: Float[ArrayLike, "samples N"],
    *,
    playback: Float[ArrayLike, "samples ..."] | None = None,
) -> tuple[Separation, np.ndarray]:
    """Separate one block. The function is pure and causal, and runs on the host.

    Args:
        state: From `start_separation` or the last step.
        block: The next samples, (samples, N), of any length. NaN and infinity count as silence.
        playback: What the device played meanwhile, (samples, `playback_channels`). Its echo may
            come up to half a second later.

    Returns:
        The next state, and as many samples as came in, (samples, J), float32. They lag by the
        state's `latency`.

    Example:
        ```python
        state = jb.start_separation(mics, rate, jb.unit_vectors([30, 150]))
        for start in range(0, len(audio), 256):
            state, talkers = jb.separation_step(state, audio[start : start + 256])
        ```
    """
    path, tick = state._path, state._watch.period // watching.TICKS
    count, outputs = path.held.shape[1], [np.zeros((0, path.talkers.spectra.shape[2]), np.float32)]
    both = _samples(block, playback, count, path.echo.history.shape[1] if path.echo else 0)
    for part in cut_at_ticks(both, state.samples, tick):
        path, output, cancelled = _through(state._path, part)
        state = dataclasses.replace(
            state,
            samples=state.samples + len(part),
            _path=path,
            _watch=state._watch.hearing(part[:, :count]),
            _seating=state._seating and state._seating.hearing(cancelled),
            _updates=state._updates.hearing(part),
        )
        outputs.append(output)
        if state.samples % tick == 0:
            state = _ticked(state)
    return state, np.concatenate(outputs)


def _samples(block: Any, playback: Any, count: int, played: int) -> np.ndarray:
    """The microphones' channels and then the playback's, in a new array."""

    def checked(samples: np.ndarray, channels: int) -> np.ndarray:
        samples = repaired(samples)[0] if samples.dtype.kind == "f" else samples
        return checked_audio(samples, channels)

    block = checked(np.asarray(block), count)
    playback = block[:, :0] if playback is None else np.asarray(playback)
    playback = playback[:, None] if playback.ndim == 1 else playback
    if playback.shape != (len(block), played):
        raise ValueError(
            f"With playback_channels={played}, this block needs a playback of shape "
            f"{(len(block), played)}, not {playback.shape}; start_separation sets that number."
        )
    return np.hstack([block, checked(playback, played)], dtype=np.float32)


def _through(path: _Path, samples: np.ndarray) -> tuple[_Path, np.ndarray, np.ndarray]:
    """The next path; the talkers; and what `seated` takes."""
    heard, played = np.split(samples, [path.held.shape[1]], axis=1)
    echo, held, own = path.echo, path.held, played
    if echo is not None:
        heard, held = np.split(np.concatenate([held, heard]), [len(heard)])
        echo, own = stream_step(echo, played)
        heard = heard - own
    talkers, output = stream_step(path.talkers, heard)
    if (post_filter := path.post_filter) is not None:
        post_filter, output = post_filter_step(post_filter, output)
    return _Path(echo, held, talkers, post_filter), output, np.hstack([heard, own, played])


def _ticked(state: Separation) -> Separation:
    """With the results of the chores that are due, and with those started again."""
    path, watch, updates, wait = state._path, state._watch, state._updates, state._wait
    is_checked, is_updated = (state.samples % each.period == 0 for each in (watch, updates))
    watch = watch.collected(wait) if is_checked else watch
    updates = updates.collected(wait) if is_updated else updates
    seating = state._seating and state._seating.collected(wait)
    watching.warn_of_news(state._watch.state, watch.state, state._numbers)
    found: Seating | None = seating.state if seating and not seating.state.are_given else None
    has_newcomer = found and state._seating and found.bank is not state._seating.state.bank
    if has_newcomer or updates.state is not state._updates.state:
        path = _switched(path, updates.state, found)

    # Only now, or they would take the processor from the change of filters.
    executor, usable = state._executor, watch.state.usable
    if is_updated:
        updates = updates.started(executor, usable, found.seats if found else ())
    watch = watch.started(executor) if is_checked else watch
    seating = seating and seating.started(executor, usable, updates.state.echo)
    return dataclasses.replace(state, _path=path, _watch=watch, _seating=seating, _updates=updates)


def _switched(path: _Path, update: Update, found: Seating | None) -> _Path:
    """To the filters of the `update`, but to a fixed beam for whoever was `found` since."""
    bank = update.bank
    if found and (is_new := are_newcomers(found.seats, update.seats)).any():
        bank = bank._replace(filters=np.where(is_new, found.bank.filters, bank.filters))
    if path.echo and update.echo_bank:
        path = path._replace(echo=switch_filters(path.echo, update.echo_bank))
    return path._replace(talkers=switch_filters(path.talkers, bank))
