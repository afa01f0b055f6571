"""From a recording and its talkers' places to their audio."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import LOWEST_BIN, istft, stft
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import wavenumber
from jaxbeam.separation import blocks, whitening
from jaxbeam.separation.hygiene import Unstuck, without_copies

_MIDDLE = (200.0, 2000.0)  # Hz, where channels are compared: above rumble, below most shadows


def talker_blocks(
    audio: Unstuck,
    mics: Microphones,
    rate: float,
    aims: list[Any] | Callable[[float], list[Any]],
    sound_speed: float,
    progress: Callable[[float], None],
) -> Iterator[np.ndarray]:
    """Blocks (n, J) of the talkers. `aims` are their targets, or give them at each second."""
    framing, count = blocks.framing_at(rate), len(mics)
    k = wavenumber(framing.frequencies(rate), sound_speed)
    middle = framing.bins(rate, _MIDDLE)
    heard = measure_csm(audio, count, framing, middle[::8])
    live = live_channels(heard.power[LOWEST_BIN:].sum(axis=0), mics, "separating")
    live = without_copies(live, heard.matrices, mics, k[middle[::8]])

    # From here on there is no bin at 0 Hz, so that the rest fill whole bands.
    mics, power, k, middle = mics[live], heard.power[1:, live], k[1:], middle - 1
    diffuse = whitening.diffuse_field(mics, k)
    responses = whitening.responses_to(mics, aims(0) if callable(aims) else aims, k)
    whitening.check_count(responses.shape[2], len(mics))
    gains = whitening.channel_gains(power[middle], diffuse.power[middle], responses[middle])
    scale = float(np.sqrt(power[LOWEST_BIN:].mean()))
    gains = (gains[:, None] / scale).astype(np.float32)

    def levelled() -> Iterator[np.ndarray]:
        for batch in stft(audio, count, framing):
            batch[:LOWEST_BIN] = 0
            yield batch[1:, live].astype(np.complex64, copy=False) * gains

    def standing() -> Iterator[blocks.Block]:
        for spectra in blocks.windows((rows @ batch for batch in levelled()), schedule):
            yield blocks.Block(spectra, within)

    def walking(aims_at: Callable[[float], list[Any]]) -> Iterator[blocks.Block]:
        for number, spectra in enumerate(blocks.windows(levelled(), schedule)):
            centre = number * (schedule.frames - schedule.shared) + schedule.frames / 2
            now = whitening.responses_to(mics, aims_at(centre * framing.hop / rate), k)
            rows, within = whitening.basis(diffuse.whitening, now)
            yield blocks.Block(rows @ spectra, within)

    frames = (audio.samples + framing.length - 1) // framing.hop
    if callable(aims):
        schedule, pieces = blocks.WALKING, walking(aims)
    else:
        whitening.check_distinct(responses)
        rows, within = whitening.basis(diffuse.whitening, responses)
        schedule, pieces = blocks.schedule_for(frames, rows.shape[1]), standing()
    found = blocks.separated(pieces, schedule, lambda done: progress(min(done / frames, 1)))
    spectra = (np.pad(batch * scale, ((1, 0), (0, 0), (0, 0))) for batch in found)
    yield from istft(spectra, framing, audio.samples)
    progress(1)
