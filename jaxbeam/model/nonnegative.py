"""A quadratic's least value over x ≥ 0, which is what keeps powers from going negative."""

from typing import Any

from jaxbeam.core.arrays import namespace, repeated
from jaxbeam.core.floors import floored
from jaxbeam.model.hermitian import times


def nonnegative_minimum(curvature: Any, slope: Any) -> Any:
    """The x ≥ 0 (..., I) with the least xᵀ A x / 2 - bᵀx, for positive definite A (..., I, I).

    By block principal pivoting (Júdice and Pires): solve for the free entries, then free or fix all
    that have the wrong sign; or only the last of them, unless their number is the lowest yet.
    """
    xp, size = namespace(curvature, slope), slope.shape[-1]
    eye, index = xp.eye(size, dtype=slope.dtype), xp.arange(size)
    rounding = floored(0 * slope, abs(slope).max(axis=-1, keepdims=True))

    def exchange(state: Any) -> tuple[Any, Any]:
        _, is_free, fewest = state
        among = xp.where(is_free[..., None] & is_free[..., None, :], curvature, eye)
        x = xp.linalg.solve(among, (slope * is_free)[..., None])[..., 0]
        is_wrong = xp.where(is_free, x < 0, slope - times(curvature, x) > rounding)
        count = is_wrong.sum(axis=-1, keepdims=True)
        is_last = index == xp.max(index * is_wrong, axis=-1, keepdims=True)
        is_free = is_free ^ (is_wrong & ((count < fewest) | is_last))
        return (x, is_free, xp.minimum(count, fewest)), is_wrong.any()

    start = 0 * slope, slope > 0, xp.full((*slope.shape[:-1], 1), size + 1, index.dtype)
    # Rounding may keep an entry that is all but zero from ever settling.
    return xp.maximum(repeated(exchange, start, 4 * size)[0], 0)
