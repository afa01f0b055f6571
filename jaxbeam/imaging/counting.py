"""How many sources there are: adding them one by one, while each brings sound of its own.

Whatever is coherent with a known source is its own, as in CLEAN-SC: its reflections, its
directivity, the array's errors. So only sound that is independent of all of them can be a new one.
"""

from typing import NamedTuple

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.imaging.fitting import Steering, amplitudes_for, positive_part, refine
from jaxbeam.imaging.grids import Region, search_points
from jaxbeam.imaging.scanning import quotients
from jaxbeam.imaging.spectra import Spectra

MOST_SOURCES = 40
_BINS = 32  # that find the sources; all of them give the powers
_QUIET = 0.03  # of the mean bin's power: bins below it count for less, and those above it equally
_RANGE = 1e-3  # of the strongest component of a bin, down to which a new one counts
_UNSTEADY = 0.05  # the share of a source's misfit that frames may part from it, as late echoes
_MARGIN = 0.5  # by which a real background may exceed its model
_CHANCE = 6.0  # standard errors
_LEAST_MATCH = 0.2  # of a source's sound that must fit its place; a side lobe's is far less
_CROWDED = 0.03  # of a steering vector: with less than this of its own, a candidate counts for less


class Scene(NamedTuple):
    """F bins, each scaled to about the same power."""

    steering: Steering
    matrices: np.ndarray  # (F, N, N)
    coherence: np.ndarray  # (F, N, N) of a diffuse field
    frames: int
    spacing: float  # of the bins, in rad/m


class Rest(NamedTuple):
    """What J sources leave of a scene."""

    outside: np.ndarray  # (F, N, N) projects off their steering vectors
    independent: np.ndarray  # (F, N, N) the sound that is coherent with none of them
    background: np.ndarray  # (F, N, N) the noise and diffuse sound that are most like it


def find_sources(
    heard: Spectra, region: Region, at: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places (J, 3) of the sources in `region`, and their powers (J,) at `at`."""
    scene, _ = _scene(heard, _representatives(heard))
    points, places = search_points(region, width), np.zeros((0, 3))
    most = min(MOST_SOURCES, len(heard.mics) - 1, heard.frames // 2, len(points))
    rest = _rest(scene, np.zeros((len(scene.matrices), len(heard.mics), 0)))
    while len(places) < max(most, 1):
        new = _candidates(
            scene, rest, points, at, width, min(len(places) // 4 + 1, most - len(places))
        )
        trial, following = _settled(scene, region, np.concatenate([places, new]))
        if len(trial) <= len(places):
            break
        places, rest = trial, following
    if not len(places):
        return places, np.zeros(0)
    # The others are sources elsewhere, whose side lobes reach into the region.
    is_real = _evidence(scene, places, rest)[1] > _LEAST_MATCH
    is_real &= region.holds(places, width / 4)
    powers = _powers(heard, places) / np.sum((places - at) ** 2, axis=1)
    return places[is_real], powers[is_real]


def _representatives(heard: Spectra) -> np.ndarray:
    """The loudest bin in each slice of the band. Slices are narrow where it is loud."""
    power = np.einsum("fnn->f", heard.matrices).real
    if len(power) <= _BINS:
        return np.arange(len(power))
    shares = np.sqrt(power) / np.sqrt(power).sum()
    slices = np.floor((np.cumsum(shares) - shares / 2) * _BINS)
    is_loudest = np.zeros(len(power), bool)
    for each in np.unique(slices):
        is_loudest[np.argmax(power * (slices == each))] = True
    return np.sort(np.lexsort((power, is_loudest))[-_BINS:])


def _scene(heard: Spectra, bins: np.ndarray) -> tuple[Scene, np.ndarray]:
    """The scene of these bins, and the powers (F,) by which it has divided them."""
    power, k = np.einsum("fnn->f", heard.matrices).real, heard.k[bins]
    scales = power[bins] + _QUIET * power.mean()
    matrices = heard.matrices[bins].astype(complex) / scales[:, None, None]
    coherence = np.asarray(kernel_matrix(heard.mics, heard.mics, k), complex)
    return Scene(Steering(heard.mics, k), matrices, coherence, heard.frames, heard.spacing), scales


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of positive matrices that may be singular."""
    floor = 1e-7 * np.einsum("fjj->f", matrices).real + 1e-30
    return np.linalg.inv(matrices + floor[:, None, None] * np.eye(matrices.shape[1]))


def _rest(scene: Scene, units: np.ndarray) -> Rest:
    eye, basis = np.eye(units.shape[1]), np.linalg.qr(units)[0]
    outside, heard = eye - basis @ basis.conj().mT, scene.matrices @ basis
    independent = scene.matrices - heard @ _inverse(basis.conj().mT @ heard) @ heard.conj().mT
    # Each source takes one frame's worth of everything else along, by chance.
    independent *= scene.frames / max(scene.frames - units.shape[2], 1)
    # Least squares in two powers, neither of them negative.
    diffuse, free = outside @ scene.coherence @ outside, len(eye) - units.shape[2]
    mean, typical = (np.einsum("fnn->f", each).real / free for each in (independent, diffuse))
    shape = diffuse - typical[:, None, None] * outside
    spread = squared_magnitude(shape).sum(axis=(1, 2)) + 1e-4 * typical**2 + 1e-30
    share = np.einsum("fnm,fmn->f", shape, independent).real / spread
    share = np.clip(share, 0, np.maximum(mean, 0) / (typical + 1e-30))[:, None, None]
    noise = (mean[:, None, None] - share * typical[:, None, None]) * eye
    return Rest(outside, independent, noise + share * scene.coherence)


def _candidates(
    scene: Scene, rest: Rest, points: np.ndarray, at: np.ndarray, width: float, count: int
) -> np.ndarray:
    """The highest points, a beam apart, of the map of what is left."""
    excess = rest.independent - rest.outside @ rest.background @ rest.outside
    own = rest.outside + _CROWDED * np.eye(len(scene.steering.mics))
    values, chosen = quotients(scene.steering, points, at, excess, own), []
    least = values.max() / 4
    while not chosen or (len(chosen) < count and values.max() > abs(least)):
        chosen.append(points[values.argmax()])
        values[np.linalg.norm(points - chosen[-1], axis=1) < 2 * width] = -np.inf
    return np.array(chosen)


def _settled(scene: Scene, region: Region, places: np.ndarray) -> tuple[np.ndarray, Rest]:
    """`places` after fitting, less those that bring no sound of their own; and what they leave."""
    while True:
        rest = _rest(scene, scene.steering(places))
        sources = positive_part(scene.matrices - rest.background)
        places = refine(scene.steering, sources, *region.freedom(places))
        rest = _rest(scene, scene.steering(places))
        strength = _evidence(scene, places, rest)[0]
        if strength.min() > 1:
            return places, rest
        places = np.delete(places, strength.argmin(), axis=0)
        if not len(places):
            return places, rest


def _evidence(scene: Scene, places: np.ndarray, rest: Rest) -> tuple[np.ndarray, np.ndarray]:
    """Each source's own sound over what it takes to count (J,), and the share that fits (J,)."""
    units = scene.steering(places)
    heard = scene.matrices @ units
    # The beams that hear one source and no other, and those whose outputs are uncorrelated with
    # the other sources' beams.
    apart = units @ _inverse(units.conj().mT @ units)
    apart /= np.linalg.norm(apart, axis=1, keepdims=True) + 1e-30
    among = _inverse(units.conj().mT @ heard)
    sounds = heard @ among / np.sqrt(np.einsum("fjj->fj", among).real)[:, None]
    own = squared_magnitude(np.sum(apart.conj() * sounds, axis=1))
    own *= scene.frames / max(scene.frames - len(places) + 1, 1)
    background = np.sum(apart.conj() * (rest.background @ apart), axis=1).real
    misfit = np.einsum("fnm,fmn->f", rest.outside, scene.matrices - rest.independent).real
    strongest = np.sum(units.conj() * heard, axis=1).real.max(axis=1)
    # Within a bin the steering vector turns, which adds a second component to each source.
    ways = np.linalg.norm(np.asarray(scene.steering.mics.positions)[:, None] - places, axis=2)
    leak = (scene.spacing / 2) ** 2 * ways.var(axis=0).max()
    residue = (_RANGE + leak) * strongest + _UNSTEADY * np.maximum(misfit, 0)
    ratios = own / (background + residue[:, None] + 1e-6)
    error = _CHANCE / scene.frames**0.5
    broad = ratios.mean(axis=0) / (1 + _MARGIN + error / len(ratios) ** 0.5)
    tonal = ratios.max(axis=0) / (4 * (1 + _MARGIN + error))
    weights = np.maximum(1 - 1 / (ratios + 1e-30), 1e-6)
    match = np.sum(weights * own, 0) / (
        np.sum(weights * squared_magnitude(sounds).sum(1), 0) + 1e-30
    )
    return np.maximum(broad, tonal), match


def _powers(heard: Spectra, places: np.ndarray) -> np.ndarray:
    """Each source's power (J,) at 1 m, over the whole band."""
    count, total = len(heard.k), np.zeros(len(places))
    for start in range(0, count, _BINS):
        # As many bins at a time as found the sources, which is compiled already.
        scene, scales = _scene(heard, np.arange(start, start + min(_BINS, count)) % count)
        units, _, lengths = scene.steering.with_slopes(places)
        sources = positive_part(scene.matrices - _rest(scene, units).background)
        powers = (amplitudes_for(sources, units, 40) / lengths) ** 2 * scales[:, None]
        total += powers[: count - start].sum(axis=0)
    return total
