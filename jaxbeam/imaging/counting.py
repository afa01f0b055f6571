"""Finding the sources: add the highest point of what is left, fit all, and keep what is needed."""

import numpy as np

from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.imaging.evidence import SPREAD, Evidence, Rest, Scene, evidence_for, rest_of
from jaxbeam.imaging.fitting import Steering, amplitudes_for, positive_part, refine
from jaxbeam.imaging.grids import Region, search_points
from jaxbeam.imaging.scanning import conventional, quotients
from jaxbeam.imaging.spectra import Spectra

MOST_SOURCES = 40
_BINS = 32  # that find the sources; all of them give the powers
_QUIET = 0.03  # of the mean bin's power: bins below it count for less, and those above it equally
_LEAST_MATCH = 0.2  # of a source's sound that must fit its place; a side lobe's is far less
_CROWDED = 0.03  # of a steering vector: with less than this of its own, a candidate counts for less
_MOST_SHORTFALL = 4.0


def find_sources(
    heard: Spectra, region: Region, at: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places (J, 3) of the sources in `region`, and their powers (J,) at `at`.

    `width` is that of the narrowest beam, in metres.
    """
    bins = _representatives(heard)
    scene, _ = _scene(heard, bins)
    points, places, match = search_points(region, width), np.zeros((0, 3)), np.zeros(0)
    most = min(MOST_SOURCES, len(heard.mics) - 1, max(heard.frames // 2, 1), len(points))
    rest = rest_of(scene, np.zeros((len(bins), len(heard.mics), 0)))
    while len(places) < most:
        count = min(len(places) // 4 + 1, most - len(places))
        more = np.concatenate([places, _candidates(scene, rest, points, at, width, count)])
        if (settled := _settled(scene, region, more, len(places))) is None:
            break
        places, rest, (_, match, _) = settled
    # The others stand for sources elsewhere, whose lobes reach into the region.
    is_shown = (match > _LEAST_MATCH) & region.holds(places, width / 4)
    if not is_shown.any():
        return places[:0], np.zeros(0)
    powers = _powers(heard, places)
    if len(places) >= SPREAD:
        powers *= _shortfall(heard, bins, places, powers, points, at, width)
    powers = powers.sum(axis=0) / np.sum((places - at) ** 2, axis=1)
    return places[is_shown], powers[is_shown]


def _representatives(heard: Spectra) -> np.ndarray:
    """The loudest bin in each slice of the band. Slices are narrow where it is loud."""
    power = np.einsum("fnn->f", heard.matrices).real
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


def _candidates(
    scene: Scene, rest: Rest, points: np.ndarray, at: np.ndarray, width: float, count: int
) -> np.ndarray:
    """Up to `count` of the highest points, well apart, on the map of what is left."""
    excess = rest.independent - rest.outside @ rest.background @ rest.outside
    own = rest.outside + _CROWDED * np.eye(len(scene.steering.mics))
    values = quotients(scene.steering, points, at, excess, own)
    chosen, least = [], abs(values.max()) / 4
    for _ in range(count):
        chosen.append(points[values.argmax()])
        values[np.linalg.norm(points - chosen[-1], axis=1) < 2 * width] = -np.inf
        if values.max() <= least:
            break
    return np.array(chosen)


def _settled(
    scene: Scene, region: Region, places: np.ndarray, before: int
) -> tuple[np.ndarray, Rest, Evidence] | None:
    """`places` after fitting, less the needless ones; None if no more remain than `before`."""
    while len(places) > before:
        background = rest_of(scene, scene.steering(places)).background
        sources = positive_part(scene.matrices - background)
        places = region.freedom(refine(scene.steering, sources, *region.freedom(places)))[0]
        units = scene.steering(places)
        rest = rest_of(scene, units)
        found = evidence_for(scene, places, units, rest)
        if found.is_needed.all():
            return places, rest, found
        places = np.delete(places, np.where(found.is_needed, np.inf, found.power).argmin(), axis=0)
    return None


def _powers(heard: Spectra, places: np.ndarray) -> np.ndarray:
    """The sources' powers (F, J) at 1 m, in all the bins."""
    count, parts = len(heard.k), []
    for start in range(0, count, _BINS):
        # As many bins at a time as found the sources, which is compiled already.
        scene, scales = _scene(heard, np.arange(start, start + min(_BINS, count)) % count)
        units, _, lengths = scene.steering.with_slopes(places)
        sources = positive_part(scene.matrices - rest_of(scene, units).background)
        powers = amplitudes_for(sources, units, 40) ** 2
        # By chance, a stronger source is coherent with one frame's worth of a weaker, and takes it.
        shares = powers[..., None] / (powers[..., None] + powers[:, None] + 1e-30)
        taken = np.maximum(np.sum(shares**2, axis=1) - 1 / 4, 0) / heard.frames
        parts.append(powers / (1 - taken) * scales[:, None] / lengths**2)
    return np.concatenate(parts)[:count]


def _shortfall(
    heard: Spectra,
    bins: np.ndarray,
    places: np.ndarray,
    powers: np.ndarray,
    points: np.ndarray,
    at: np.ndarray,
    width: float,
) -> float:
    """The factor by which the sources fall short of the conventional map around them.

    An extended source may have more independent parts than the fit has sources, and the rest then
    passes for noise. This is Brooks and Humphreys's integration of source power.
    """
    is_near = np.min([np.linalg.norm(points - place, axis=1) for place in places], 0) < 2 * width
    units, _, lengths = Steering(heard.mics, heard.k[bins]).with_slopes(places)
    model = (units * (powers[bins] * lengths**2)[:, None]) @ units.conj().mT
    found, fitted = (
        conventional(heard._replace(k=heard.k[bins], matrices=each), points, at, False) @ is_near
        for each in (heard.matrices[bins], model.astype(np.complex64))
    )
    return float(np.clip(found / (fitted + 1e-30), 1, _MOST_SHORTFALL))
