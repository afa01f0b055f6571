"""Where to map: a grid along the axes or any points, and how finely an array sees there."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.core.arrays import finite_array
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones, check_clear, written

MOST_POINTS = 1_000_000
_MOST_BY_DEFAULT = 250_000
_FEWEST_STEPS = 20  # along the longest side, by default
_NEIGHBOURS = 12  # that tell which way a cloud of points extends
_TOUCHING = 1e-3  # metres


@dataclasses.dataclass(frozen=True)
class Grid:
    """Points along the axes: one point, a line, a plane or a volume, with both ends included.

    Attributes:
        x: A value, or (min, max), in metres and in the array's coordinates.
        y: Likewise.
        z: Likewise.
        step: The most that points lie apart, in metres; it shrinks to fit a range. By default it
            is a round number under a quarter of the beam's width at the top of the band.

    Example:
        `Grid(x=(-0.3, 0.3), y=(-0.3, 0.3), z=0.7)` is a plane 0.7 m above a flat array.
    """

    x: float | tuple[float, float]
    y: float | tuple[float, float]
    z: float | tuple[float, float]
    step: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name in "xyz":
            ends = finite_array(getattr(self, name), name)
            if ends.shape not in ((), (1,), (2,)) or ends.min() < ends.ravel()[0]:
                raise ValueError(
                    f"{name} must be one value, or MIN,MAX with the lower first, not "
                    f"{ends.tolist()}."
                )
        if self.step is not None and not 0 < self.step < math.inf:
            raise ValueError(f"The step must be a length in metres above 0, not {self.step}.")


class Region(NamedTuple):
    """The G points of a map."""

    points: np.ndarray  # (G, 3)
    shape: tuple[int, ...]  # (X, Y, Z) on a grid, and else (G,)
    box: np.ndarray | None  # (2, 3), a grid's lowest and highest corner

    def freedom(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`places` (J, 3) moved onto the region's plane or curve, and projectors along that."""
        if self.box is not None:
            is_free = self.box[1] > self.box[0]
            along = np.tile(np.diag(is_free * 1.0), (len(places), 1, 1))
            return np.where(is_free, places, self.box[0]), along
        near = self._neighbours(places)
        _, sizes, axes = np.linalg.svd(near - near.mean(axis=1, keepdims=True), False)
        axes = axes * (sizes > 0.25 * sizes[:, :1])[..., None]
        along = axes.mT @ axes
        return near[:, 0] + np.einsum("jab,jb->ja", along, places - near[:, 0]), along

    def holds(self, places: np.ndarray, margin: float) -> np.ndarray:
        """Which `places` (J, 3) lie within the region, or `margin` metres outside it."""
        if self.box is not None:
            return np.linalg.norm(places - np.clip(places, *self.box), axis=1) <= margin
        near = self._neighbours(places)
        spacing = np.linalg.norm(near[:, min(2, near.shape[1] - 1)] - near[:, 0], axis=1)
        return np.linalg.norm(places - near[:, 0], axis=1) <= margin + spacing

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """The index of the point that is nearest to each of `places` (J, 3)."""
        return np.array([self._distances(place).argmin() for place in places], int)

    def _distances(self, place: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.points - place, axis=1)

    def _neighbours(self, places: np.ndarray) -> np.ndarray:
        order = [np.argsort(self._distances(place))[:_NEIGHBOURS] for place in places]
        return self.points[np.reshape(order, (-1, min(_NEIGHBOURS, len(self.points)))).astype(int)]


def beam_width(mics: Microphones, where: Any, k: float) -> float:
    """Roughly the metres between a beam's half-power points, at the nearest place of `where`."""
    positions = np.asarray(mics.positions, float)
    centre = positions.mean(axis=0)
    radius = max(np.linalg.norm(positions - centre, axis=1).max(), _TOUCHING)
    places = np.clip(centre, *_box(where))[None] if isinstance(where, Grid) else _cloud(where)
    distance = np.linalg.norm(places - centre, axis=1).min()
    # However small the array, its patterns may tell apart what lies a radian apart.
    return float(min(math.pi / (k * radius), 1) * math.hypot(radius, distance))


def region_of(where: Any, mics: Microphones, at: np.ndarray, width: float) -> Region:
    """The checked points of a `Grid` or an array (G, 3), for a beam `width` metres wide."""
    if not isinstance(where, Grid):
        points = _cloud(where)
        _check_count(len(points), "give fewer")
        region = Region(points, (len(points),), None)
    else:
        box = _box(where)
        _check_box(box, np.asarray(mics.positions, float), at)
        region = _filled(box, where.step or _default_step(box, width))
    check_clear(mics, region.points)
    return region


def search_points(region: Region, width: float) -> np.ndarray:
    """Points that miss no peak of a beam `width` wide, whatever the step of the map itself."""
    if region.box is None:
        return region.points
    step = max(width / 2, _finest(region.box))
    return _filled(region.box, min(step, np.ptp(region.box, axis=0).max() / 8) or step).points


def _cloud(points: Any) -> np.ndarray:
    values = np.asarray(finite_array(points, "points"), float)
    if values.ndim != 2 or values.shape[1] != 3 or not len(values):
        raise ValueError(f"Give a Grid, or points of shape (G, 3), not {values.shape}.")
    return values


def _box(grid: Grid) -> np.ndarray:
    return np.array([[np.min(ends), np.max(ends)] for ends in (grid.x, grid.y, grid.z)], float).T


def _check_box(box: np.ndarray, positions: np.ndarray, at: np.ndarray) -> None:
    is_flat, (low, high) = box[0] == box[1], (positions.min(axis=0), positions.max(axis=0))
    is_among = ((box[0] < high + _TOUCHING) & (box[1] > low - _TOUCHING)).all()
    # Microphones that stand well around the grid are in nobody's way.
    gaps = abs(positions - np.clip(positions, *box))
    if is_among and (gaps < _TOUCHING + is_flat * (high - low) / 3).all(axis=1).any():
        raise ValueError(
            f"The grid passes through the array, which reaches from {written(low)} to "
            f"{written(high)}; put it where the sources are, in the array's own coordinates."
        )
    if np.linalg.norm(at - np.clip(at, *box)) < _TOUCHING:
        raise ValueError(
            f"Levels are those at {written(at)}, which lies on the grid, where a source is "
            "infinitely loud; give a point off it with --at (in Python, at=)."
        )


def _finest(box: np.ndarray) -> float:
    """The step that keeps a grid to about `_MOST_BY_DEFAULT` points."""
    sides = np.sort(np.ptp(box, axis=0))[::-1]
    return float(np.max((np.cumprod(sides) / _MOST_BY_DEFAULT) ** (1 / np.arange(1, 4))))


def _default_step(box: np.ndarray, width: float) -> float:
    wanted = min(width / 4, np.ptp(box, axis=0).max() / _FEWEST_STEPS) or width
    decade = 10 ** math.floor(math.log10(wanted) + 1e-9)
    step = decade * max(each for each in (1, 2, 2.5, 5) if each * decade <= wanted * (1 + 1e-8))
    if _finest(box) > width / 2:
        warn(
            f"At the top of the band a beam is {width:.2g} m wide, and the grid's points lie "
            f"{_finest(box):.2g} m apart, so it may miss sources; lower the band, or map less."
        )
    return max(step, _finest(box))


def _filled(box: np.ndarray, step: float) -> Region:
    with np.errstate(over="ignore"):
        counts = np.ceil(np.ptp(box, axis=0) / step - 1e-6) + 1
        _check_count(counts.prod(), "take a longer step, or shorter ranges (they are in metres)")
    axes = [np.linspace(low, high, int(n)) for low, high, n in zip(*box, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return Region(points.reshape(-1, 3), points.shape[:-1], box)


def _check_count(count: float, remedy: str) -> None:
    if count > MOST_POINTS:
        raise ValueError(
            f"A map of {count:,.0f} points is past the limit of {MOST_POINTS:,}; {remedy}."
        )
