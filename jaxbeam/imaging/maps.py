"""Where near sources are, and how loud: the acoustic camera."""

import dataclasses
from typing import Any, Literal, get_args

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxbeam.audio.channels import channels_of
from jaxbeam.audio.csm import RunningCSM, mean_power
from jaxbeam.audio.samples import checked_band, checked_rate
from jaxbeam.core.arrays import finite_array
from jaxbeam.core.floors import decibels
from jaxbeam.core.host import on_host
from jaxbeam.diagnosis.screening import screened
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.imaging.counting import find_sources
from jaxbeam.imaging.grids import Grid, Region, beam_width, region_of
from jaxbeam.imaging.peaks import clusters, summits
from jaxbeam.imaging.scanning import clean_sc, conventional
from jaxbeam.imaging.spectra import Spectra, running_csm, spectra_of
from jaxbeam.solve.listening import listening_point

Method = Literal["fit", "conventional", "clean-sc"]
_TINY = np.finfo(np.float32).tiny
_HEARING = 20e-6  # Pa, at 0 dB SPL
# The weakest source listed, over the strongest. A conventional map's side lobes lie just below.
_RANGES = {"fit": 1e-3, "clean-sc": 1e-2, "conventional": 0.2}


@dataclasses.dataclass(frozen=True, eq=False)
class PowerMap:
    """A map of the power that arrives from each point, and the J sources on it, strongest first.

    Attributes:
        positions: The sources, (J, 3), in metres.
        levels: Their levels (J,) in dB: 10 log10 of their powers, on the scale of `power`.
        points: The map's points: (X, Y, Z, 3) for a `Grid`, and else (G, 3) as given.
        power: (X, Y, Z) or (G,): the mean square in `band` that an omni at `at` hears from each
            point, over (20 µPa)² if `is_spl`. A conventional map spreads a source over its beam,
            with the source's power at the top. The other maps add up to their sources' powers.
        at: The point (3,) where levels are taken, in metres.
        band: (low, high) in Hz.
        method: "fit", "conventional" or "clean-sc".
        is_spl: Whether levels are dB SPL. If not, a full-scale sine is -3 dB.
        width: Roughly the array's resolution on the map, in metres, in the middle of the band.
        centre: The array's centre (3,), from which the map was seen.
    """

    positions: np.ndarray
    levels: np.ndarray
    points: np.ndarray
    power: np.ndarray
    at: np.ndarray
    band: tuple[float, float]
    method: str
    is_spl: bool
    width: float
    centre: np.ndarray


@on_host("beam_weights with focus= gives differentiable beams for a map.")
def map_sources(
    audio: Any,
    mics: Microphones,
    rate: float,
    points: Grid | Float[ArrayLike, "G 3"],
    *,
    band: tuple[float, float] | None = None,
    method: Method = "fit",
    keep_diagonal: bool = False,
    at: Float[ArrayLike, " 3"] | None = None,
    calibration: Float[ArrayLike, "*N"] | None = None,
    sound_speed: float = SOUND_SPEED,
    keep_faulty: bool = False,
) -> PowerMap:
    r"""Map the near sources of a recording on a plane, in a volume or at any points.

    With $C$ the cross-spectral matrix of a bin and $v$ the response to `PointSources`, the
    conventional map is $v^H C v / |v|^4$, summed over the band. CLEAN-SC removes its peaks, each
    with all that is coherent with it. The fit finds the number, places and powers for which

    $$C \approx \sum_j p_j\, v(x_j)\, v(x_j)^H + \text{noise} + \text{diffuse sound},$$

    off the grid but along it: on a plane's grid, sources stay in the plane.

    Args:
        audio: (samples, N), or a recording from `open_recording`, read in constant memory.
        mics: The array, in 3-D.
        rate: The sample rate in Hz.
        points: A `Grid`, or any points (G, 3) in metres; at most a million.
        band: (low, high) in Hz; by default all up to 20 kHz.
        method: "fit", "conventional" or "clean-sc".
        keep_diagonal: Whether the last two use each channel's own power too, and so its noise.
        at: The point (3,) where levels are taken. By default it is the origin, or the array's
            centre if the origin lies far outside it.
        calibration: Pa per unit, one for all channels or (N,). Levels are then dB SPL.
        sound_speed: In m/s.
        keep_faulty: Whether to use dead and hissing channels too. Each fault that
            `check_channels` finds gets a warning.

    Returns:
        The map and its sources, of which silence has none.

    Example:
        `map_sources(audio, mics, rate, Grid((-0.3, 0.3), (-0.3, 0.3), 0.7), band=(2800, 5600))`
    """
    _check(mics, method, keep_diagonal)
    per_hertz, rate = float(wavenumber(1.0, sound_speed)), checked_rate(rate)
    band, gains = checked_band(band, rate), _gains(calibration, len(mics))
    point = np.asarray(listening_point(mics, at), float)[0]
    finest = beam_width(mics, points, per_hertz * band[1])
    region = region_of(points, mics, point, finest)
    channels = channels_of(audio, len(mics))

    def analyse(mics: Microphones) -> RunningCSM:
        return running_csm(mics, rate, channels.samples, band, sound_speed, method == "fit")

    usable = screened(channels, mics, rate, sound_speed, keep_faulty, analyse, "mapping")
    heard = spectra_of(usable.analysis, usable.mics, rate, band, gains[usable.kept], sound_speed)
    middle = mean_power(heard.matrices) @ heard.k
    width = beam_width(mics, points, middle or per_hertz * band[1])
    power, positions, powers = _mapped(heard, region, point, method, keep_diagonal, finest, width)
    order = np.argsort(-powers, kind="stable")
    order = order[powers[order] > _RANGES[method] * powers.max(initial=0)]
    return PowerMap(
        positions[order],
        decibels(powers[order] * heard.unit),
        region.points.reshape(*region.shape, 3),
        power.reshape(region.shape) * heard.unit,
        point,
        band,
        method,
        calibration is not None,
        width,
        np.asarray(mics.positions, float).mean(axis=0),
    )


def _check(mics: Microphones, method: str, keep_diagonal: bool) -> None:
    check_pair(mics, mics)
    if mics.dim != 3:
        raise ValueError("Maps are in 3-D; give positions (N, 3), with z = 0 for a flat array.")
    if len(mics) < 2:
        raise ValueError("One microphone cannot tell places apart; a map takes two or more.")
    if method not in get_args(Method):
        raise ValueError(f"Unknown method {method!r}; choose from {', '.join(get_args(Method))}.")
    if keep_diagonal and method == "fit":
        raise ValueError(
            "The fit reckons with the noise on the diagonal itself; keep the diagonal only with "
            "the method conventional or clean-sc."
        )


def _gains(calibration: Any, count: int) -> np.ndarray:
    """What turns each channel into multiples of the threshold of hearing, if that is known."""
    if calibration is None:
        return np.ones(count)
    values = np.asarray(finite_array(calibration, "calibration"), float)
    if values.shape not in ((), (1,), (count,)):
        raise ValueError(
            f"Give one sensitivity for all {count} microphones or one for each, not {values.shape}."
        )
    if not ((values > _TINY) & (values < 1 / _TINY)).all():
        raise ValueError("A sensitivity must be a positive factor in Pa per unit, not in dB.")
    return np.broadcast_to(values / _HEARING, count)


def _mapped(
    heard: Spectra,
    region: Region,
    at: np.ndarray,
    method: str,
    keep_diagonal: bool,
    finest: float,
    width: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map (G,), and its sources' places (J, 3) and powers (J,)."""
    if not heard.unit:
        return np.zeros(len(region.points)), np.zeros((0, 3)), np.zeros(0)
    if method == "fit":
        places, powers = find_sources(heard, region, at, finest)
        return np.bincount(region.nearest(places), powers, len(region.points)), places, powers
    if method == "clean-sc":
        power = clean_sc(heard, region.points, at, keep_diagonal)
        return power, *clusters(region, power, width)
    power = np.maximum(conventional(heard, region.points, at, keep_diagonal), 0)
    return power, *summits(region, power)
