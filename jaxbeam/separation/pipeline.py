"""From a recording and its talkers' places to their audio."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxbeam.audio.samples import dc_offsets
from jaxbeam.audio.stft import istft_blocks, stft_batches
from jaxbeam.core.arrays import is_traced, namespace, product
from jaxbeam.core.floors import unit_of
from jaxbeam.core.host import at_once
from jaxbeam.diagnosis.screening import Screened
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.field.sources import wavenumber
from jaxbeam.separation import basis, blocks
from jaxbeam.separation.band import Memory
from jaxbeam.separation.finding import Cast
from jaxbeam.separation.hygiene import without_copies
from jaxbeam.separation.walking import with_walkers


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
    cast: Cast,
    sound_speed: float,
    method: blocks.Method,
    progress: Callable[[float], None],
    presence: list[Any],
) -> Iterator[Any]:
    """Blocks (n, J) of the sources that are shown. Their `presence` (J, T) is added to a list."""
    mics, framing = heard.mics, blocks.framing_at(rate)
    dtype = np.promote_types(heard.dtype, np.complex64)
    # There is no bin at 0 Hz, so that the rest fill whole bands.
    k = wavenumber(framing.frequencies(rate)[1:], sound_speed)
    with at_once(mics):
        modes = basis.diffuse_whitener(mics, k, dtype)
    with at_once(mics, cast.targets):
        responses = basis.responses_to(mics, cast.targets, k)
    basis.check_count(responses.shape[2], len(mics))
    if not (is_traced(responses) or cast.routes or cast.turns):
        basis.check_distinct(responses)
    some = (batch[1:, :, ::2] / heard.level for batch in heard.spectra())
    csm = sum(product(x, x.conj().mT) for x in some)
    rows, factors = basis.white_basis(modes, responses, csm, k)
    factors = (factors / heard.level).astype(heard.dtype)
    white = (product(rows, x[1:].astype(dtype, copy=False) * factors) for x in heard.spectra())
    frames = (heard.samples + framing.length - 1) // framing.hop
    schedule = blocks.schedule_for(frames, rows.shape[1])
    advance, memories = schedule.frames - schedule.shared, dict[int, Memory]()

    def within(responses: Any) -> Any:
        return product(rows, responses).mT.astype(dtype)

    def toward(directions: np.ndarray) -> Any:
        return within(basis.responses_to(mics, [PlaneWaves(directions, cast.point)], k))

    def fit(number: int, spectra: Any) -> blocks.Fitted:
        def standing(block: blocks.Block, has_stayed: np.ndarray) -> blocks.Fitted:
            memories.update({band: old.only_of(has_stayed) for band, old in memories.items()})
            return blocks.fitted(block, schedule, method, memories, report)

        def report(share: float) -> None:
            progress(min((number + share) * advance / frames, 1))

        times = blocks.frame_times(number * advance + np.arange(schedule.frames), rate)
        block = blocks.Block(spectra, still, cast.gates_at(times))
        if any(len(route.times) > 1 for route in cast.routes):
            return with_walkers(block, times, cast.routes, toward, standing, method)
        return blocks.fitted(block, schedule, method, memories, report)

    def spectra(found: blocks.Fitted) -> Any:
        presence.append(found.presence[: cast.shown])
        talkers = found.talkers[:, : cast.shown] * heard.level
        return namespace(talkers).pad(talkers, ((1, 0), (0, 0), (0, 0)))

    still, found = within(responses), map(fit, itertools.count(), blocks.windows(white, schedule))
    yield from istft_blocks(map(spectra, blocks.joined(found, schedule)), framing, heard.samples)
    progress(1)
