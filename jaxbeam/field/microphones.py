"""What you have and what you want: sets of microphones, and plane waves as their sharp limit."""

import math
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from jaxbeam.core.arrays import finite_array, is_traced, namespace
from jaxbeam.core.host import warn
from jaxbeam.core.pytree import Pytree
from jaxbeam.field.directivity import Directivity, Fixed
from jaxbeam.special.sphere import checked_directions, sphere_area

_TOUCHING = 1e-3  # metres: within any capsule


def _points(points: Any, name: str) -> Any:
    points = finite_array(points, name)
    if points.ndim > 2:
        raise ValueError(
            f"{name} must have shape (N, d), not {points.shape}; for a batch use vmap."
        )
    if points.ndim != 2 or points.shape[0] == 0 or points.shape[1] < 2:
        raise ValueError(
            f"{name} must have shape (N, d), one row each with d ≥ 2 coordinates, not "
            f"{points.shape}; write a single one as [[x, y, z]]."
        )
    return points


def _rows(index: Any, count: int) -> Any:
    """Any NumPy index as an array of row numbers, so that one row keeps its axis."""
    if isinstance(index, jax.core.Tracer):
        return index.reshape(-1)
    return np.arange(count)[index].reshape(-1)


class _Placed:
    """A set of things with one row of `positions` each."""

    positions: Any

    @property
    def dim(self) -> int:
        """d, the dimension of space."""
        return self.positions.shape[-1]

    def __len__(self) -> int:
        return self.positions.shape[-2]


class Microphones(_Placed, Pytree):
    r"""N microphones, real or virtual, each with its answer to a unit wave from $\theta$.

    $$v_n(\theta) = \zeta_n(\theta) \, e^{-ik \theta \cdot r_n}$$

    `len(mics)` is N, `mics.dim` is d, and `mics[index]` picks some of them.

    Args:
        positions: $r$ (N, d), in metres.
        directivity: $\zeta$: None for omnis, real or complex coefficients (N, H) in `harmonics`, or
            one that depends on frequency: `Tabulated` or `RigidSphere`.

    Example:
        ```python
        facing = jb.unit_vectors([45, -45])
        xy = jb.Microphones([[0, 0, 0]] * 2, jb.pattern("cardioid", facing))
        ```
    """

    positions: Any
    directivity: Any

    def __init__(
        self,
        positions: Float[ArrayLike, "N d"],
        directivity: Inexact[ArrayLike, "N H"] | Directivity | None = None,
    ) -> None:
        if directivity is not None and not isinstance(directivity, Directivity):
            if isinstance(directivity, str | dict) or callable(directivity):
                raise ValueError(
                    "directivity takes coefficients: get them from a name with pattern, from a "
                    "function with project, or from a polynomial with from_polynomial."
                )
            directivity = finite_array(directivity, "directivity", allow_complex=True)
        self._set(positions=_points(positions, "positions"), directivity=directivity)
        if len(self) in (2, 3) and self.dim > 3:
            warn(
                f"These are {len(self)} microphones in {self.dim}-D. Positions have one row each; "
                "transpose them if they have one column each."
            )
        if directivity is not None:
            directivity_of(self).check(self.positions)

    def __getitem__(self, index: Any) -> Self:
        rows, directivity = _rows(index, len(self)), self.directivity
        if directivity is not None:
            is_object = isinstance(directivity, Directivity)
            directivity = directivity.take(rows) if is_object else directivity[rows]
        return self._replace(positions=self.positions[rows], directivity=directivity)


class PlaneWaves(_Placed, Pytree):
    r"""The simple beamformer, as a target: the density of plane waves from each direction.

    Each is a microphone with the pattern $\delta(\theta - \phi)$. Either argument may have one row.

    Args:
        directions: $\phi$ (B, d). They are normalised.
        positions: (B, d) in metres, where the waves are picked up; by default the origin.
    """

    directions: Any
    positions: Any

    def __init__(
        self,
        directions: Float[ArrayLike, "#B d"],
        positions: Float[ArrayLike, "#B d"] | None = None,
    ) -> None:
        looks = checked_directions(_points(directions, "directions"))
        xp = namespace(looks, positions)
        points = xp.zeros_like(looks) if positions is None else _points(positions, "positions")
        if looks.shape[1] != points.shape[1] or len({len(looks), len(points), 1}) > 2:
            raise ValueError(
                f"directions {looks.shape} and positions {points.shape} do not pair up: give them "
                "the same dimension, and the same number of rows or a single row."
            )
        shape = np.broadcast_shapes(looks.shape, points.shape)
        looks, points = (
            a if a.shape == shape else xp.broadcast_to(a, shape) for a in (looks, points)
        )
        self._set(directions=looks, positions=points)

    def __getitem__(self, index: Any) -> Self:
        rows = _rows(index, len(self))
        return self._replace(directions=self.directions[rows], positions=self.positions[rows])


class PointSources(_Placed, Pytree):
    r"""Point sources as a target: what `PlaneWaves` are to a direction, these are to a place.

    $$K(m, p)_n = \frac{\acute\zeta_n(D)\, G(|r_n - p|)}{G(|a - p|)}$$

    is microphone $n$'s response to a source at $p$, over the pressure that an omni at $a$ would
    hear in free space; $G$ is that of `point_source_field`. It tends to the plane wave's with
    distance. A measured directivity is exact while nearness raises its degree 1 by 30 dB or less
    and its higher degrees by 12 dB; past that they fade, since their errors would grow with them.

    Attributes:
        positions: The sources $p$, (B, d), in metres: off the microphones and outside any baffle.
        at: The omni's place $a$: one point (d,) or one for each source; by default the origin.

    Example:
        `kernel_matrix(mics, PointSources([[0.5, 0, 0]]), k)` is the steering vector of a focus.
    """

    positions: Any
    at: Any

    def __init__(
        self, positions: Float[ArrayLike, "B d"], *, at: Float[ArrayLike, "... d"] | None = None
    ) -> None:
        points = _points(positions, "positions")
        xp = namespace(points, at)
        omnis = xp.zeros_like(points) if at is None else finite_array(at, "at")
        if omnis.shape not in (points.shape, points.shape[1:], (1, points.shape[1])):
            raise ValueError(
                f"at must be one point of {points.shape[1]} coordinates in metres, or one for each "
                f"of the {len(points)} sources, not {omnis.shape}."
            )
        self._set(positions=points, at=xp.broadcast_to(omnis, points.shape))
        if not is_traced(self):
            gaps = np.linalg.norm(np.asarray(points) - np.asarray(self.at), axis=1)
            if gaps.min() < _TOUCHING:
                raise ValueError(
                    f"The point {written(points[gaps.argmin()])} is the listening point itself, "
                    "where a source is infinitely loud; move it, or --at (in Python, at=)."
                )

    def __getitem__(self, index: Any) -> Self:
        rows = _rows(index, len(self))
        return self._replace(positions=self.positions[rows], at=self.at[rows])


Target = Microphones | PlaneWaves | PointSources


def written(point: Any) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{round(float(x), 4) + 0:g}' for x in point)}) m"


def directivity_of(mics: Microphones) -> Directivity:
    """The directivity as an object, whichever way it was given."""
    if isinstance(mics.directivity, Directivity):
        return mics.directivity
    if mics.directivity is None:
        omni = math.sqrt(sphere_area(mics.dim))
        return Fixed(np.full((len(mics), 1), omni, mics.positions.dtype))
    return Fixed(mics.directivity)


def reaching(mics: Any, k: float, *, exactly: bool = False) -> Any:
    """`mics` with terms enough for wavenumbers up to `k`; `exactly`, with no more, for speed."""
    if not isinstance(getattr(mics, "directivity", None), Directivity):
        return mics
    return mics._replace(directivity=mics.directivity.reaching(k, exactly=exactly))


def _approached(mics: Microphones, k: float, sources: Any) -> Microphones:
    if is_traced(sources) or not isinstance(mics.directivity, Directivity):
        return mics
    return mics._replace(directivity=mics.directivity.approached(k, np.asarray(sources)))


def check_pair(mics: Any, target: Any) -> None:
    """Refuse anything but microphones and a target in one space."""
    if not isinstance(mics, Microphones):
        raise TypeError(
            f"Expected Microphones, not {type(mics).__name__}; wrap positions as "
            "Microphones(positions)."
        )
    if not isinstance(target, Target):
        raise TypeError(
            f"Expected Microphones or PlaneWaves as the target, not {type(target).__name__}; wrap "
            "points as Microphones(points), directions as PlaneWaves(directions), and places to "
            "focus on as PointSources(points)."
        )
    if np.ndim(mics.positions) > 2 or np.ndim(target.positions) > 2:
        raise ValueError("These microphones are a stacked batch; map over it with vmap.")
    if mics.dim != target.dim:
        raise ValueError(
            f"The microphones are in {mics.dim}-D but the target or directions are in "
            f"{target.dim}-D; give both the same dimension. unit_vectors turns degrees into "
            "directions, and its [:, :2] are those in 2-D. A flat array in 3-D has z = 0."
        )
    if isinstance(target, PointSources) and not is_traced(mics, target.positions):
        check_clear(mics, np.asarray(target.positions))


def check_clear(mics: Microphones, points: np.ndarray) -> None:
    """Refuse point sources (B, d) that lie inside a baffle or on a microphone."""
    directivity, positions = directivity_of(mics), np.asarray(mics.positions)
    low, high = positions.min(axis=0) - _TOUCHING, positions.max(axis=0) + _TOUCHING
    among = points[((points > low) & (points < high)).all(axis=1)]
    for number, position in enumerate(positions, 1):
        gaps = np.linalg.norm(among - position, axis=1)
        if gaps.min(initial=np.inf) < _TOUCHING:
            raise ValueError(
                f"The point {written(among[gaps.argmin()])} lies on microphone {number} (counting "
                "from 1), where a source is infinitely loud; move it off the microphone."
            )
    if radius := float(directivity.body_radius(positions)):
        centre = np.asarray(directivity.centres(positions))[0]
        gaps = np.linalg.norm(points - centre, axis=1)
        if gaps.min() <= radius:
            raise ValueError(
                f"The point {written(points[gaps.argmin()])} lies inside the array's baffle, "
                f"within {radius:.4g} m of {written(centre)}; move it outside."
            )


def checked_wavenumbers(k: ArrayLike, *sets: Any) -> tuple[Any, ...]:
    """`k` as a scalar or (F,), then each set of microphones with terms enough for it."""
    values = finite_array(k, "k")
    if values.ndim > 1 or values.size == 0:
        raise ValueError(
            f"k must be a scalar or have shape (F,), not {values.shape}; flatten it, or use vmap."
        )
    if not is_traced(values) and getattr(values, "is_fully_addressable", True):
        highest = float(np.abs(np.asarray(values)).max())
        sets = tuple(reaching(each, highest) for each in sets)
        if sets and isinstance(sets[-1], PointSources):
            sets = _approached(sets[0], highest, sets[-1].positions), *sets[1:]
    # A Python number stays one, so that it leaves the precision to the arrays.
    return float(values) if type(k) in (int, float) else values, *sets
