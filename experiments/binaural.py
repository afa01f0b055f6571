"""A measured array rendered to measured ears: differences of time and level, and spectral error.

The recordings are the array's measured responses, one for each direction. The truth is the ears'
own measurement from that direction, as read from the file, with no harmonic fit in between. The
measured model of the array is fitted without the directions that are scored.
"""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np

import jaxbeam as jb
from experiments.config import NonNegative, Positive, Range
from experiments.tables import write_csv
from jaxbeam import plot
from jaxbeam.calibration.arrivals import common_delay, receiver_positions
from jaxbeam.calibration.measured import measured_microphones
from jaxbeam.calibration.responses import MeasuredResponses
from jaxbeam.io.arrays.sofa import read_sofa
from jaxbeam.rendering.render import render_filters
from jaxbeam.special.fitting import area_weights

_LENGTH = 4096  # samples at the array's rate, enough to hold any rendered response
_BANDS = 1000 * 2 ** (np.arange(-6, 13) / 3)  # third octaves, 250 Hz to 16 kHz
_TIMING_BAND = 200, 1500  # Hz
_LAGS = np.arange(-1000, 1001, 2) * 1e-6  # s
_FITS = {"least squares": "off", "magnitude fit": "auto"}


@dataclasses.dataclass(frozen=True)
class Config:
    responses: Path  # SOFA, the array as measured
    positions: Path  # of its microphones on a rigid sphere, the nominal model
    ears: Path  # SOFA
    reg: NonNegative = 1e-2
    highest: Annotated[float, Range(least=250)] = 13000.0  # Hz, of the bands in the summary
    apart: Positive = 3.0  # degrees between a direction of the array's and its match of the ears'


def spectra_at(measured: MeasuredResponses, chosen: Any, frequencies: np.ndarray) -> np.ndarray:
    """FFT bins (F, N, Q) at any frequencies, timed from when the wave passes the origin."""
    if measured.rate is None:
        raise ValueError(f"{measured.name} holds spectra; this experiment needs impulse responses.")
    responses = np.fft.irfft(jb.to_fft(measured.spectra[:, :, chosen]), axis=0)
    delay = common_delay(measured, receiver_positions(measured))
    times = np.arange(len(responses)) / measured.rate - delay
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, times)), responses, 1)


def time_differences(spectra: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The lag in seconds of the peak of the ears' cross-correlation in the bass: (Q,)."""
    band = (frequencies >= _TIMING_BAND[0]) & (frequencies <= _TIMING_BAND[1])
    cross = spectra[band, 1] * spectra[band, 0].conj()
    return _LAGS[(np.exp(2j * np.pi * np.outer(_LAGS, frequencies[band])) @ cross).real.argmax(0)]


def band_powers(spectra: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Power (bands, ears, Q) in each third octave."""
    inside = np.abs(np.log2(np.maximum(frequencies, 1) / _BANDS[:, None])) < 1 / 6
    return np.tensordot(inside, np.abs(spectra) ** 2, 1)


def compare(config: Config) -> dict[tuple[str, str], dict[str, Any]]:
    """For each model of the array and each fit, the errors: means over the sphere, by area."""
    array, head = read_sofa(config.responses), read_sofa(config.ears)
    rate, ears = array.rate or 0.0, measured_microphones(head)
    cosines = array.directions @ head.directions.T
    scored = np.flatnonzero(cosines.max(axis=1) > np.cos(np.radians(config.apart)))[::2]
    if not len(scored):
        raise ValueError(f"No directions of the two files are within {config.apart}°; raise apart.")
    areas = area_weights(array.directions[scored])
    areas /= areas.sum()
    frequencies = np.arange(_LENGTH // 2 + 1) * rate / _LENGTH
    recorded = spectra_at(array, scored, frequencies)
    truth = spectra_at(head, cosines[scored].argmax(axis=1), frequencies)
    true_powers, true_times = band_powers(truth, frequencies), time_differences(truth, frequencies)

    # The file's level is arbitrary. One gain makes it that of the nominal model, as λ assumes.
    nominal = jb.load_array(config.positions, "rigid-sphere")
    middle = (frequencies > 500) & (frequencies < 2000)
    modelled = jb.response(nominal, jb.wavenumber(frequencies[middle]), array.directions[scored])
    gain = np.linalg.norm(modelled) / np.linalg.norm(recorded[middle])
    others = array._replace(
        directions=np.delete(array.directions, scored, axis=0),
        spectra=gain * np.delete(array.spectra, scored, axis=2),
    )
    models = {"nominal": nominal, "measured": measured_microphones(others)}

    def errors(mics: jb.Microphones, above: Any) -> dict[str, Any]:
        bank = render_filters(mics, ears, rate, jb.MinimumNorm(config.reg), magnitude_above=above)
        heard = np.fft.rfft(bank.filters, _LENGTH, axis=0).mT @ (gain * recorded)
        powers = band_powers(heard, frequencies)
        excess = 10 * np.log10(powers / true_powers)
        colour = 10 * np.log10(powers.sum(1) @ areas / (true_powers.sum(1) @ areas))
        energy = np.sum(np.fft.irfft(heard, axis=0) ** 2, axis=1) @ areas
        return {
            "itd_us": 1e6 * np.abs(time_differences(heard, frequencies) - true_times) @ areas,
            "ild_db": np.abs(excess[:, 0] - excess[:, 1]) @ areas,
            "spectral_db": np.abs(excess).mean(axis=1) @ areas,
            "equalised_db": np.abs(excess - colour[:, None, None]).mean(axis=1) @ areas,
            "colour_db": colour,
            "early_db": 10
            * np.log10(energy[: bank.latency - int(rate / 1000)].sum() / energy.sum()),
            "directions": len(scored),
        }

    return {
        (model, fit): errors(mics, above)
        for model, mics in models.items()
        for fit, above in _FITS.items()
    }


def run(config: Config, folder: Path) -> None:
    results, summed_up = compare(config), config.highest >= _BANDS
    summary = [
        {
            "array": model,
            "fit": fit,
            **{
                name: np.abs(x[summed_up]).mean() if np.ndim(x) else x for name, x in errors.items()
            },
            "colour_8k_db": errors["colour_db"][_BANDS == 8000].item(),
        }
        for (model, fit), errors in results.items()
    ]
    write_csv(folder / "binaural.csv", summary)
    panels = {
        "ild_db": "Error of the level difference (dB)",
        "spectral_db": "Spectral error (dB)",
        "colour_db": "Colour over all directions (dB)",
    }
    rows = (
        {"array": model, "fit": fit, "hz": band, **{name: errors[name][n] for name in panels}}
        for (model, fit), errors in results.items()
        for n, band in enumerate(_BANDS)
    )
    write_csv(folder / "bands.csv", rows)
    figure, axes = plot.new_figure(1, len(panels))
    for ax, (name, label) in zip(axes[0], panels.items(), strict=True):
        lines = {", ".join(case): errors[name] for case, errors in results.items()}
        plot.curves(_BANDS, lines, label=label, ax=ax)
    plot.save(folder / "binaural.png", figure)
