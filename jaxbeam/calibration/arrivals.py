"""When measured sound arrives: the delay that all responses share, and where receivers stand."""

import numpy as np

from jaxbeam.audio.sign import to_fft
from jaxbeam.calibration.responses import MeasuredResponses
from jaxbeam.core.host import warn
from jaxbeam.field.sources import SOUND_SPEED

# Enough directions to judge timing by; more only cost time.
_DIRECTIONS = 100
_ENVELOPE_VALUES = 2**22
_COARSEST_STEP = 700.0  # Hz: across a head, the phase then turns by under half a cycle


def travel_phases(
    frequencies: np.ndarray, positions: np.ndarray, directions: np.ndarray, sound_speed: float
) -> np.ndarray:
    """exp(+ik u·r), (F, N, Q): refers responses to each receiver's own position."""
    lead = positions @ directions.T / sound_speed
    return np.exp(2j * np.pi * frequencies[:, None, None] * lead)


def common_delay(
    measured: MeasuredResponses, positions: np.ndarray, *, sound_speed: float = SOUND_SPEED
) -> float:
    """Seconds after which the measured waves pass the origin: time of flight and latency.

    It is the first strong peak of the responses' summed energy, once each is referred to the
    origin from its place in `positions` (N, 3). Spectra times exp(-2πi f delay) are rid of it.
    """
    frequencies = measured.frequencies
    if len(frequencies) < 2:
        return 0.0
    directions, spectra = _sample(measured)
    spectra = spectra * travel_phases(frequencies, positions, directions, sound_speed)
    times, envelopes = _envelopes(frequencies, spectra)
    total = envelopes.sum(axis=(1, 2))
    # The first strong peak and not the highest, which in an ear may be the canal's resonance.
    peak = times[((total >= 0.4 * total.max()) & (total >= np.roll(total, -1))).argmax()]
    for span in (1.0, 0.1, 0.01):
        trials = peak + span * (times[1] - times[0]) * np.linspace(-1, 1, 21)
        advance = np.exp(-2j * np.pi * np.outer(trials, frequencies))
        energy = (np.abs(advance @ spectra.reshape(len(frequencies), -1)) ** 2).sum(axis=1)
        peak = trials[energy.argmax()]
    return float(peak)


def receiver_positions(
    measured: MeasuredResponses, *, sound_speed: float = SOUND_SPEED
) -> np.ndarray:
    """The stated positions (N, 3) if the times of arrival bear them out, or else what those show.

    Many files leave the positions at zero, and older ones have the ears' exchanged.
    """
    stated = measured.positions
    # Too few or too low frequencies cannot time an arrival.
    if len(measured.frequencies) < 16 or measured.frequencies[-1] < 4000:
        return stated
    directions, spectra = _sample(measured)
    times, envelopes = _envelopes(measured.frequencies, spectra)
    middle = len(times) // 2 - envelopes.sum(axis=(1, 2)).argmax()
    envelopes = np.roll(envelopes, middle, axis=0)
    peaks = envelopes.max(axis=0)
    paths = sound_speed * times[(envelopes >= 0.3 * peaks).argmax(axis=0)]
    design = np.column_stack([-directions, np.ones(len(directions))])
    heard = stated.copy()
    for receiver, weights in enumerate(peaks**0.25):
        # Solving for the correction leaves alone what the directions cannot tell.
        excess = paths[receiver] + directions @ stated[receiver]
        excess -= np.median(excess)
        heard[receiver] += np.linalg.lstsq(weights[:, None] * design, weights * excess, 0.05)[0][:3]
    for candidate in (stated, stated[::-1]) if len(stated) == 2 else (stated,):
        # Sound that creeps around a body makes it seem larger.
        allowance = 0.025 + 0.5 * np.linalg.norm(candidate, axis=1)
        if (np.linalg.norm(heard - candidate, axis=1) <= allowance).all():
            return candidate.copy()
    if not measured.ears:
        warn(
            f"{measured.name}: ReceiverPosition does not match the responses' delays, so the "
            "positions are estimated from those. The responses are used as measured."
        )
    return heard


def earliness(measured: MeasuredResponses) -> tuple[float, float]:
    """How far receivers hear early what comes from their own side, and what they hear loudest.

    Each is a correlation over directions, near 1 on a head, and changes sign with the sign of time.
    """
    directions, spectra = _sample(measured)
    is_fine = np.diff(measured.frequencies) <= _COARSEST_STEP
    turns = (spectra[1:] * spectra[:-1].conj())[is_fine].sum(axis=0)
    leads = -np.angle(turns * turns.sum(axis=1, keepdims=True).conj())

    def correlation(other: np.ndarray) -> float:
        a, b = (each - each.mean(axis=1, keepdims=True) for each in (leads, other))
        return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-6))

    levels = np.linalg.norm(spectra, axis=0)
    return correlation(measured.positions @ directions.T), correlation(levels / levels.max())


def _sample(measured: MeasuredResponses) -> tuple[np.ndarray, np.ndarray]:
    """Some of the directions, and their spectra. A stride might follow one meridian of a grid."""
    receivers, count = measured.spectra.shape[1:]
    affordable = _ENVELOPE_VALUES // (4 * receivers * _bins(measured.frequencies)[0][-1] + 1)
    chosen = np.random.default_rng(0).permutation(count)[: np.clip(affordable, 12, _DIRECTIONS)]
    return measured.directions[chosen], measured.spectra[:, :, chosen]


def _bins(frequencies: np.ndarray) -> tuple[np.ndarray, float]:
    """Each frequency's place on an even grid from the lowest, and that grid's step."""
    steps = np.diff(frequencies)
    step = steps.mean()
    if np.ptp(steps) > 1e-3 * step:
        step = max(steps.min() / 8, np.ptp(frequencies) / 2**13)
    return np.rint((frequencies - frequencies[0]) / step).astype(int), step


def _envelopes(frequencies: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times (T,) in seconds and squared envelopes (T, N, Q), over the span that is unambiguous."""
    bins, step = _bins(frequencies)
    size = 1 << int(2 * bins[-1]).bit_length()
    padded = np.zeros((*spectra.shape[1:], size), complex)
    padded[..., bins] = np.moveaxis(to_fft(spectra), 0, -1)
    span = min(size, round(size * step / np.diff(frequencies).min()))
    samples = np.arange(span) - span // 8
    envelopes = np.abs(np.fft.ifft(padded)[..., samples]) ** 2
    return samples / (size * step), np.moveaxis(envelopes, -1, 0)
