"""Measured responses as `Microphones`: harmonics in direction, a fine table in frequency."""

import numpy as np

from jaxbeam.audio.sign import from_fft, to_fft
from jaxbeam.calibration.arrivals import common_delay, receiver_positions, travel_phases
from jaxbeam.calibration.responses import MeasuredResponses
from jaxbeam.core.floors import floored
from jaxbeam.core.host import warn
from jaxbeam.field.directivity import Tabulated
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.special.fitting import Coverage, coverage, harmonic_basis, harmonic_fit
from jaxbeam.special.sphere import quadrature

_MAX_ORDER = 30
_TABLE_VALUES = 2**23
_STEP_HZ = 45.0
_PROBE_FREQUENCIES = 24
_GOOD_ENOUGH = 1e-3
_OVERSHOOT = 2.0
# The kernel's work for harmonics about N separate points grows as N² order³.
_OWN_CENTRE_WORK = 1.25e6


def measured_microphones(
    measured: MeasuredResponses, *, sound_speed: float = SOUND_SPEED
) -> Microphones:
    """Microphones whose `response` is the measurement, less the delay that all of it shares.

    Levels and relative delays are kept. Past the measured frequencies the last ones are held.
    """
    if not 0 < sound_speed < np.inf:
        raise ValueError(f"sound_speed must be positive, in m/s, not {sound_speed}.")
    grid = _checked_coverage(measured)
    positions = receiver_positions(measured, sound_speed=sound_speed)
    delay = common_delay(measured, positions, sound_speed=sound_speed)
    fit, centre = _choose_expansion(measured, grid, positions, sound_speed)

    size = len(measured.frequencies) * len(positions) * fit.shape[1]
    if size > 8 * _TABLE_VALUES:
        raise ValueError(
            f"{measured.name}: the responses are too long to tabulate at "
            f"{len(measured.frequencies)} frequencies; cut them to the direct sound."
        )
    frequencies = _finer_frequencies(measured.frequencies, max(_TABLE_VALUES // size, 1))
    table = np.empty((len(frequencies), len(positions), fit.shape[1]), complex)
    for receiver, position in enumerate(positions):
        spectra = measured.spectra[:, receiver]
        if centre is None:
            lead = travel_phases(frequencies, position[None], measured.directions, sound_speed)
            finer = _refine(measured, spectra, frequencies, delay)
            table[:, receiver] = _project(finer * lead[:, 0], fit)
        else:
            table[:, receiver] = _refine(measured, _project(spectra, fit), frequencies, delay)
    return Microphones(
        positions, Tabulated(2 * np.pi * frequencies / sound_speed, table, centre=centre)
    )


def _checked_coverage(measured: MeasuredResponses) -> Coverage:
    distinct = len(np.unique(measured.directions.round(4) + 0.0, axis=0))
    if distinct < 4:
        raise ValueError(
            f"{measured.name} holds responses from only {distinct} "
            f"direction{'s' * (distinct > 1)}; a directivity needs at least 4, around the array."
        )
    grid = coverage(measured.directions)
    if grid.missing > 0.02:
        low, high = np.sort(np.degrees(np.arcsin(measured.directions[:, 2].clip(-1, 1))))[[0, -1]]
        warn(
            f"{measured.name} has no measurement near {grid.missing:.0%} of the sphere (its "
            f"elevations run from {round(low)}° to {round(high)}°); responses there are guessed "
            "from the nearest ones."
        )
    return grid


def _project(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Complex (..., Q) times real (Q, H), at half the cost of a complex product."""
    parts = np.stack([values.real, values.imag]).reshape(-1, values.shape[-1]) @ matrix
    real, imaginary = parts.reshape(2, *values.shape[:-1], -1)
    return real + 1j * imaginary


def _choose_expansion(
    measured: MeasuredResponses, grid: Coverage, positions: np.ndarray, sound_speed: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """The fit (Q, H), and the point that it is about: the origin, or None for each receiver's own.

    One shared point makes a faster kernel. But a receiver at a distance r from it needs kr more
    orders, which the directions may not resolve: ears would lose their treble.
    """
    audible = max(int(np.sum(measured.frequencies <= 16e3)), 1)
    probes = np.unique(np.linspace(0, audible - 1, _PROBE_FREQUENCIES).round().astype(int))
    spectra, directions = measured.spectra[probes], measured.directions
    order = int(np.clip(grid.order, 1, _MAX_ORDER))
    shared, shared_error = _try_fit(spectra, directions, order, grid)
    if shared_error < _GOOD_ENOUGH:
        return shared, np.zeros(3)
    spectra = spectra * travel_phases(
        measured.frequencies[probes], positions, directions, sound_speed
    )
    affordable = max(int((_OWN_CENTRE_WORK / len(positions) ** 2) ** (1 / 3)), 4)
    own, own_error = _try_fit(spectra, directions, min(order, affordable), grid)
    # For many receivers the slower kernel has to be clearly better.
    margin = 1.1 if len(positions) <= 8 else 4.0
    return (own, None) if margin * own_error < shared_error else (shared, np.zeros(3))


def _try_fit(
    spectra: np.ndarray, directions: np.ndarray, order: int, grid: Coverage
) -> tuple[np.ndarray, float]:
    """A fit (Q, H) for spectra (F, N, Q), and its mean relative error at directions left out."""
    basis = harmonic_basis(order, directions)
    everywhere = harmonic_basis(order, quadrature(3, 3 * order)[0]).T
    # Noisy data on an uneven grid ring between the directions: smooth until they do not.
    for reg in (3e-8, 3e-7, 3e-6, 3e-5):
        fit = harmonic_fit(directions, order, reg=reg, grid=grid)
        coefficients = _project(spectra, fit)
        peaks = np.abs(_project(coefficients, everywhere)).max(axis=(1, 2))
        if (peaks <= _OVERSHOOT * np.abs(spectra).max(axis=(1, 2))).all():
            break
    energy = floored((np.abs(spectra) ** 2 @ grid.weights).sum(axis=1))
    # The residual of a linear fit, over 1 - leverage, is that of the fit without that point.
    slack = np.maximum(1 - (fit * basis).sum(axis=1), 0.05)
    residual = (_project(coefficients, basis.T) - spectra) / slack
    error = np.mean((np.abs(residual) ** 2 @ grid.weights).sum(axis=1) / energy)
    # Degrees that hold next to nothing at any frequency would only cost time.
    power = (np.abs(coefficients) ** 2).sum(axis=1)
    beyond = (np.cumsum(power[:, ::-1], axis=1)[:, ::-1] / energy[:, None]).max(axis=0)
    needed = next((low for low in range(order) if beyond[(low + 1) ** 2] < 1e-6), order)
    return fit[:, : (needed + 1) ** 2], float(error)


def _finer_frequencies(frequencies: np.ndarray, most: int) -> np.ndarray:
    """Each step divided evenly, so that straight lines between the entries follow the response."""
    if len(frequencies) < 2:
        return np.append(frequencies, 2 * frequencies)
    factor = min(max(4, int(np.ceil(np.median(np.diff(frequencies)) / _STEP_HZ))), most)
    places = np.arange((len(frequencies) - 1) * factor + 1) / factor
    return np.interp(places, np.arange(len(frequencies)), frequencies)


def _refine(
    measured: MeasuredResponses, spectra: np.ndarray, frequencies: np.ndarray, delay: float
) -> np.ndarray:
    """Spectra (F, ...) of the measurement at the finer `frequencies`, earlier by `delay`."""

    def advance(at: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * at * delay)[:, None]

    if len(spectra) < 2:
        return np.repeat(spectra, len(frequencies), axis=0)
    # Padding impulse responses is exact, unless they start so early that they may wrap around.
    if measured.rate is not None and delay * measured.rate > 4:
        responses = np.fft.irfft(to_fft(spectra), axis=0)
        finer = from_fft(np.fft.rfft(responses, 2 * len(frequencies) - 2, axis=0))
        return np.asarray(finer) * advance(frequencies)
    from scipy.interpolate import CubicSpline

    known = measured.frequencies
    return CubicSpline(known, spectra * advance(known))(frequencies)
