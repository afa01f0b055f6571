"""What an array can do, worked out from its positions and directivities alone."""

import dataclasses

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.core.host import on_host
from jaxbeam.core.runs import runs_of
from jaxbeam.diagnosis.array_metrics import ArrayMetrics
from jaxbeam.field.directivity import Directivity
from jaxbeam.field.microphones import (
    Microphones,
    check_pair,
)
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.rendering.ambisonics import ambisonic_microphones
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.listening import listening_point
from jaxbeam.solve.weights import checked_estimator
from jaxbeam.special.harmonics import harmonic_degrees
from jaxbeam.special.sphere import even_directions

# fmt: off
THIRD_OCTAVES = (
    31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630,
    800, 1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000, 12500, 16000,
)
# fmt: on
DEFAULT_SNR = 30.0  # dB
LARGEST_ERROR = -10.0  # dB
LEAST_DIRECTIVITY = 3.0  # dB
LEAST_NOISE_GAIN = -10.0  # dB
HIGHEST_ORDER = 7
LOOKS = 50

_SAME_PLACE = 1e-4  # metres
_STEPS_OUTWARD = 64
# Aliasing is a matter of geometry, so it is judged with the best weights and next to no noise.
_ALIASING_NOISE = 1e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Inspection:
    """What `inspect_array` found.

    An error is `expected_error` in a diffuse field with self-noise, and small is under -10 dB.

    Attributes:
        mics: The N microphones that were inspected.
        estimator: The estimator that they were judged with.
        at: The listening point (3,), in metres.
        snr: An omni's signal over each microphone's self-noise, in dB.
        sound_speed: In m/s.
        frequencies: The third octaves (F,) from 31.5 Hz to 16 kHz.
        shape: Of the positions: "coincident", "straight", "flat" or "solid".
        aperture: The largest distance between two microphones, in metres.
        directivity_index: (F, 50) in dB, of the sharpest beam toward each of 50 directions spread
            over the sphere.
        white_noise_gain: (F, 50) in dB, of the same beams.
        aliasing: The frequency in Hz from which the error halfway between neighbours is not small,
            or None. 31.5 means that or lower.
        band: The usable band's first and last frequency in Hz, or None if there is none. It lies
            below `aliasing`, with a median directivity index ≥ 3 dB and noise gain ≥ -10 dB.
        order: (F,): the Ambisonic order, 7 at most, up to which every error is small; -1 if none.
        horizontal_order: (F,): the same for the horizontal components alone, those with |μ| = ν.
        region: (F, 3, 2): how far from `at`, in metres, the pressure's error stays small, along x,
            y and z, first down the axis and then up.
    """

    mics: Microphones
    estimator: Estimator
    at: Float[np.ndarray, " 3"]
    snr: float
    sound_speed: float
    frequencies: Float[np.ndarray, " F"]
    shape: str
    aperture: float
    directivity_index: Float[np.ndarray, "F Q"]
    white_noise_gain: Float[np.ndarray, "F Q"]
    aliasing: float | None
    band: tuple[float, float] | None
    order: np.ndarray
    horizontal_order: np.ndarray
    region: Float[np.ndarray, "F 3 2"]


@on_host("directivity_index, white_noise_gain and expected_error are differentiable.")
def inspect_array(
    mics: Microphones,
    estimator: Estimator | None = None,
    *,
    at: Float[ArrayLike, " 3"] | None = None,
    snr: float = DEFAULT_SNR,
    sound_speed: float = SOUND_SPEED,
) -> Inspection:
    r"""Directivity, noise gain, usable band, Ambisonic order and region of a 3-D array.

    Each target $t$, with the estimator's weights $w$ and the power $\sigma^2$ of self-noise, is
    judged by its error in a diffuse field:

    $$\frac{w^H (K_{mm} + 4\pi\sigma^2 I) w - 2\,\mathrm{Re}\,w^H K_{mt} + K_{tt}}{K_{tt}}$$

    This is a report in NumPy: it cannot be traced.

    Args:
        mics: N microphones in three dimensions.
        estimator: `MinimumNorm` (the default) or `Collocation`.
        at: The listening point (3,) in metres. By default it is the origin, or the array's centre
            if the origin is far outside.
        snr: An omni's signal over each microphone's self-noise, in dB.
        sound_speed: In m/s.

    Returns:
        The findings, in third octaves.

    Example:
        ```python
        low, high = jb.inspect_array(jb.load_array("uma16")).band
        ```
    """
    check_pair(mics, mics)
    if mics.dim != 3:
        raise ValueError(
            f"Only 3-D arrays can be inspected, not {mics.dim}-D; a flat one has z = 0."
        )
    if not -100 <= snr <= 300:
        raise ValueError(f"snr (--snr) is in dB, from -100 to 300, not {snr:g}; 30 is usual.")
    estimator, frequencies = checked_estimator(estimator), np.array(THIRD_OCTAVES)
    positions = np.asarray(mics.positions, float)
    point = np.asarray(listening_point(mics, at), float)[0]
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    metrics = ArrayMetrics(mics, wavenumber(frequencies, sound_speed), estimator, snr)

    index, gain = metrics.beams(even_directions(LOOKS))
    aliased = _aliased(metrics, distances)
    usable = (np.median(index, 1) >= LEAST_DIRECTIVITY) & (np.median(gain, 1) >= LEAST_NOISE_GAIN)
    order, horizontal_order = _orders(metrics, point)
    return Inspection(
        mics,
        estimator,
        point,
        snr,
        sound_speed,
        frequencies,
        shape=_shape(positions),
        aperture=float(distances.max()),
        directivity_index=index,
        white_noise_gain=gain,
        aliasing=float(frequencies[aliased][0]) if aliased.any() else None,
        band=longest_band(frequencies, usable & ~aliased),
        order=order,
        horizontal_order=horizontal_order,
        region=_region(metrics, point, distances.max()),
    )


def longest_band(frequencies: np.ndarray, passes: np.ndarray) -> tuple[float, float] | None:
    """The first and last frequency of the longest unbroken run that `passes`, if there is one."""
    runs = runs_of(passes)
    if not len(runs):
        return None
    start, stop = runs[np.argmax(np.diff(runs))]
    return float(frequencies[start]), float(frequencies[stop - 1])


def _shape(positions: np.ndarray) -> str:
    offsets = positions - positions.mean(axis=0)
    extents = np.ptp(offsets @ np.linalg.eigh(offsets.T @ offsets)[1], axis=0)
    spanned = np.sum(extents > max(0.01 * extents.max(), _SAME_PLACE))
    return ("coincident", "straight", "flat", "solid")[spanned]


def _aliased(metrics: ArrayMetrics, distances: np.ndarray) -> np.ndarray:
    """(F,): whether most microphones, moved halfway to a neighbour, are past guessing."""
    if distances.max() < _SAME_PLACE:
        return np.zeros(len(metrics.k), bool)
    mics, positions = metrics.mics, np.asarray(metrics.mics.positions)
    nearest = np.where(distances < _SAME_PLACE, np.inf, distances).argmin(axis=1)
    # A baffle's or a measurement's directivity cannot be moved: an omni stands in for it.
    moved = None if isinstance(mics.directivity, Directivity) else mics.directivity
    halfway = Microphones((positions + positions[nearest]) / 2, moved)
    errors = np.median(metrics.least_error(halfway, _ALIASING_NOISE), axis=1)
    # A measured device may fail in the bass for other reasons, so start from the best frequency,
    # or from where neighbours are a third of a wavelength apart.
    spacing = np.median(distances[np.arange(len(mics)), nearest])
    start = min(metrics.k[errors.argmin()], 2 * np.pi / 3 / spacing)
    return np.logical_or.accumulate((errors >= LARGEST_ERROR) & (metrics.k >= start))


def _orders(metrics: ArrayMetrics, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # Even the horizontal components of order ν need 2ν + 1 microphones.
    top = min(len(metrics.mics) // 2, HIGHEST_ORDER)
    degrees = harmonic_degrees(3, top)
    fails = metrics.error(ambisonic_microphones(top, np.ravel(point))) >= LARGEST_ERROR
    is_horizontal = abs(np.arange(len(degrees)) - degrees * (degrees + 1)) == degrees
    full, horizontal = (
        np.where(fails & counted, degrees, top + 1).min(axis=1) - 1
        for counted in (True, is_horizontal)
    )
    return full, horizontal


def _region(metrics: ArrayMetrics, point: np.ndarray, aperture: float) -> np.ndarray:
    """Walk out along each half axis, in growing steps, until the error reaches the limit."""
    steps = np.geomspace(0.2 / metrics.k.max(), aperture + 10 / metrics.k.min(), _STEPS_OUTWARD - 1)
    steps = np.r_[0, steps]
    ways = np.eye(3)[:, None] * np.array([-1, 1])[:, None]
    points = point + ways[:, :, None] * steps[:, None]
    errors = metrics.error(Microphones(points.reshape(-1, 3))).reshape(-1, len(steps))
    # The running maximum rises, so that it can be read backward at the limit.
    worst = np.maximum.accumulate(errors, axis=1)
    return np.array([np.interp(LARGEST_ERROR, each, steps) for each in worst]).reshape(-1, 3, 2)
