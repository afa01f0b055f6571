"""Each talker in a room, dry and alone."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.covariance import covariance
from jaxbeam.audio.samples import blocks_of, checked_rate
from jaxbeam.audio.stft import LOWEST_BIN, istft, stft
from jaxbeam.beams.steering import aimed_at
from jaxbeam.core.arrays import whole_number
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.localisation.locate import locate
from jaxbeam.separation import blocks, whitening
from jaxbeam.solve.listening import listening_point, warn_of_poor_choices
from jaxbeam.special.sphere import normalised

_LEVELLING_BAND = (200.0, 2000.0)  # Hz: above rumble, and below most shadows
_BLOCK = 2**16  # samples


@dataclasses.dataclass(frozen=True, eq=False)
class Talkers:
    """J talkers, in the order given, or else strongest first.

    Attributes:
        audio: (samples, J), float32: each one as an omni at the listening point would hear it
            directly, aligned with the recording. It has no rows if `write` took them.
        directions: (J, 3) unit vectors from the listening point.
        levels: (J,) in dB: the mean square of each one's direct sound.
    """

    audio: np.ndarray
    directions: np.ndarray
    levels: np.ndarray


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
) -> Talkers:
    r"""Separate the talkers in a room from each other and from their reverberation.

    At each frequency, talker $j$ is $y_j = w_j^H \bar x$, where $\bar x$ stacks earlier frames on
    the present one. The filters maximise the likelihood of talkers whose powers $\lambda_j$ change
    over time and frequency:

    $$w_j \propto \Big(\sum_t \bar x \bar x^H / \lambda_j\Big)^{-1} a_j$$

    The early responses $a_j$ are learned too, starting from the array's `response` and kernel.
    With one talker this is a dereverberator. It works in float32 and cannot be traced.

    Args:
        audio: (samples, N), or a recording from `open_recording`.
        mics: The N microphones.
        rate: The sample rate in Hz.
        directions: (B, d), toward far talkers; 10° off does little harm.
        focus: (P, d) in metres, the places of near talkers, who follow those of `directions`.
        sources: With neither of those, how many talkers to find; by default, all that stand out.
        at: (d,) in metres, the listening point; by default the origin.
        sound_speed: In m/s.
        write: Is given the result in blocks (n, J), so that memory does not grow with its length.
        progress: Is called now and then with the share of the work done, from 0 to 1.

    Returns:
        The talkers' audio, directions and levels.

    Example:
        >>> talkers = separate(audio, mics, 16000, unit_vectors([30, 150]))
        >>> first, second = talkers.audio.T
    """
    check_pair(mics, mics)
    rate, point, levels = checked_rate(rate), listening_point(mics, at), None
    warn_of_poor_choices(mics, point, None)
    if directions is None and focus is None:
        directions, levels = _found(audio, mics, rate, sources, sound_speed)
    elif sources is not None:
        raise ValueError(
            "Give the talkers' places or their number, not both; leave out --sources (in Python, "
            "sources=)."
        )
    targets = aimed_at(mics, directions, focus, point)
    for target in targets:
        check_pair(mics, target)
    toward = [t.directions if isinstance(t, PlaneWaves) else t.positions - point for t in targets]
    directions = normalised(np.concatenate(toward))

    kept = [np.zeros((0, len(directions)), np.float32)]
    energy, samples = np.zeros(len(directions)), 0
    for block in _talkers(audio, mics, rate, targets, sound_speed, progress or (lambda _: None)):
        (write or kept.append)(block)
        energy, samples = energy + np.square(block, dtype=float).sum(axis=0), samples + len(block)
    if levels is None:
        levels = 10 * np.log10(energy / samples + 1e-30)
    return Talkers(np.concatenate(kept), directions, levels)


def _found(
    audio: Any, mics: Microphones, rate: float, sources: int | None, sound_speed: float
) -> tuple[np.ndarray, np.ndarray]:
    """The directions and levels of the talkers, strongest first."""
    count = len(mics)
    if sources is not None:
        whitening.check_count(whole_number(sources, "sources", 1), count)
    found = locate(audio, mics, rate, sources=sources, sound_speed=sound_speed)
    if not len(found.levels):
        raise ValueError(
            "No talker stands out in this recording. Check the array and the order of the "
            "channels, or say where they are with --look (in Python, directions)."
        )
    if found.ambiguity:
        warnings.warn(found.ambiguity, stacklevel=3)
    if len(found.levels) > count:
        warnings.warn(
            f"{len(found.levels)} talkers stand out, but {count} microphones can split at most "
            f"{count}; the strongest are kept, and the rest will leak into them.",
            stacklevel=3,
        )
    return found.directions[:count], found.levels[:count]


def _talkers(
    audio: Any,
    mics: Microphones,
    rate: float,
    targets: list[Any],
    sound_speed: float,
    progress: Callable[[float], None],
) -> Iterator[np.ndarray]:
    """Blocks (n, J) of the talkers' audio."""
    framing, count = blocks.framing_at(rate), len(mics)
    samples = getattr(audio, "samples", None) or sum(map(len, blocks_of(audio, count, _BLOCK)))
    if not samples:
        raise ValueError("The recording holds no samples; check it.")
    power = covariance(audio, count, framing, np.array([LOWEST_BIN])).power[1:]
    live = live_channels(power[LOWEST_BIN:].sum(axis=0), mics, "separating")
    mics, power = mics[live], power[:, live]

    hertz = framing.frequencies(rate)[1:]
    k = wavenumber(hertz, sound_speed)
    diffuse, responses = whitening.diffuse_field(mics, k), whitening.responses_to(mics, targets, k)
    whitening.check_distinct(responses)
    middle = framing.bins(rate, _LEVELLING_BAND) - 1
    gains = whitening.channel_gains(power[middle], diffuse.power[middle], responses[middle])
    scale = float(np.sqrt(power[LOWEST_BIN:].mean()))
    rows, within = whitening.basis(diffuse.whitening, responses)
    rows = (rows * gains / scale).astype(np.complex64)

    frames = (samples + framing.length - 1) // framing.hop
    schedule = blocks.schedule_for(frames, rows.shape[1])
    white = (rows @ batch[1:, live].astype(np.complex64) for batch in stft(audio, count, framing))
    pieces = (blocks.Block(spectra, within) for spectra in blocks.windows(white, schedule))
    found = blocks.separated(pieces, schedule, lambda done: progress(min(done / frames, 1)))
    spectra = (np.pad(batch * scale, ((1, 0), (0, 0), (0, 0))) for batch in found)
    yield from istft(spectra, framing, samples)
    progress(1)
