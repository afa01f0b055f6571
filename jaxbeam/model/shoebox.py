"""A shoebox room's impulse responses, from the images of its walls (Allen and Berkley)."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.pulses import PulseGrid
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.sign import to_fft
from jaxbeam.core.arrays import (
    cast,
    finite_array,
    is_traced,
    namespace,
    non_negative,
    real_dtype,
    whole_number,
)
from jaxbeam.core.host import warn
from jaxbeam.field.directivity import Fixed
from jaxbeam.field.microphones import (
    Microphones,
    check_clear,
    check_pair,
    directivity_of,
    reaching,
    written,
)
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.special.harmonics import harmonic_count, solid_harmonics

_OFFSET = 10.0  # Hz. Images of one sign pile up an offset, which leaks out of a real room.
_SETTLING = 2.5 / _OFFSET  # seconds in which the filter that removes it falls by 96 dB
_FAINTEST = 1e-5  # what the walls leave of an image that is still heard
_MOST_IMAGES = 2**25
_PULSES_AT_ONCE = 2**17


def room_responses(
    mics: Microphones,
    sources: Float[ArrayLike, "S 3"],
    rate: float,
    *,
    size: Float[ArrayLike, " 3"],
    centre: Float[ArrayLike, " 3"],
    t60: ArrayLike,
    taps: int,
    sound_speed: float = SOUND_SPEED,
) -> Float[Array, "taps N S"]:
    r"""The impulse responses from point sources to microphones in a shoebox room.

    $$h_n(t) = \sum_i \beta^{b_i} \, \zeta_n(u_i) \, \frac{\delta(t - r_i / c)}{4 \pi r_i},
    \qquad \beta^2 = 1 - \frac{24 \ln 10 \; V}{c \, A \, T_{60}}$$

    Image $i$ lies at the distance $r_i$ toward $u_i$, after $b_i$ reflections. All walls absorb
    alike, by Sabine's formula for the volume $V$ and the area $A$. Directivities are those for far
    sources, and the echoes are cut below 10 Hz. It is differentiable in `mics`, `sources`, `centre`
    and `t60`. The rest set the number of images, which grows as the cube of the length.

    Args:
        mics: Any N microphones in 3-D.
        sources: (S, 3) in metres, in the array's coordinates.
        rate: The sample rate in Hz.
        size: The room's length along x, y and z, in metres.
        centre: Where the array's origin is, from the room's lowest corner, in metres.
        t60: The reverberation time in seconds. 0 leaves the direct sound alone.
        taps: The length in samples. Tap 0 is the moment of emission.
        sound_speed: $c$, in m/s.

    Returns:
        The responses (taps, N, S).

    Example:
        ```python
        room = {"size": [6, 5, 3], "centre": [3, 2, 1], "t60": 0.4}
        h = jb.room_responses(mics, [[1.5, 0, 0.3]], 16000, **room, taps=6400)
        ```
    """
    check_pair(mics, mics)
    if is_traced(size, rate, sound_speed):
        raise ValueError(
            "size, rate and sound_speed set the number of images, so they cannot be traced; keep "
            "them static, and loop over rooms of different sizes."
        )
    rate, taps = checked_rate(rate), whole_number(taps, "taps", 1)
    size, t60 = np.asarray(finite_array(size, "size"), float), non_negative(t60, "t60")
    sources, centre = finite_array(sources, "sources"), finite_array(centre, "centre")
    _check_room(mics, sources, size, centre, t60)
    grid = PulseGrid(taps, math.ceil(_SETTLING * rate))
    k = wavenumber(rate * grid.frequencies, sound_speed)
    reflection = _reflection(size, t60, sound_speed)
    mics, step = reaching(mics, k[-1], exactly=True), sound_speed / rate
    cells = _cells(size, grid.last * step, _most_bounces(reflection), _chunk(mics))
    return _responses(mics, sources, (size, centre, reflection), cells, k, rate, step, grid)


def _check_room(mics: Microphones, sources: Any, size: Any, centre: Any, t60: Any) -> None:
    if mics.dim != 3 or sources.ndim != 2 or sources.shape[1] != 3 or not len(sources):
        raise ValueError(
            f"A room needs microphones (N, 3) and sources (S, 3), not {mics.positions.shape} and "
            f"{sources.shape}; write one source as [[x, y, z]], and use vmap for a batch."
        )
    if size.shape != (3,) or centre.shape != (3,) or np.ndim(t60) or size.min() <= 0:
        raise ValueError(
            "A room has a size of three lengths above 0, a centre (3,) and one t60; for example, "
            "size=[6, 5, 3], centre=[3, 2, 1], t60=0.4."
        )
    for kind, points in (("Microphone", mics.positions), ("Source", sources)):
        if not is_traced(points, centre):
            places = np.asarray(points) + np.asarray(centre)
            if (is_outside := ((places < 0) | (places > size)).any(axis=1)).any():
                raise ValueError(
                    f"{kind} {is_outside.argmax() + 1} (counting from 1) lies outside the room of "
                    f"{written(size)}, at {written(places[is_outside][0])}. Give its place from "
                    "the array's origin, and centre from the room's corner."
                )
    if not is_traced(mics, sources):
        check_clear(mics, np.asarray(sources))


def _reflection(size: np.ndarray, t60: Any, sound_speed: float) -> Any:
    """β, which is 0 for a `t60` that walls cannot give."""
    driest = float(12 * math.log(10) / (sound_speed * np.sum(1 / size)))
    if not is_traced(t60):
        t60 = np.asarray(t60, float)
        if 0 < t60 < driest:
            warn(
                f"By Sabine's formula, a room of this size has a t60 of {driest:.3f} s or more, so "
                "it is taken to have no echoes; give a longer t60, or 0."
            )
    xp, is_dry = namespace(t60), t60 <= driest
    return xp.where(is_dry, 0, xp.sqrt(1 - driest / xp.where(is_dry, 2 * driest, t60)))


def _most_bounces(reflection: Any) -> float:
    if is_traced(reflection):
        return math.inf
    return math.log(_FAINTEST) / math.log(np.clip(reflection, _FAINTEST**2, 1 - _FAINTEST))


def _chunk(mics: Microphones) -> int:
    """How many images to add at a time."""
    directivity = directivity_of(mics)
    pulses = len(directivity.centres(mics.positions))
    return max(_PULSES_AT_ONCE // (pulses * harmonic_count(3, directivity.highest_degree(3))), 64)


def _cells(size: np.ndarray, reach: float, bounces: float, chunk: int) -> np.ndarray:
    """The mirrored rooms (chunks, `chunk`, 3) within `reach` metres and so many `bounces`.

    Zeros fill them up, to one of few sizes, so that similar rooms share a compiled program.
    """
    ends = np.minimum(reach // size + 1, bounces).astype(int)
    if (count := math.prod(2 * ends.astype(float) + 1) * math.pi / 6) > _MOST_IMAGES:
        raise ValueError(
            f"These responses need about {count:.1e} images, past the limit of {_MOST_IMAGES:.1e}; "
            "use fewer taps, and check that size is in metres."
        )
    steps = abs(np.arange(-ends.max(), ends.max() + 1, dtype=np.float32))
    axes = np.ix_(*(steps[steps <= end] for end in ends))
    gaps = sum(
        (np.maximum(n - 1, 0) * float(side)) ** 2 for n, side in zip(axes, size, strict=True)
    )
    cells = np.argwhere((gaps < reach**2) & (sum(axes) <= bounces)) - ends
    chunks = math.ceil(2 ** (math.ceil(2 * math.log2(len(cells) / chunk)) / 2))
    filled = np.pad(cells.astype(np.int32), ((0, chunks * chunk - len(cells)), (0, 0)))
    return filled.reshape(chunks, chunk, 3)


@functools.partial(jax.jit, static_argnames="grid")
def _responses(
    mics: Microphones,
    sources: Array,
    room: tuple[Array, Array, Array],
    cells: Array,
    k: Array,
    rate: float,
    step: float,
    grid: PulseGrid,
) -> Array:
    """Sound goes `step` metres in a sample."""
    dtype = real_dtype(mics, sources)
    mics, sources, (size, centre, reflection), k = cast((mics, sources, room, k), dtype)
    directivity = directivity_of(mics)
    order, centres = directivity.highest_degree(3), directivity.centres(mics.positions)
    coefficients = directivity.expand(mics.positions, order)
    is_fixed = isinstance(directivity, Fixed) and not jnp.iscomplexobj(mics.directivity)

    def pulses(source: Array, cells: Array) -> tuple[Array, Array]:
        """The delays (C, I) of images at the C centres, and their harmonics' gains (C, I, H)."""
        images = (cells + cells % 2) * size + (1 - 2 * (cells % 2)) * (source + centre) - centre
        offsets = images - centres[:, None]
        distances = jnp.sqrt(sum(offsets[..., axis] ** 2 for axis in range(3)))[..., None]
        shapes = solid_harmonics(order, offsets / distances)
        if is_fixed:  # then each microphone needs one train of pulses, not one for each harmonic
            shapes = jnp.sum(shapes * coefficients(k[0])[:, None], axis=-1, keepdims=True)
        return distances[..., 0] / step, shapes / (4 * math.pi * distances)

    def heard(source: Array) -> Array:
        @jax.checkpoint
        def add(trains: Array, cells: Array) -> tuple[Array, None]:
            (delays, gains), bounces = pulses(source, cells), abs(cells).sum(axis=1).astype(dtype)
            walls = jnp.where(bounces > 0, reflection ** jnp.maximum(bounces, 1), 0)
            return grid.added(trains, delays, gains * walls[:, None]), None

        delay, gain = pulses(source, jnp.zeros((1, 3), cells.dtype))
        trains = jax.lax.scan(add, grid.empty(gain), cells)[0]
        spectra = grid.spectra(trains) * _high_pass(rate * grid.frequencies.astype(dtype))
        spectra += grid.exact_spectra(delay[:, 0], gain[:, 0])
        if is_fixed:
            return grid.samples(spectra[..., 0])
        mixed = jax.lax.map(lambda x: jnp.sum(to_fft(coefficients(x[0])) * x[1], -1), (k, spectra))
        return grid.samples(mixed)

    return jnp.moveaxis(jax.lax.map(heard, sources), 0, -1)


def _high_pass(hertz: Array) -> Array:
    """Butterworth's, of second order: (F, 1, 1), as FFT bins."""
    s = 1j * hertz[:, None, None] / _OFFSET
    return s**2 / (s**2 + math.sqrt(2) * s + 1)
