"""From a recording and its talkers' places to their audio."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxbeam.audio.samples import dc_offsets
from jaxbeam.audio.stft import LOWEST_BIN, istft_blocks, stft_batches
from jaxbeam.core.arrays import is_traced, namespace, product, squared_magnitude
from jaxbeam.core.floors import unit_of
from jaxbeam.core.host import at_once
from jaxbeam.diagnosis.screening import Screened
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import wavenumber
from jaxbeam.separation import basis, blocks
from jaxbeam.separation.hygiene import without_copies


class Heard(NamedTuple):
    """A recording as the fit takes it."""

    mics: Microphones
    samples: int
    spectra: Callable[[], Iterable[Any]]  # in batches (F, N, T)
    dtype: Any  # the real one to fit in
    level: Any  # about its rms


def in_batches(usable: Screened, rate: float) -> Heard:
    """A checked recording, which is read as it is needed."""
    assert usable.check.csm is not None, "silence has been refused"
    csm = usable.check.csm.only(usable.kept)
    live = without_copies(csm)
    audio, mics = usable.audio.only(live), usable.mics[live]
    level = float(np.sqrt(usable.check.excerpt.power[:, csm.channels[live]].mean()))
    spectra = functools.partial(stft_batches, audio, len(mics), blocks.framing_at(rate))
    return Heard(mics, audio.samples, spectra, np.float32, level)


def whole(audio: Any, mics: Microphones, rate: float) -> Heard:
    """Samples (n, N) that may be traced."""
    framing, audio = blocks.framing_at(rate), jnp.asarray(audio)
    audio -= dc_offsets(audio)
    spectra, level = framing.spectra(framing.padded(audio)), unit_of(jnp.std(audio))
    return Heard(mics, len(audio), lambda: [spectra], audio.dtype, level)


def talker_blocks(
    heard: Heard,
    rate: float,
    aims: list[Any] | Callable[[float], list[Any]],
    sound_speed: float,
    method: blocks.Method,
    progress: Callable[[float], None],
) -> Iterator[Any]:
    """Blocks (n, J) of the talkers. `aims` are their targets, or give them at each second."""
    mics, framing = heard.mics, blocks.framing_at(rate)
    dtype = np.promote_types(heard.dtype, np.complex64)
    # There is no bin at 0 Hz, so that the rest fill whole bands.
    k = wavenumber(framing.frequencies(rate)[1:], sound_speed)
    with at_once(mics):
        whitener, diffuse = basis.diffuse_whitener(mics, k, dtype)
    with at_once(mics, aims):
        responses = basis.responses_to(mics, aims(0) if callable(aims) else aims, k)
    basis.check_count(responses.shape[2], len(mics))
    powers = sum(squared_magnitude(batch[1:] / heard.level).sum(-1) for batch in heard.spectra())
    gains = heard.level * basis.gains_of(powers, diffuse, responses, k)
    factors = (np.arange(1, len(k) + 1) >= LOWEST_BIN)[:, None, None] / gains[:, None]
    factors = factors.astype(heard.dtype)
    levelled = (batch[1:].astype(dtype, copy=False) * factors for batch in heard.spectra())

    def standing() -> Iterator[blocks.Block]:
        for spectra in blocks.windows((product(rows, batch) for batch in levelled), schedule):
            yield blocks.Block(spectra, within)

    def walking(aims_at: Callable[[float], list[Any]]) -> Iterator[blocks.Block]:
        for number, spectra in enumerate(blocks.windows(levelled, schedule)):
            centre = number * (schedule.frames - schedule.shared) + schedule.frames / 2
            now = basis.responses_to(mics, aims_at(centre * framing.hop / rate), k)
            rows, within = basis.white_channels(whitener, now)
            yield blocks.Block(rows @ spectra, within)

    frames = (heard.samples + framing.length - 1) // framing.hop
    if callable(aims):
        schedule, pieces = blocks.WALKING, walking(aims)
    else:
        if not is_traced(responses):
            basis.check_distinct(responses)
        rows, within = basis.white_channels(whitener, responses)
        schedule, pieces = blocks.schedule_for(frames, rows.shape[1]), standing()
    found = blocks.separated(pieces, schedule, method, lambda done: progress(min(done / frames, 1)))
    spectra = (namespace(x).pad(x * heard.level, ((1, 0), (0, 0), (0, 0))) for x in found)
    yield from istft_blocks(spectra, framing, heard.samples)
    progress(1)
