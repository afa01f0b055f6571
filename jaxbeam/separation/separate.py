"""Each talker in a room, dry and alone."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.samples import checked_rate
from jaxbeam.beams.steering import aimed_at
from jaxbeam.core.arrays import is_traced, namespace, whole_number
from jaxbeam.core.cores import in_one_loop, in_threads
from jaxbeam.core.floors import decibels, floored
from jaxbeam.core.host import at_once, reads_tracers, untraceable
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.learn.fit import as_pytree, part_of
from jaxbeam.localisation.routes import TALKER
from jaxbeam.separation.basis import check_count
from jaxbeam.separation.blocks import SHORTEST_BLOCK, Method, framing_at
from jaxbeam.separation.finding import (
    Cast,
    checked_channels,
    checked_samples,
    found_cast,
    given_cast,
    usable_part,
)
from jaxbeam.separation.pipeline import in_batches, talker_blocks, whole
from jaxbeam.separation.playback import without_echo
from jaxbeam.separation.source_models import SourceModel
from jaxbeam.separation.turns import checked_turns, muted, named_turns
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.special.sphere import normalised

_PARTS = 4  # of the work, of which checking the channels and finding the talkers is about one


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Talkers:
    """J sources, in the order given, or else talkers first and strongest first. It is a pytree.

    Attributes:
        audio: (samples, J), float32: each one as an omni at the listening point would hear it
            directly, aligned with the recording. It has no rows if `write` took them.
        directions: (J, 3) unit vectors from the listening point; for a walker, the first.
        levels: (J,) in dB: the mean square of each channel.
        kinds: For each, "talker", or "other" if it does not rise and fall as speech does.
        turns: Who spoke when, as `save_turns` takes it: each channel's name, in order, with its
            starts and ends (K, 2) in seconds. Traced, there are no kinds and no turns.
    """

    audio: Any
    directions: Any
    levels: Any
    kinds: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    turns: Any = None


def separate(
    audio: Any,
    mics: Microphones,
    rate: float,
    directions: Float[ArrayLike, "B d"] | None = None,
    *,
    focus: Float[ArrayLike, "P d"] | None = None,
    sources: int | None = None,
    at: Float[ArrayLike, " d"] | None = None,
    sound_speed: float = SOUND_SPEED,
    write: Callable[[np.ndarray], None] | None = None,
    progress: Callable[[float], None] | None = None,
    keep_faulty: bool = False,
    source_model: SourceModel | None = None,
    turns: Mapping[str, ArrayLike] | None = None,
    denoise: bool = False,
    mute: bool = False,
    playback: Any = None,
) -> Talkers:
    r"""Separate the talkers in a room from each other and from their reverberation.

    At each frequency, talker $j$ is $y_j = w_j^H \bar x$, where $\bar x$ stacks earlier frames on
    the present one. The filters maximise the likelihood of talkers whose powers $\lambda_j$ change
    over time and frequency:

    $$w_j \propto \Big(\sum_t \bar x \bar x^H / \lambda_j\Big)^{-1} a_j$$

    The early responses $a_j$ are learned too, starting from the array's `response` and kernel.
    Only those who speak at once need be fewer than the microphones. With one talker this is a
    dereverberator. It works in float32.

    With `directions` or `focus` it can be traced, in the audio, the array, the places and whatever
    `source_model` reads. It then follows the audio's precision, and checks no channels.

    Args:
        audio: (samples, N), or a recording from `open_recording`.
        mics: The N microphones.
        rate: The sample rate in Hz.
        directions: (B, d), toward far talkers; 10° off does little harm.
        focus: (P, d) in metres, the places of near talkers, who follow those of `directions`.
        sources: With neither of those, how many to find. By default all that stand out, but for
            steady noise beside a talker. Talkers who are found are followed if they walk.
        at: (d,) in metres, the listening point; by default the origin.
        sound_speed: In m/s.
        write: Is given the result in blocks (n, J), so that memory does not grow with its length.
        progress: Is called now and then with the share of the work done, from 0 to 1.
        keep_faulty: Whether to use dead and hissing channels too. Each fault that
            `check_channels` finds gets a warning.
        source_model: A JAX function from the talkers' spectra (J, F, T), in frames of about 64 ms
            and at the recording's level of 1, to their powers $\lambda \ge 0$ of that shape. By
            default, their own powers smoothed over frequency.
        turns: Who spoke when, from `load_turns`, to guide the fit. Each name gets a channel.
        denoise: Whether to add a post-filter, which takes noise and leaks away but is not linear.
        mute: Whether to fade each talker to silence between their turns.
        playback: What the device itself played, (samples, 1 or 2) or a recording, up to half a
            second early or late. Its echo is cancelled, and its loudspeaker is no talker.

    Returns:
        The talkers' audio, directions, levels, kinds and turns.

    Example:
        ```python
        talkers = jb.separate(audio, mics, rate, jb.unit_vectors([30, 150]))
        first, second = talkers.audio.T
        ```
    """
    check_pair(mics, mics)
    if is_traced(rate, sound_speed):
        raise ValueError("rate and sound_speed choose the frequencies, so they must be static.")
    rate, point = checked_rate(rate), listening_point(mics, at)
    warn_of_poor_choices(mics, point, None)
    targets = given_targets(mics, directions, focus, point, sources)
    model = _checked_model(source_model)

    def report(share: float) -> None:
        part_of(progress, 1, _PARTS)((_PARTS - 1) * share)

    if is_traced(audio, mics, targets, point) or _is_being_trained(model, targets, rate):
        unfit = {"write=": write, "mute=": mute or None, "playback=": playback}
        what = [name for name, given in unfit.items() if given is not None]
        if what or not targets:
            raise untraceable(
                (*what, "Finding talkers")[0],
                "Given directions or focus=, and without write=, mute= or playback=, it is "
                "differentiable.",
            )
        heard = whole(checked_samples(audio, len(mics)), mics, rate)
        given = _given_turns(turns, heard.samples / rate, targets, sources)
        cast = Cast(targets, point, (TALKER,) * sum(map(len, targets)), (), [*given.values()])
        method = Method(in_one_loop, model, cast.are_talkers, denoise)
        blocks = talker_blocks(heard, rate, cast, sound_speed, method, report, [])
        talkers: Any = jnp.concatenate(list(blocks))
        levels = 10 * jnp.log10(floored(jnp.mean(talkers**2, axis=0)))
        return Talkers(talkers, directions_of(targets, point), levels)

    with at_once(), ExitStack() as stack:
        channels = checked_channels(audio, len(mics), part_of(progress, 0, _PARTS))
        seconds = channels.samples / rate
        given = _given_turns(turns, seconds, targets, sources)
        channels, own = stack.enter_context(without_echo(channels, len(mics), playback, rate))
        usable = usable_part(channels, mics, rate, sound_speed, keep_faulty, not targets)
        if targets:
            toward = np.asarray(directions_of(targets, point))
            cast = given_cast(usable, targets, toward, point, given, own)
        else:
            cast = found_cast(usable, rate, point, sources, given, own)
        method = Method(in_threads, model, cast.are_talkers, denoise)
        heard, presence = in_batches(usable, rate), list[np.ndarray]()
        blocks = _finite(talker_blocks(heard, rate, cast, sound_speed, method, report, presence))

        @functools.cache
        def spoken() -> dict[str, np.ndarray]:
            """Once all `blocks` have been taken."""
            return given or named_turns(np.hstack(presence), cast.kinds, rate, seconds)

        if mute:
            blocks = muted(blocks, spoken, cast.are_talkers[: cast.shown], rate)
        talkers, powers = _collected(blocks, cast.shown, write)
        directions = np.asarray(directions_of(cast.targets, point))[: cast.shown]
    return Talkers(talkers, directions, decibels(powers), cast.kinds, spoken())


def _given_turns(
    turns: Any, seconds: float, targets: list[Any], sources: int | None
) -> dict[str, np.ndarray]:
    if turns is None:
        return {}
    given = checked_turns(turns, seconds)
    if (count := sum(map(len, targets)) or sources or len(given)) != len(given):
        raise ValueError(
            f"The turns name {len(given)} talker(s), but {count} are asked for. Give a place for "
            "each, in the order of the turns, or leave the places and their number out."
        )
    return given


def given_targets(
    mics: Microphones, directions: Any, focus: Any, point: Any, sources: int | None
) -> list[Any]:
    """No targets if the talkers are to be found."""
    if directions is None and focus is None:
        if sources is not None:
            check_count(whole_number(sources, "sources", 1), len(mics))
        return []
    if sources is not None:
        raise ValueError(
            "Give the talkers' places or their number, not both; leave out --sources (in Python, "
            "sources=)."
        )
    with at_once(directions, focus, point):
        targets = aimed_at(mics, directions, focus, point)
    for target in targets:
        check_pair(mics, target)
    return targets


def _checked_model(model: SourceModel | None) -> Partial | None:
    if model is not None and not callable(model):
        raise ValueError(f"source_model must be like lambda y: abs(y) ** 2, not {model!r}.")
    return model and as_pytree(model)


def _is_being_trained(model: Partial | None, targets: list[Any], rate: float) -> bool:
    shape = max(sum(map(len, targets)), 1), framing_at(rate).length // 2 + 1, SHORTEST_BLOCK
    return model is not None and reads_tracers(model, jax.ShapeDtypeStruct(shape, np.complex64))


def directions_of(targets: list[Any], point: Any) -> Any:
    toward = [t.directions if isinstance(t, PlaneWaves) else t.positions - point for t in targets]
    return normalised(namespace(toward).concatenate(toward))


def _finite(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    for block in blocks:
        if not np.isfinite(block).all():
            raise ValueError(
                "The result is not finite; a source_model must give finite powers ≥ 0."
            )
        yield block


def _collected(
    blocks: Iterable[np.ndarray], count: int, write: Callable[[np.ndarray], None] | None
) -> tuple[np.ndarray, np.ndarray]:
    """What `write` does not take, and the mean squares (J,) of all."""
    kept, energy, samples = [np.zeros((0, count), np.float32)], np.zeros(count), 0
    for block in blocks:
        energy, samples = energy + np.square(block, dtype=float).sum(axis=0), samples + len(block)
        (write or kept.append)(block)
    return np.concatenate(kept), floored(energy / samples)
