"""The tracker as a pure step."""

from contextlib import suppress
from typing import Any

from jaxbeam.core.host import on_host
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.localisation.tracker import Present, Tracker


@on_host()
def start_tracker(
    mics: Microphones,
    rate: float,
    *,
    band: tuple[float, float] | None = None,
    sound_speed: float = SOUND_SPEED,
) -> Any:
    """The state of a tracker before any audio, for `tracker_step`.

    Args:
        mics: The N microphones, in 3-D.
        rate: The sample rate in Hz.
        band: (low, high) in Hz; by default that of speech.
        sound_speed: In m/s.

    Returns:
        The state, which is opaque. Whatever must be compiled has been.
    """
    check_pair(mics, mics)
    return Tracker(mics, rate, band=band, sound_speed=sound_speed)


@on_host()
def tracker_step(state: Any, block: Any) -> tuple[Any, list[Present]]:
    """Follow the sources through one block. The function is pure, and runs on the host.

    Args:
        state: From `start_tracker` or the last step.
        block: The next samples, (samples, N), of any length.

    Returns:
        The next state, and the sources that are present now, loudest first.

    Example:
        ```python
        state = jb.start_tracker(mics, rate)
        for start in range(0, len(audio), 1024):
            state, sources = jb.tracker_step(state, audio[start : start + 1024])
        ```
    """
    state = state.copied()
    return state, state.push(block)


def on_usable(
    tracker: Tracker, rows: tuple[int, ...], mics: Microphones, usable: tuple[int, ...]
) -> tuple[Tracker, tuple[int, ...]]:
    """The `tracker` of some `rows` of `mics`, moved to the `usable` ones if those can locate."""
    if usable != rows:
        with suppress(ValueError):
            return tracker.on(mics[list(usable)]), usable
    return tracker, rows
