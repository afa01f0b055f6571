"""The fitting core: minimise any loss over any pytree, with any optax optimiser."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxbeam.core.arrays import non_negative, real_dtype, whole_number
from jaxbeam.core.floors import floored
from jaxbeam.core.host import on_host, warn
from jaxbeam.learn import parameters

_WINDOW = 10  # steps over which the loss must stand still, or over whose batches it is averaged
_FIRST_RATE = 1e-2  # Adam's, for parameters of about unit size


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` found.

    Attributes:
        params: The best point met, shaped like the start; with batches, the last.
        loss: The loss there; with batches, the mean of the last ten.
        history: The loss at the start and after each step.
        converged: Whether the loss stood still before the steps ran out.
        aux: What the loss returned beside its value there, or None.
    """

    params: Any
    loss: float
    history: np.ndarray
    converged: bool
    aux: Any = None


@on_host("To differentiate through a fit, take optax's steps in your own loop.")
def fit(
    loss: Callable[..., Any],
    start: Any,
    *,
    args: tuple[Any, ...] = (),
    batches: Iterable[Any] | None = None,
    free: Any = None,
    optimiser: Any = None,
    steps: int = 500,
    tolerance: float = 1e-6,
    progress: Callable[[float], None] | None = None,
) -> Fit:
    """Minimise a real loss over any real or complex pytree, with any optax optimiser.

    Complex leaves are fitted as pairs of reals. The patterns of `Microphones` may gain a phase, and
    an estimator's λ and powers stay positive. The step is compiled for each call, since a function
    may read values that have changed; with `jax.tree_util.Partial(loss)` it is compiled once for
    all calls.

    Args:
        loss: `loss(params, *args)` gives one real number, or a pair `(number, aux)`.
        start: The first `params`.
        args: The loss's further arguments. They may be sharded.
        batches: Minibatches, one for each step, which follow `args`; a tuple is several arguments.
            A list is gone through again and again, and an iterator once.
        free: What may change: everything (None), the fields or keys named ("positions", ["gain",
            "mics.directivity"]), or a tree like `start` of booleans and boolean arrays. Omnis whose
            directivity is named get one of first order.
        optimiser: Any of optax's. The default is L-BFGS, which needs no learning rate; with
            batches it is Adam, at a rate that falls from 0.01 to 0.
        steps: The most steps to take.
        tolerance: The fit ends once ten losses in a row agree to this, relative to their size.
        progress: Called with the fraction done.

    Returns:
        The best point met, which is never worse than `start`, or with batches the last; and the
        history of the loss.

    Example:
        ```python
        found = jb.fit(lambda x: jnp.sum(abs(x - 1j) ** 2), jnp.zeros(3, complex))
        ```
    """
    steps, tolerance = whole_number(steps, "steps"), float(non_negative(tolerance, "tolerance"))
    if not isinstance(args, tuple):
        raise ValueError("args is a tuple of the loss's further arguments; write args=(data,).")
    is_batched = batches is not None
    if optimiser is None:
        optimiser = _adam(steps) if is_batched else _lbfgs()
    if not hasattr(optimiser, "update"):
        raise ValueError(f"optimiser must be like optax.adam(1e-2), not {optimiser!r}.")
    given = parameters.with_patterns(start, free)
    masks = parameters.free_masks(given, free)
    data = _arguments(jax.tree.map(_on_device, args), batches)
    first, function = next(data), as_pytree(loss)
    start = _with_phases_if_taken(function, given, masks, first)
    problem = function, *jax.tree.map(_on_device, (start, masks))

    point = parameters.free_part(start, masks)
    state, best, lowest, converged = (
        _initial_state(optimiser, point),
        (point, None),
        math.inf,
        False,
    )
    history: list[float] = []
    for step, arguments in zip(range(steps + 1), itertools.chain([first], data), strict=False):
        following, state, aux, *status = _step(
            optimiser, is_batched, point, state, *problem, arguments
        )
        value, has_slope = (each.item() for each in jax.device_get(status))
        if not history:
            _check_start(value, has_slope)
        if not math.isfinite(value):
            _warn_of_divergence(f"the loss is {value} after step {step}")
            break
        history.append(value)
        if value < lowest or is_batched:  # one batch's low loss is luck
            best, lowest = (point, aux), min(value, lowest)
        # The second term lets a loss that falls toward zero come to an end.
        scale = max(abs(lowest), tolerance * (history[0] - lowest))
        converged = step >= _WINDOW and np.ptp(history[-_WINDOW:]) < floored(tolerance * scale)
        if converged:
            break
        if progress is not None and step < steps:
            progress(step / steps)
        point = following
    span = min(_WINDOW, len(history)) if is_batched else 1
    if math.isfinite(value) and _has_risen(history, span, tolerance):
        converged = False
        _warn_of_divergence(f"the loss rose from {history[0]:.4g} to {history[-1]:.4g}")
    if progress is not None:
        progress(1.0)
    params = parameters.without_idle_phases(parameters.joined(best[0], start, masks), given)
    lowest = float(np.mean(history[-span:])) if is_batched else lowest
    return Fit(params, lowest, np.array(history), bool(converged), best[1])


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
def _lbfgs() -> Any:
    import optax

    return optax.lbfgs(memory_size=20)


@functools.cache
def _adam(steps: int) -> Any:
    import optax

    return optax.adam(optax.cosine_decay_schedule(_FIRST_RATE, max(steps, 1)))


def _arguments(args: tuple[Any, ...], batches: Iterable[Any] | None) -> Iterator[tuple[Any, ...]]:
    """Those of each step."""
    if batches is None:
        yield from itertools.repeat(args)
    if not isinstance(batches, Iterable) or isinstance(batches, dict):
        raise ValueError("batches is a list or an iterator of minibatches; write [first, second].")
    for number in itertools.count():
        is_empty = True
        for batch in batches:
            is_empty = False
            yield *args, *(batch if isinstance(batch, tuple) else [batch])
        if is_empty and not number:
            raise ValueError("batches is empty; an iterator that was used before may be spent.")
        if is_empty:
            return


def _with_phases_if_taken(loss: Partial, start: Any, masks: list[Any], args: Any) -> Any:
    """A loss that was written for real patterns alone keeps them."""
    phased = parameters.with_phases(start, masks)
    if all(a is b for a, b in zip(*map(jax.tree.leaves, (phased, start)), strict=True)):
        return start
    try:
        with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
            jax.eval_shape(_value_and_aux, loss, phased, args)
    except (TypeError, ValueError, np.exceptions.ComplexWarning):
        return start
    return phased


def _has_risen(history: list[float], span: int, tolerance: float) -> bool:
    """Ending further above the start than it ever got below it is no mere oscillation."""
    first, last = np.mean(history[:span]), np.mean(history[-span:])
    return bool(last - first > first - min(history) + max(tolerance, 1e-6) * abs(first))


def _check_start(value: float, has_slope: bool) -> None:
    if not (math.isfinite(value) and has_slope):
        fault = "has no finite gradient" if math.isfinite(value) else f"is {value}"
        raise ValueError(
            f"The loss {fault} at the start. Check the data for NaN, and the loss for a division, "
            "root, norm or logarithm at 0; or start elsewhere."
        )


def _warn_of_divergence(symptom: str) -> None:
    warn(
        f"The fit diverged: {symptom}. The result is a point before that; use a smaller "
        "learning rate, or parameters for which every value is valid, such as logarithms."
    )


def _strongly_typed(tree: Any) -> Any:
    """A state whose weak types firm up after one step would have that step compiled twice."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


@functools.partial(jax.jit, static_argnums=0)
def _initial_state(optimiser: Any, point: Any) -> Any:
    return _strongly_typed(optimiser.init(point))


def _value_and_aux(loss: Partial, params: Any, args: Any) -> tuple[Array, Any]:
    result = loss(params, *args)
    value, aux = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if not jax.tree_util.all_leaves([value]) or jnp.ndim(value) or jnp.iscomplexobj(value):
        raise ValueError(
            f"The loss must be one real number, or a pair (number, aux), not "
            f"{jax.tree.map(jax.typeof, value)}; return, for example, the mean of the squared "
            "magnitudes."
        )
    return jnp.asarray(value), aux


@functools.partial(jax.jit, static_argnums=(0, 1))
def _step(
    optimiser: Any,
    is_batched: bool,
    point: Any,
    state: Any,
    loss: Partial,
    start: Any,
    masks: Any,
    args: Any,
) -> tuple[Any, Any, Any, Array, Array]:
    """The next point and state; at `point`, the aux, the loss, and whether it has a gradient."""
    import optax

    @jax.jit  # traced once, though a line search calls it too
    def both(point: Any) -> tuple[Array, Any]:
        value, aux = _value_and_aux(loss, parameters.joined(point, start, masks), args)
        return value.astype(real_dtype(point)), aux

    def objective(point: Any) -> Array:
        return both(point)[0]

    # A line search has already evaluated the point that it stopped at, but on the last batch.
    kept = (optax.tree_utils.tree_get_all_with_path(state, key) for key in ("value", "grad"))
    if not is_batched and all(len(found) == 1 and found[0][1] is not None for found in kept):
        value, grad = optax.value_and_grad_from_state(objective)(point, state=state)
        aux = both(point)[1]  # XLA drops this if there is none
    else:
        (value, aux), grad = jax.value_and_grad(both, has_aux=True)(point)
    updates, following = optax.with_extra_args_support(optimiser).update(
        grad, state, point, value=value, grad=grad, value_fn=objective
    )
    has_slope = jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(grad)]).all()
    return optax.apply_updates(point, updates), _strongly_typed(following), aux, value, has_slope
