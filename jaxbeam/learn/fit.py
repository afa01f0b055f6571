"""The fitting core: minimise any loss over any pytree, with any optax optimiser."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbeam.core.arrays import cast, is_traced, non_negative, real_dtype, whole_number
from jaxbeam.core.floors import floored
from jaxbeam.field.curve import Curve
from jaxbeam.solve.estimators import Estimator

_WINDOW = 10  # steps over which the loss must stand still


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` found.

    Attributes:
        params: The best point met, shaped like the start.
        loss: The loss there.
        history: The loss at the start and after each step.
        converged: Whether the loss stood still before the steps ran out.
    """

    params: Any
    loss: float
    history: np.ndarray
    converged: bool


def fit(
    loss: Callable[..., Any],
    start: Any,
    *,
    args: tuple[Any, ...] = (),
    free: Any = None,
    optimiser: Any = None,
    steps: int = 500,
    tolerance: float = 1e-6,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Minimise a real loss over any real or complex pytree, with any optax optimiser.

    Complex leaves are fitted as pairs of reals, and an estimator's λ as its logarithm. The step is
    compiled for each call, since a function may read values that have changed; with
    `jax.tree_util.Partial(loss)` it is compiled once for all calls. Call it outside `jit`.

    Args:
        loss: `loss(params, *args)` gives one real number.
        start: The first `params`.
        args: The loss's further arguments. They may be sharded.
        free: What may change: everything (None), the fields or keys named ("positions", ["gain",
            "mics.directivity"]), or a tree like `start` of booleans and boolean arrays.
        optimiser: Any of optax's. The default is L-BFGS, which needs no learning rate.
        steps: The most steps to take.
        tolerance: The fit ends once ten losses in a row agree to this, relative to their size.
        progress: Called with the fraction done.

    Returns:
        The best point met, which is never worse than `start`, and the history of the loss.

    Example:
        ```python
        found = jb.fit(lambda x: jnp.sum(abs(x - 1j) ** 2), jnp.zeros(3, complex))
        ```
    """
    steps, tolerance = whole_number(steps, "steps"), float(non_negative(tolerance, "tolerance"))
    if is_traced(start, args):
        raise ValueError("fit compiles its own steps; call it outside jit, vmap and grad.")
    if not isinstance(args, tuple):
        raise ValueError("args is a tuple of the loss's further arguments; write args=(data,).")
    optimiser = _default_optimiser() if optimiser is None else optimiser
    if not hasattr(optimiser, "update"):
        raise ValueError(f"optimiser must be like optax.adam(1e-2), not {optimiser!r}.")
    masks = _masks(start, free)
    point = _free_part(start, masks)
    problem = as_pytree(loss), *jax.tree.map(_on_device, (start, masks, args))

    state = _initial_state(optimiser, point)
    best, lowest, converged = point, math.inf, False
    history: list[float] = []
    for step in range(steps + 1):
        following, state, *status = _step(optimiser, point, state, *problem)
        value, has_slope = (each.item() for each in jax.device_get(status))
        if not history:
            _check_start(value, has_slope)
        if not math.isfinite(value):
            _warn_of_divergence(f"the loss is {value} after step {step}")
            break
        history.append(value)
        if value < lowest:
            best, lowest = point, value
        # The second term lets a loss that falls toward zero come to an end.
        scale = max(abs(lowest), tolerance * (history[0] - lowest))
        converged = step >= _WINDOW and np.ptp(history[-_WINDOW:]) < floored(tolerance * scale)
        if converged:
            break
        if progress is not None and step < steps:
            progress(step / steps)
        point = following
    # Ending further above the start than it ever got below it is no mere oscillation.
    rise, fall = value - history[0], history[0] - lowest
    if math.isfinite(value) and rise > fall + max(tolerance, 1e-6) * abs(history[0]):
        converged = False
        _warn_of_divergence(f"the loss rose from {history[0]:.4g} to {history[-1]:.4g}")
    if progress is not None:
        progress(1.0)
    return Fit(_join(best, start, masks), lowest, np.array(history), bool(converged))


def as_pytree(function: Callable[..., Any]) -> Partial:
    """`function` as an argument for `jit`. Unless it is one already, it will be traced anew."""
    return function if isinstance(function, Partial) else Partial(lambda *args: function(*args))


def _on_device(leaf: Any) -> Array:
    """Copied once, not at every step. An array that spans several hosts has to stay as it is."""
    return leaf if isinstance(leaf, Array) else jax.device_put(leaf)


def part_of(
    progress: Callable[[float], None] | None, done: int, parts: float
) -> Callable[[float], None]:
    """The `progress` of one fit among several `parts`, of which some are `done`."""
    return lambda share: None if progress is None else progress((done + share) / parts)


@functools.cache
def _default_optimiser() -> Any:
    import optax

    return optax.lbfgs(memory_size=20)


def _check_start(value: float, has_slope: bool) -> None:
    if not (math.isfinite(value) and has_slope):
        fault = "has no finite gradient" if math.isfinite(value) else f"is {value}"
        raise ValueError(
            f"The loss {fault} at the start. Check the data for NaN, and the loss for a division, "
            "root, norm or logarithm at 0; or start elsewhere."
        )


def _warn_of_divergence(symptom: str) -> None:
    warnings.warn(
        f"The fit diverged: {symptom}. The result is the best point before that; use a smaller "
        "learning rate, or parameters for which every value is valid, such as logarithms.",
        stacklevel=3,
    )


def _masks(start: Any, free: Any) -> list[np.ndarray | None]:
    """For each leaf of `start`, which of its entries are free, or None if none is."""
    paths, leaves = zip(*jax.tree.leaves_with_path(start) or [((), np.zeros(0))], strict=True)
    names = [free] if isinstance(free, str) else jax.tree.leaves(free)
    if names and all(isinstance(name, str) for name in names):
        known = [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]
        hits = np.array([[f"{key}.".startswith(f"{name}.") for key in known] for name in names])
        if not hits.any(axis=1).all():
            raise ValueError(
                f"free names {names[hits.any(axis=1).argmin()]!r}, which the start does not have; "
                f"choose from {', '.join(map(repr, known))}."
            )
        flags = [hits[:, leaf].any() for leaf in range(len(known))]
    else:
        try:
            flags = jax.tree.leaves(jax.tree.broadcast(True if free is None else free, start))
            for flag, leaf in zip(flags, leaves, strict=False):
                np.broadcast_to(np.asarray(flag).astype(bool, casting="no"), np.shape(leaf))
        except (ValueError, TypeError):
            raise ValueError(
                "free must be names of fields, or a tree like the start whose leaves are booleans "
                "or boolean arrays of the parameters' shapes."
            ) from None
    masks = [
        np.asarray(flag) if np.any(flag) and np.size(leaf) else None
        for flag, leaf in zip(flags, leaves, strict=False)
    ]
    if all(mask is None for mask in masks):
        raise ValueError("No parameter is free, so there is nothing to fit; check start and free.")
    return masks


def _regs(start: Any) -> list[bool]:
    """For each leaf of `start`, whether it is an estimator's λ."""

    def marked(node: Any) -> Any:
        marks = jax.tree.map(lambda _: False, node)
        if not isinstance(node, Estimator):
            return marks
        is_curve = isinstance(node.reg, Curve)
        return marks._replace(reg=marks.reg._replace(values=True) if is_curve else True)

    return jax.tree.leaves(jax.tree.map(marked, start, is_leaf=lambda x: isinstance(x, Estimator)))


def _free_part(start: Any, masks: list[Any]) -> Any:
    """What the optimiser sees: a tree like `start`, with None for fixed leaves.

    Complex leaves become pairs of reals, for which every optimiser's formulas hold as written.
    """
    leaves, structure = jax.tree.flatten(start)

    def as_real(leaf: Any, is_reg: bool) -> Array:
        leaf = cast(leaf, real_dtype(start))
        if is_reg:
            return jnp.log(jnp.maximum(leaf, jnp.finfo(leaf.dtype).eps))
        return jnp.stack([leaf.real, leaf.imag], axis=-1) if jnp.iscomplexobj(leaf) else leaf

    point = [
        None if mask is None else as_real(leaf, is_reg)
        for leaf, mask, is_reg in zip(leaves, masks, _regs(start), strict=True)
    ]
    return jax.tree.unflatten(structure, point)


def _join(point: Any, start: Any, masks: list[Any]) -> Any:
    """The parameters: `point` where they are free, and `start` elsewhere."""
    leaves, structure = jax.tree.flatten(start)
    moved = iter(jax.tree.leaves(point))
    for index, (mask, is_reg) in enumerate(zip(masks, _regs(start), strict=True)):
        if mask is not None:
            value = jnp.exp(next(moved)) if is_reg else next(moved)
            if jnp.iscomplexobj(leaves[index]):
                value = jax.lax.complex(value[..., 0], value[..., 1])
            leaves[index] = jnp.where(mask, value, leaves[index]) if mask.ndim else value
    return jax.tree.unflatten(structure, leaves)


def _strongly_typed(tree: Any) -> Any:
    """A state whose weak types firm up after one step would have that step compiled twice."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


@functools.partial(jax.jit, static_argnums=0)
def _initial_state(optimiser: Any, point: Any) -> Any:
    return _strongly_typed(optimiser.init(point))


@functools.partial(jax.jit, static_argnums=0)
def _step(
    optimiser: Any, point: Any, state: Any, loss: Any, start: Any, masks: Any, args: Any
) -> tuple[Any, Any, Array, Array]:
    """The next point and state; the loss at `point`, and whether its gradient is finite."""
    import optax

    dtype = real_dtype(point)

    @jax.jit  # traced once, though a line search calls it too
    def objective(point: Any) -> Array:
        value = jnp.asarray(loss(_join(point, start, masks), *args))
        if value.shape or jnp.iscomplexobj(value):
            raise ValueError(
                f"The loss must be one real number, not {value.dtype} of shape {value.shape}; "
                "return, for example, the mean of the squared magnitudes, and nothing beside it."
            )
        return value.astype(dtype)

    # A line search has already evaluated the point that it stopped at.
    kept = (optax.tree_utils.tree_get_all_with_path(state, key) for key in ("value", "grad"))
    if all(len(found) == 1 and found[0][1] is not None for found in kept):
        value, grad = optax.value_and_grad_from_state(objective)(point, state=state)
    else:
        value, grad = jax.value_and_grad(objective)(point)
    updates, following = optax.with_extra_args_support(optimiser).update(
        grad, state, point, value=value, grad=grad, value_fn=objective
    )
    has_slope = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(grad)]).all()
    return optax.apply_updates(point, updates), _strongly_typed(following), value, has_slope
