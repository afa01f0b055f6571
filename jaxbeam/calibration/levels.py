"""Measurements made comparable with the nominal array: checked, levelled and pooled into bands.

All of it is NumPy. Responses are (F, N, Q).
"""

import numpy as np

from jaxbeam.audio.channels import refuse_dead_channels
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.core.host import warn
from jaxbeam.special.fitting import coverage

_FEWEST_DIRECTIONS = 6
_WIDEST_BAND = 3.6  # rad/m, or 200 Hz in air


def distinct_directions(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct unit vectors, and which of them each given one is. Refuses too few."""
    from scipy.spatial import KDTree

    twins = [min(group) for group in KDTree(directions).query_ball_point(directions, 1e-3)]
    first, which = np.unique(twins, return_inverse=True)
    if len(first) < _FEWEST_DIRECTIONS:
        raise ValueError(
            f"Too few directions: {len(first)}. Calibration needs at least {_FEWEST_DIRECTIONS} "
            "different ones around the array, and a few dozen to learn patterns."
        )
    if directions.shape[1] == 3 and (missing := coverage(directions).missing) > 0.2:
        warn(
            f"No direction was measured near {missing:.0%} of the sphere; the array is guessed "
            "there, and the held-out error says nothing about it."
        )
    return directions[first], which


def check_levels(responses: np.ndarray) -> None:
    """Refuse silence: throughout, in a channel, or from a direction."""
    energy = squared_magnitude(responses).sum(axis=0)
    if not energy.any():
        raise ValueError("The measurements are silent; check the recordings.")
    if not (heard := energy.sum(axis=0)).all():
        raise ValueError(
            f"Measurement {heard.argmin() + 1} (counting from 1) is silent; leave it out."
        )
    refuse_dead_channels((energy / heard).sum(axis=1))


def travel(k: np.ndarray, positions: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """exp(-ik θ·r). Responses over this are about each microphone's position, and so are smooth."""
    return np.exp(-1j * k[:, None, None] * (positions @ directions.T))


def _inner(a: np.ndarray, b: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.sum(a.conj() * b, axis=axis, keepdims=True)


def _norm(a: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.sqrt(floored(np.sum(squared_magnitude(a), axis=axis, keepdims=True)))


def common_gain(measured: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """What the source and the recorder put on all responses, delay included: (F, 1, 1).

    It gives the measurement the nominal power and phase. Where the two are too unlike to compare
    phases, the phase is carried on from the neighbouring frequency.
    """
    sizes, nominal_sizes = _norm(measured, (1, 2)).ravel(), _norm(nominal, (1, 2)).ravel()
    match = _inner(nominal, measured, (1, 2)).ravel() / sizes / nominal_sizes
    links = _inner(measured[:-1], measured[1:], (1, 2)).ravel() / sizes[:-1] / sizes[1:]
    anchors, carry = match * abs(match) ** 3, 0.02 * (1 - abs(match))
    phases, best = np.exp(1j * np.angle(match)), int(abs(match).argmax())
    for f in (*range(best + 1, len(match)), *range(best - 1, -1, -1)):
        carried = phases[f - 1] * links[f - 1] if f > best else phases[f + 1] * links[f].conj()
        phases[f] = np.exp(1j * np.angle(anchors[f] + carry[f] * carried))
    return (phases * sizes / nominal_sizes)[:, None, None]


def source_gains(measured: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """The unknown signal from each direction, (F, 1, Q).

    Nothing tells it from a pattern that all microphones share, so that pattern is taken to be the
    nominal one, once each microphone has been allowed its own gain.
    """
    shapes = measured / _norm(measured, 1) * _norm(nominal, 1)
    products, power = nominal.conj() * shapes, squared_magnitude(nominal).sum(2, keepdims=True)
    gains = np.ones_like(power, complex)
    for _ in range(8):
        phases = np.exp(1j * np.angle(gains.conj().mT @ products))
        gains = products @ phases.conj().mT / floored(power)
        gains *= _norm(power**0.5, 1) / _norm(gains * power**0.5, 1)
        sizes = _norm(gains * nominal, 1)
        products = nominal.conj() * measured * (sizes / _norm(measured, 1))
    return phases * _norm(measured, 1) / sizes


def pooled(
    measured: np.ndarray, gain: np.ndarray, k: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Wavenumbers (K,), and measured / gain averaged over narrow bands and repeated directions.

    Bands are an eighth of an octave at most. Louder values count for more, having less noise.
    """
    starts = [0]
    for index, value in enumerate(k):
        low = k[starts[-1]]
        if value - low >= 0.75 * min(low / 12, max(_WIDEST_BAND, low / 100)):
            starts.append(index)

    def total(values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(starts), values.shape[1], which.max() + 1), values.dtype)
        np.add.at(result.T, which, np.add.reduceat(values, starts).T)
        return result

    weights = np.broadcast_to(squared_magnitude(gain), (len(k), 1, len(which)))
    knots = np.add.reduceat(k, starts) / np.diff([*starts, len(k)])
    return knots, total(measured * gain.conj()) / floored(total(weights))


def misfit(measured: np.ndarray, model: np.ndarray, relative: bool) -> np.ndarray:
    """Error power over measured power, (F,), with one complex gain free for each frequency.

    If the responses are `relative`, one is free for each direction too.
    """
    axis = 1 if relative else (1, 2)
    gain = _inner(model, measured, axis) / _norm(model, axis) ** 2
    error = _norm(measured - gain * model, (1, 2)) / _norm(measured, (1, 2))
    return error.ravel() ** 2
