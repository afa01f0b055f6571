"""From a recording and its talkers' places to their audio."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.stft import LOWEST_BIN, istft, stft
from jaxbeam.diagnosis.screening import Screened
from jaxbeam.field.sources import wavenumber
from jaxbeam.separation import basis, blocks
from jaxbeam.separation.hygiene import without_copies


def talker_blocks(
    usable: Screened,
    rate: float,
    aims: list[Any] | Callable[[float], list[Any]],
    sound_speed: float,
    progress: Callable[[float], None],
) -> Iterator[np.ndarray]:
    """Blocks (n, J) of the talkers. `aims` are their targets, or give them at each second."""
    assert usable.check.csm is not None, "silence has been refused"
    csm = usable.check.csm.only(usable.kept)
    live, framing = without_copies(csm), blocks.framing_at(rate)
    audio, mics, csm = usable.audio.only(live), usable.mics[live], csm.only(live)
    # There is no bin at 0 Hz, so that the rest fill whole bands.
    k = wavenumber(framing.frequencies(rate)[1:], sound_speed)
    whitener = basis.diffuse_whitener(mics, k)
    responses = basis.responses_to(mics, aims(0) if callable(aims) else aims, k)
    basis.check_count(responses.shape[2], len(mics))
    scale = float(np.sqrt(usable.check.excerpt.power[:, csm.channels].mean()))
    gains = (scale * basis.gains_of(csm, k, responses)[:, None]).astype(np.float32)

    def levelled() -> Iterator[np.ndarray]:
        for batch in stft(audio, len(mics), framing):
            batch[:LOWEST_BIN] = 0
            yield batch[1:].astype(np.complex64, copy=False) / gains

    def standing() -> Iterator[blocks.Block]:
        for spectra in blocks.windows((rows @ batch for batch in levelled()), schedule):
            yield blocks.Block(spectra, within)

    def walking(aims_at: Callable[[float], list[Any]]) -> Iterator[blocks.Block]:
        for number, spectra in enumerate(blocks.windows(levelled(), schedule)):
            centre = number * (schedule.frames - schedule.shared) + schedule.frames / 2
            now = basis.responses_to(mics, aims_at(centre * framing.hop / rate), k)
            rows, within = basis.white_channels(whitener, now)
            yield blocks.Block(rows @ spectra, within)

    frames = (audio.samples + framing.length - 1) // framing.hop
    if callable(aims):
        schedule, pieces = blocks.WALKING, walking(aims)
    else:
        basis.check_distinct(responses)
        rows, within = basis.white_channels(whitener, responses)
        schedule, pieces = blocks.schedule_for(frames, rows.shape[1]), standing()
    found = blocks.separated(pieces, schedule, lambda done: progress(min(done / frames, 1)))
    spectra = (np.pad(batch * scale, ((1, 0), (0, 0), (0, 0))) for batch in found)
    yield from istft(spectra, framing, audio.samples)
    progress(1)
