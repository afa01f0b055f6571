"""Learning λ for each frequency: a scan finds the right valley, and the gradient its bottom."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import ArrayLike, Float

from jaxbeam.core.arrays import finite_array, real_dtype, whole_number
from jaxbeam.core.host import on_host
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones, check_pair, checked_wavenumbers
from jaxbeam.learn.fit import as_pytree, fit
from jaxbeam.learn.objectives import leave_one_out_error, negative_log_likelihood
from jaxbeam.solve.errors import diffuse_power
from jaxbeam.solve.estimators import Collocation, Estimator
from jaxbeam.solve.weights import checked_estimator
from jaxbeam.special.sphere import sphere_area

Loss = Callable[[Any, Microphones, Any, Estimator], Array]

_SCANNED = 24  # values of λ
_AT_ONCE = 8  # of them share one evaluation of the kernel
_MOST_NOISE = 100.0  # over the signal's power


@on_host("For a differentiable λ, minimise negative_log_likelihood in your own loop.")
def learn_reg(
    signals: Any,
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator | None = None,
    *,
    loss: Loss | None = None,
    bounds: tuple[ArrayLike, ArrayLike] | None = None,
    steps: int = 20,
) -> Estimator:
    """`estimator` with the λ that minimises `loss` at each wavenumber.

    λ is scanned, and then refined by `fit`. Where the loss does not depend on λ, as in silence, the
    estimator keeps its own. Call it outside `jit`, `vmap` and `grad`.

    Args:
        signals: One snapshot (*F, N) or a covariance (*F, N, N). A `loss` of your own gets them as
            given.
        mics: The array of N microphones.
        k: A scalar or rising (F,), in rad/m.
        estimator: By default `MinimumNorm()`.
        loss: `loss(signals, mics, k, estimator)` gives one value per wavenumber, or one in all. By
            default `negative_log_likelihood` for `MinimumNorm`, and `leave_one_out_error` for
            `Collocation`.
        bounds: The least and the most λ, as numbers or one for each k. By default from the rounding
            error to noise 20 dB above the signal.
        steps: The most steps of the refinement.

    Returns:
        A copy of the estimator whose `reg` is a `Curve` over `k`.
    """
    check_pair(mics, mics)
    estimator, steps = checked_estimator(estimator), whole_number(steps, "steps")
    if loss is None:
        is_ridge = isinstance(estimator, Collocation)
        loss = leave_one_out_error if is_ridge else negative_log_likelihood
    if not callable(loss):
        raise ValueError(f"loss must be a function such as leave_one_out_error, not {loss!r}.")
    if loss in (leave_one_out_error, negative_log_likelihood):
        signals, loss = finite_array(signals, "signals", allow_complex=True), Partial(loss)
    k, mics = checked_wavenumbers(k, mics)
    dtype = real_dtype(mics, k)
    knots = Curve(np.atleast_1d(k), np.zeros(np.size(k))).k
    own = np.atleast_1d(estimator.reg_at(np.asarray(k)))
    low, high = np.log(_checked_bounds(bounds, mics, knots, estimator)).astype(dtype)
    problem = as_pytree(loss), signals, mics, k, estimator

    grid = np.linspace(low, high, _SCANNED, dtype=dtype)
    table = np.asarray(_scan(grid, *problem))
    if table.shape[1:] not in ((), (1,), knots.shape) or np.iscomplexobj(table):
        raise ValueError(
            f"The loss must give one real number, or one for each of the {len(knots)} wavenumbers, "
            f"not {table.dtype} of shape {table.shape[1:]}; sum it over its other axes."
        )
    table = table.reshape(_SCANNED, -1)
    if not np.isfinite(table).any(axis=0).all():
        raise ValueError(
            "The loss is NaN or infinite for every λ at some wavenumber; check the signals for "
            "NaN, and the loss for a division or logarithm at 0."
        )
    place, depth = _valleys(table)
    logs = (low + place * (high - low) / (_SCANNED - 1)).astype(dtype)
    if steps and depth.any():
        # Over its valley's depth, each frequency's loss is about equally steep.
        scales = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
        floors = np.min(table, axis=0, where=np.isfinite(table), initial=np.inf)
        args = (low, high, floors, scales, *problem)
        logs = np.clip(
            np.asarray(fit(Partial(_total), logs, args=args, steps=steps).params), low, high
        )
    return estimator._replace(reg=Curve(knots, np.where(depth > 0, np.exp(logs), own)))


def equal_power_reg(mics: Microphones, k: np.ndarray, estimator: Estimator) -> np.ndarray:
    """Roughly the λ (F,) that stands for as much noise as signal: 1 for `MinimumNorm` and omnis."""
    power = np.asarray(diffuse_power(mics, k)).mean(axis=-1)
    power = np.maximum(power, 1e-12 * power.max()) if power.any() else np.ones_like(power)
    area = sphere_area(mics.dim)
    return power * area if isinstance(estimator, Collocation) else power / area


def _checked_bounds(
    bounds: Any, mics: Microphones, k: np.ndarray, estimator: Estimator
) -> np.ndarray:
    """The least and the most λ, (2, F)."""
    if bounds is None:
        rounding = 4 * len(mics) * float(jnp.finfo(real_dtype(mics, k)).eps)
        least = rounding**1.5 if isinstance(estimator, Collocation) else rounding
        return np.outer([least, _MOST_NOISE], equal_power_reg(mics, k, estimator))
    try:
        low, high = (np.broadcast_to(np.asarray(end, float), k.shape) for end in bounds)
    except (TypeError, ValueError):
        low = high = np.zeros(1)
    if not np.all((low > 0) & (low < high) & (high < np.inf)):
        raise ValueError(
            "bounds must be (least, most) with 0 < least < most, each a number or one per "
            "wavenumber, such as (1e-6, 1)."
        )
    return np.stack([low, high])


def _losses(
    logs: Array, loss: Loss, signals: Any, mics: Microphones, k: Array, estimator: Estimator
) -> Array:
    reg = jnp.exp(logs).reshape(jnp.shape(k))
    return jnp.asarray(loss(signals, mics, k, estimator._replace(reg=reg)))


@jax.jit
def _scan(grid: Array, *problem: Any) -> Array:
    return jax.lax.map(lambda logs: _losses(logs, *problem), grid, batch_size=_AT_ONCE)


def _total(
    logs: Array, low: Array, high: Array, floors: Array, scales: Array, *problem: Any
) -> Array:
    return jnp.sum(scales * (_losses(jnp.clip(logs, low, high), *problem) - floors))


def _valleys(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's lowest point as a fractional row, and how deep it lies: 0 in a flat column."""
    finite = np.isfinite(table)
    highest = np.max(table, axis=0, where=finite, initial=-np.inf)
    table = np.where(finite, table, highest)
    row, columns = np.where(finite, table, np.inf).argmin(axis=0), np.arange(table.shape[1])
    before, at, after = (
        table[np.clip(row + step, 0, len(table) - 1), columns] for step in (-1, 0, 1)
    )
    rounding = 64 * np.finfo(table.dtype).eps * np.abs(at)
    depth = np.maximum(before + after - 2 * at, 1e-4 * (highest - at) + rounding)
    depth = np.where(highest - at > rounding, depth, 0)
    # The vertex of the parabola through the three lowest points.
    is_inside = (row > 0) & (row < len(table) - 1) & (depth > 0)
    return row + np.divide(before - after, 2 * depth, out=np.zeros_like(at), where=is_inside), depth
