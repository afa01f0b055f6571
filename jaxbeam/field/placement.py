"""Moving and turning a set of microphones as one rigid body."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import finite_array, is_traced
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.corrected import Corrected
from jaxbeam.field.directivity import Directivity, Fixed, Tabulated
from jaxbeam.field.microphones import Microphones
from jaxbeam.special.rotation import rotate


def place(
    mics: Microphones,
    *,
    at: Float[ArrayLike, " d"] | None = None,
    turn: Float[ArrayLike, "d d"] | None = None,
) -> Microphones:
    """`mics` turned about their origin by the matrix `turn`, with that origin then moved to `at`.

    Positions become R r + at, in metres, and directivities ζ'(Rθ) = ζ(θ): patterns, measured
    responses and baffles all go along. `rotation_matrix` makes R from degrees.
    """
    shift = None if at is None else one_point(at, mics.dim)[0]
    rotation = None if turn is None else _checked_rotation(turn, mics.dim)

    def moved(points: Any) -> Any:
        if points is not None and rotation is not None:
            points = (points[..., None, :] * rotation).sum(-1)
        return points if points is None or shift is None else points + shift

    def turned(coefficients: Any) -> Any:
        return coefficients if rotation is None else rotate(coefficients, rotation)

    def placed(part: Any) -> Any:
        if isinstance(part, RigidSphere):
            return part._replace(centre=moved(part.centre))
        if isinstance(part, Tabulated):
            return part._replace(coefficients=turned(part.coefficients), centre=moved(part.centre))
        if isinstance(part, Corrected):
            return part._replace(nominal=placed(part.nominal), residual=placed(part.residual))
        if isinstance(part, Fixed):
            return Fixed(turned(part.coefficients))
        if isinstance(part, Directivity):
            raise ValueError(
                f"A {type(part).__name__} cannot be moved or turned; make it a Tabulated."
            )
        return None if part is None else turned(part)

    if at is None and turn is None:
        return mics
    return mics._replace(positions=moved(mics.positions), directivity=placed(mics.directivity))


def one_point(at: ArrayLike, dim: int) -> Any:
    """The listening point `at` as positions (1, d)."""
    point = finite_array(at, "at")
    if point.shape not in ((dim,), (1, dim)):
        raise ValueError(f"at must be one point of {dim} coordinates in metres, not {point.shape}.")
    return point.reshape(1, dim)


def _checked_rotation(turn: ArrayLike, dim: int) -> Any:
    matrix = finite_array(turn, "turn")
    if matrix.shape != (dim, dim) or not (
        is_traced(matrix) or np.allclose(np.inner(matrix, matrix), np.eye(dim), atol=1e-3)
    ):
        raise ValueError(
            f"turn must be an orthogonal matrix ({dim}, {dim}); rotation_matrix(yaw, pitch, roll) "
            "makes one from degrees."
        )
    return matrix
