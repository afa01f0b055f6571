"""Whether each of a set of sources brings sound of its own.

Whatever is coherent with a source is its own, as in CLEAN-SC: its reflections, its directivity, the
array's errors. So only sound that is independent of all the others speaks for one more source.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.bins import SILENT
from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import floored, unit_length
from jaxbeam.imaging.fitting import Steering, source_powers
from jaxbeam.model.covariance import SOURCES, CovarianceModel
from jaxbeam.model.fitting import LeastSquares
from jaxbeam.model.hermitian import quadratic_form, trace_of_product

_STEPS = 10  # of the powers that rank the sources
# Set on simulated sources, and on the counts of sphere110, room7 and a ReSpeaker.
SPREAD = 12  # sources, from which on they are taken to stand for an extended one
_RANGE = 1e-3  # of the strongest beam in a bin, down to which sound counts
_MARGIN = 0.5  # by which a real background may exceed its model
_CHANCE = 6.0  # standard errors
_FEW = 4  # microphones
_TONAL = 4.0  # how much more one bin alone has to show
# A frame parts a late echo from its source. So a weaker source must also stand out from:
_UNSTEADY = 0.1  # this share of the coherent sound from its place, or that fits no place
_UNEVEN = 8.0  # this multiple of the background, as far as it does not fit its own place
_LOUDEST_ECHO = 0.5  # of the strongest source's power, past which a source is no echo


class Scene(NamedTuple):
    """F bins, each scaled to about the same power."""

    steering: Steering
    matrices: np.ndarray  # (F, N, N)
    coherence: np.ndarray  # (F, N, N) of a diffuse field
    frames: int
    spacing: float  # of the bins, in rad/m


class Residual(NamedTuple):
    """What J sources leave of a scene."""

    outside: np.ndarray  # (F, N, N) projects off their steering vectors
    independent: np.ndarray  # (F, N, N) the sound that is coherent with none of them
    background: np.ndarray  # (F, N, N) the noise and diffuse sound that are most like it


class Evidence(NamedTuple):
    """For each of J sources."""

    is_needed: np.ndarray
    match: np.ndarray  # the share of its own sound that fits its place
    power: np.ndarray  # on the scene's scale


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of positive matrices that may be singular."""
    floor = floored(SILENT * diagonal(matrices).sum(axis=1))
    return np.linalg.inv(matrices + floor[:, None, None] * np.eye(matrices.shape[1]))


def residual_of(scene: Scene, units: np.ndarray) -> Residual:
    """What sources with the unit steering vectors (F, N, J) leave."""
    eye, basis = np.eye(units.shape[1]), np.linalg.qr(units)[0]
    outside, heard = eye - basis @ basis.conj().mT, scene.matrices @ basis
    independent = scene.matrices - heard @ _inverse(basis.conj().mT @ heard) @ heard.conj().mT
    # Over T frames, each source shows a coherence of about 1 / T with all else; allow for that.
    independent *= scene.frames / max(scene.frames - units.shape[2], 1)
    nothing = np.zeros((len(basis), SOURCES.start))
    model = CovarianceModel(basis[..., :0], scene.coherence, nothing)
    return Residual(outside, independent, LeastSquares(outside).step(independent, model).matrices())


def evidence_for(scene: Scene, places: np.ndarray, units: np.ndarray, rest: Residual) -> Evidence:
    """Weigh the sources at `places` (J, 3), which have these steering vectors and leave `rest`."""
    heard = scene.matrices @ units
    # For each source, the beam that hears no other, and the sound that no other is coherent with.
    beams = unit_length(units @ _inverse(units.conj().mT @ units), axis=1)
    among = _inverse(units.conj().mT @ heard)
    sounds = heard @ among / np.sqrt(abs(diagonal(among)))[:, None]
    sounds *= math.sqrt(scene.frames / max(scene.frames - len(places) + 1, 1))
    own = squared_magnitude(np.vecdot(beams.mT, sounds.mT))
    background = quadratic_form(rest.background, beams)

    # Within a bin the steering vector turns, which adds a second component to each source.
    ways = np.linalg.norm(np.asarray(scene.steering.mics.positions)[:, None] - places, axis=2)
    leak = (scene.spacing / 2) ** 2 * ways.var(axis=0).max()
    strongest = np.vecdot(units.mT, heard.mT).real.max(axis=1, keepdims=True)
    expected = background + (_RANGE + leak) * strongest + SILENT

    chance = diagonal(rest.independent).sum(axis=1, keepdims=True) / scene.frames
    whole = np.maximum(squared_magnitude(sounds).sum(axis=1) - chance, own)
    weights = np.maximum(1 - expected / floored(own), SILENT)
    match = np.sum(weights * own, axis=0) / floored(np.sum(weights * whole, axis=0))

    power = source_powers(scene.matrices, units, _STEPS).sum(axis=0)
    misfit = trace_of_product(rest.outside, scene.matrices - rest.independent)
    echoes = _UNSTEADY * np.maximum(misfit, 0)[:, None] + _UNEVEN * background
    mirrored = np.maximum(quadratic_form(scene.matrices, beams) - own, 0)
    # With few microphones to spare, anything fits fairly well, and the background is uncertain.
    spare = units.shape[1] - len(places)
    echoes = echoes * (1 - match) * (1 + _FEW / spare) + _UNSTEADY * mirrored
    if len(places) <= SPREAD:  # an extended source's own parts are as unlike points as echoes are
        expected += echoes * np.maximum(1 - power / floored(_LOUDEST_ECHO * power.max()), 0)
    return Evidence(_is_beyond_chance(own / expected, scene.frames, spare), match, power)


def _is_beyond_chance(ratios: np.ndarray, frames: int, spare: int) -> np.ndarray:
    """Whether powers over their expected values (F, J) stand out: across the band, or as a tone."""
    error = _CHANCE / frames**0.5
    is_broad = ratios.mean(axis=0) > 1 + _MARGIN + error / len(ratios) ** 0.5
    # The factor by which the background falls short in one bin of them all.
    lowest = len(ratios) ** (1 / spare)
    return is_broad | (ratios.max(axis=0) > _TONAL * lowest * (1 + _MARGIN + error))
