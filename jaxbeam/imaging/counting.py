"""Finding the sources: add the highest point of what is left, fit all, and keep what is needed."""

import numpy as np

from jaxbeam.audio.bins import loudest_bins, slice_edges
from jaxbeam.audio.csm import mean_power
from jaxbeam.core.arrays import diagonal
from jaxbeam.core.floors import floored
from jaxbeam.imaging.evidence import SPREAD, Evidence, Residual, Scene, evidence_for, residual_of
from jaxbeam.imaging.fitting import Steering, refine, source_powers
from jaxbeam.imaging.grids import Region, search_points
from jaxbeam.imaging.peaks import MOST_SOURCES
from jaxbeam.imaging.scanning import conventional, quotients
from jaxbeam.imaging.spectra import Spectra
from jaxbeam.learn.manifold import diffuse_coherence
from jaxbeam.model.bures import without_background
from jaxbeam.special.peaks import highest

_BINS = 32  # that find the sources; all of them give the powers
# Set on simulated sources, and on the counts of sphere110, room7 and a ReSpeaker.
_QUIET = 0.03  # of the mean bin's power: bins below it count for less, and those above it equally
_LEAST_MATCH = 0.2  # of a source's sound that must fit its place; a side lobe's is far less
_CROWDED = 0.03  # of a steering vector: with less than this of its own, a candidate counts for less
_MOST_SHORTFALL, _STEPS = 4.0, 40  # see `_shortfall`; and of the powers' last fit


def find_sources(
    heard: Spectra, region: Region, at: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places (J, 3) of the sources in `region`, and their powers (J,) at `at`.

    `width` is that of the narrowest beam, in metres.
    """
    power = mean_power(heard.matrices)
    bins = loudest_bins(power, slice_edges(np.sqrt(power), _BINS))  # dense where it is loud
    scene, _ = _scene(heard, bins)
    points, places, match = search_points(region, width), np.zeros((0, 3)), np.zeros(0)
    most = min(MOST_SOURCES, len(heard.mics) - 1, max(heard.frames // 2, 1), len(points))
    rest = residual_of(scene, np.zeros((len(bins), len(heard.mics), 0)))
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


def _scene(heard: Spectra, bins: np.ndarray) -> tuple[Scene, np.ndarray]:
    """The scene of these bins, and the powers (F,) by which it has divided them."""
    power, k = diagonal(heard.matrices).sum(axis=1), heard.k[bins]
    scales = power[bins] + _QUIET * power.mean()
    matrices = heard.matrices[bins].astype(complex) / scales[:, None, None]
    coherence = diffuse_coherence(heard.mics, k).astype(complex)
    return Scene(Steering(heard.mics, k), matrices, coherence, heard.frames, heard.spacing), scales


def _candidates(
    scene: Scene, rest: Residual, points: np.ndarray, at: np.ndarray, width: float, count: int
) -> np.ndarray:
    """Up to `count` of the highest points, well apart, on the map of what is left."""
    excess = rest.independent - rest.outside @ rest.background @ rest.outside
    own = rest.outside + _CROWDED * np.eye(len(scene.steering.mics))
    values = quotients(scene.steering, points, at, excess, own)
    is_high = (values > values.max() / 4) | (values == values.max())
    return points[highest(points, values, is_high, 2 * width, count)]


def _settled(
    scene: Scene, region: Region, places: np.ndarray, before: int
) -> tuple[np.ndarray, Residual, Evidence] | None:
    """`places` after fitting, less the needless ones; None if no more remain than `before`."""
    while len(places) > before:
        background = residual_of(scene, scene.steering(places)).background
        sources = without_background(scene.matrices, background)
        places = region.freedom(refine(scene.steering, sources, *region.freedom(places)))[0]
        units = scene.steering(places)
        rest = residual_of(scene, units)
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
        units, lengths = scene.steering.with_lengths(places)
        sources = without_background(scene.matrices, residual_of(scene, units).background)
        powers = source_powers(sources, units, _STEPS)
        # Over T frames, two independent sources show a coherence of about 1 / T, and the stronger
        # is given that share of the weaker; allow for that.
        shares = powers[..., None] / floored(powers[..., None] + powers[:, None])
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
    units, lengths = Steering(heard.mics, heard.k[bins]).with_lengths(places)
    model = (units * (powers[bins] * lengths**2)[:, None]) @ units.conj().mT
    found, fitted = (
        conventional(heard._replace(k=heard.k[bins], matrices=each), points, at, False) @ is_near
        for each in (heard.matrices[bins], model.astype(np.complex64))
    )
    return float(np.clip(found / floored(fitted), 1, _MOST_SHORTFALL))
