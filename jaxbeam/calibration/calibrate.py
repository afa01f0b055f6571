"""Learning each microphone's directivity from responses to sound from known directions."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbeam.calibration import levels
from jaxbeam.calibration.geometry import adjust_geometry, check_movable
from jaxbeam.calibration.smoothing import smooth
from jaxbeam.calibration.tables import assemble, shared_centre
from jaxbeam.core.arrays import finite_array, non_negative, squared_magnitude, whole_number
from jaxbeam.core.floors import decibels, floored
from jaxbeam.core.host import on_host
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair, reaching
from jaxbeam.learn.fit import part_of
from jaxbeam.special.harmonics import harmonic_count

_DEFAULT_ORDER = 14
_MOST_TERMS = 31**2
# The kernel's work for harmonics about N separate points grows as N² order³.
_OWN_CENTRE_WORK = 3e5
# Where no more than half the power is predicted, there is only noise, or detail too fine to learn.
_WORST_TRUSTED = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """What N microphones gave for sound from Q known directions, in the sign of `response`.

    Attributes:
        responses: Complex, (F, N, Q).
        k: Rising wavenumbers (F,), in rad/m.
        directions: Toward the source, (Q, d).
        relative: Whether each direction had its own unknown signal.
    """

    responses: Any
    k: Any
    directions: Any
    _: dataclasses.KW_ONLY
    relative: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """What `calibrate` learned.

    Attributes:
        mics: The learned array.
        k: The wavenumbers (K,) of the next three, in rad/m.
        before: The nominal array's error (K,) at held-out directions, in dB of the measured power.
        after: The same for the learned array.
        learned: False (K,) where the measurements taught nothing, and neighbours stand in.
        turns: The degrees (N,) by which `geometry` turned each microphone.
        source: What was divided out, (F, 1, 1) or (F, 1, Q): the responses are about `source` times
            the `response` of `mics`.
    """

    mics: Microphones
    k: np.ndarray
    before: np.ndarray
    after: np.ndarray
    learned: np.ndarray
    turns: np.ndarray
    source: np.ndarray


@on_host("The differentiable way is a loss on response, which fit minimises.")
def calibrate(
    measurements: Measurements,
    mics: Microphones,
    *,
    geometry: bool = False,
    order: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Calibration:
    r"""Learn each microphone's directivity from its responses to known directions.

    $$\zeta = (1 + g)\, \zeta_\text{nominal} + \sum c_{\nu\mu} Y_{\nu\mu}$$

    at each wavenumber, with the order and smoothness that best predict directions left out. The
    gain and delay that all responses share are divided out, so the result keeps the nominal level
    and timing. Each half of the directions is scored with choices made on the other half. The work
    is done in float64, outside `jit`.

    Args:
        measurements: From `load_measurements`, or your own.
        mics: The nominal array.
        geometry: Whether to correct the positions and facings first.
        order: The highest degree ν; by default up to 14, as the array's size allows.
        progress: Called with the fraction done.

    Returns:
        The learned array, and its errors before and after.

    Example:
        ```python
        found = jb.calibrate(jb.load_measurements("responses.sofa"), mics)
        jb.save_array("learned.npz", found.mics)
        ```
    """
    with jax.enable_x64(True):
        responses, k, directions = _checked(measurements, mics)
        relative = bool(measurements.relative)
        order = _checked_order(order, mics)
        if geometry:
            check_movable(mics)
        distinct, which = levels.distinct_directions(directions)
        # At 0 Hz no measurement is more than an offset.
        audible = k > 0
        gain = np.ones((len(k), 1, len(directions) if relative else 1), complex)
        measured, nominal = _referred(responses[audible], mics, directions, k[audible])
        gain[audible] = (levels.source_gains if relative else levels.common_gain)(measured, nominal)
        knots, measured = levels.pooled(measured, gain[audible], k[audible], which)
        measured *= levels.travel(knots, np.asarray(mics.positions), distinct)

        # Two passes score each half of the directions with choices made on the other; the last
        # makes the result.
        half = np.random.default_rng(1).permutation(len(distinct)) % 2 == 0
        predicted = np.empty_like(measured)
        for done, tuning in enumerate((half, ~half, half | ~half)):
            moved, turns = mics, np.zeros(len(mics))
            if geometry:
                moved, turns = adjust_geometry(measured, mics, distinct, knots, tuning, relative)
            own, nominal = _referred(measured, moved, distinct, knots)
            if relative and geometry:
                own /= levels.source_gains(own, nominal)
            show = part_of(progress, done, 3.2)
            found = smooth(own, nominal, distinct, knots, order, tuning, show)
            lead = levels.travel(knots, np.asarray(moved.positions), distinct[~tuning])
            predicted[..., ~tuning] = found.left_out[..., ~tuning] * lead

        before = levels.misfit(*_referred(measured, mics, distinct, knots), relative)
        after = levels.misfit(measured, predicted, relative)
        # A free gain for each direction explains one part in N even of noise.
        learned = after < _WORST_TRUSTED * (1 - relative / len(mics))
        if not learned.any():
            raise ValueError(
                "At no frequency do the measurements predict one another, so nothing was learned. "
                "Check their directions and channel order, or measure more directions."
            )
        power = floored(np.mean(squared_magnitude(own), axis=(1, 2)))
        result, dropped = assemble(
            moved, knots, found.gains, found.coefficients, learned, after * power
        )
    before, after = decibels(before), decibels(after + dropped / power)
    if progress is not None:
        progress(1.0)
    return Calibration(result, knots, before, after, learned, turns, gain)


def _checked(measurements: Measurements, mics: Microphones) -> tuple[np.ndarray, ...]:
    if not isinstance(measurements, Measurements):
        raise TypeError(
            f"calibrate takes Measurements, not {type(measurements).__name__}; read a file with "
            "load_measurements(path), or write Measurements(responses, k, directions)."
        )
    responses, k, directions = measurements.responses, measurements.k, measurements.directions
    waves = PlaneWaves(np.asarray(directions, float))
    check_pair(mics, waves)
    k = np.asarray(non_negative(k, "k"), float)
    if k.ndim != 1 or not k.any() or (np.diff(k) <= 0).any():
        raise ValueError("k must be rising wavenumbers of shape (F,), not all 0; sort them.")
    values = np.asarray(finite_array(responses, "responses", allow_complex=True), complex)
    if values.shape != (expected := (len(k), len(mics), len(waves))):
        raise ValueError(
            f"responses must have shape {expected}, for each wavenumber, microphone and "
            f"direction, not {values.shape}."
        )
    if measurements.relative and len(mics) < 2:
        raise ValueError(
            "One microphone cannot be told from an unknown signal; measure impulse responses."
        )
    levels.check_levels(values[k > 0])
    directions = waves.directions / np.linalg.norm(waves.directions, axis=1, keepdims=True)
    return values, k, directions


def _checked_order(order: int | None, mics: Microphones) -> int:
    highest = max(n for n in range(31) if harmonic_count(mics.dim, n) <= _MOST_TERMS)
    if order is None:
        affordable = max(int((_OWN_CENTRE_WORK / len(mics) ** 2) ** (1 / 3)), 4)
        is_cheap = mics.dim == 2 or shared_centre(mics) is not None
        return min(_DEFAULT_ORDER, highest, _DEFAULT_ORDER if is_cheap else affordable)
    if whole_number(order, "order") > highest:
        raise ValueError(f"order must be at most {highest}, not {order}.")
    return order


def _referred(
    measured: np.ndarray, mics: Microphones, directions: np.ndarray, k: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The measured and the nominal responses, about each microphone's own position."""
    back = levels.travel(-k, np.asarray(mics.positions), directions)
    nominal = response(reaching(mics, k[-1], exactly=True), k, directions)
    return measured * back, np.asarray(nominal) * back
