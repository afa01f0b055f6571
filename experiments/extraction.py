"""Section V C: extracting one direction from a field that comes from all. Figures 6 to 8."""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxbeam as jb
from experiments.scene import PICTURE_POINTS, FieldScene, Results
from jaxbeam import plot
from jaxbeam.solve.errors import mean_normalised_error
from jaxbeam.special.sphere import sphere_area

Config = FieldScene
_PRIMARY = "Primary field"


def _primary(mics: jb.Microphones, k: np.ndarray) -> Any:
    """What `mics` hear of κ(0, ·), in which unit waves come from all directions in phase."""
    return jb.kernel_matrix(mics, jb.Microphones(np.zeros((1, mics.dim))), k)[..., 0]


def _extracted(config: Config, mics: jb.Microphones, noise: Any, points: Any, k: Any) -> dict:
    signals, target = config.noisy(_primary(mics, k), noise), jb.PlaneWaves(config.look, points)
    return {
        name: jb.estimate(signals, mics, target, k, estimator)
        for name, estimator in config.estimators.items()
    }


def simulate(config: Config) -> Results:
    """The error of the extracted field, and its amplitude and phase at the origin: (F, arrays)."""
    k, points = config.k, config.points()
    wave, with_origin = config.wave(k, points), np.vstack([np.zeros(config.dim), points])

    def trial(mics: jb.Microphones, noise: Any) -> Results:
        fields = _extracted(config, mics, noise, with_origin, k).items()
        return {
            "mne_db": {name: mean_normalised_error(p[:, 1:], wave) for name, p in fields},
            "amplitude": {name: jnp.abs(p[:, 0]) for name, p in fields},
            "phase_degrees": {name: jnp.angle(p[:, 0], deg=True) for name, p in fields},
        }

    return config.over_arrays(trial)


def run(config: Config, folder: Path) -> None:
    results = simulate(config)
    config.report(results, folder / "extraction.csv")
    ax = config.curves(results["mne_db"], "Mean normalised error (dB)")
    ax.set_title(f"Extraction of the wave from {config.azimuth:g}°, {config.dim}-D")
    plot.save(folder / "figure6_error.png", ax)

    (mics, noise, k), points = config.example(), config.points(PICTURE_POINTS)
    fields = {_PRIMARY: _primary(jb.Microphones(points), k), "Desired": config.wave(k, points)}
    fields |= _extracted(config, mics, noise, points, k)
    config.draw_fields(fields, {_PRIMARY: sphere_area(config.dim)}, folder / "figure7_fields.png")

    figure, axes = plot.new_figure(1, 2)
    panels = ("amplitude", "Amplitude", 1, 0.5), ("phase_degrees", "Phase (°)", 0, 30)
    for ax, (quantity, label, truth, reach) in zip(axes[0], panels, strict=True):
        ax.axhline(truth, color="black", linestyle=":", linewidth=1, label="True")
        config.curves(results[quantity], label, ax).set_ylim(truth - reach, truth + reach)
    figure.suptitle(
        f"The extracted wave at the origin, {config.dim}-D; aliasing runs off the scale"
    )
    plot.save(folder / "figure8_amplitude_phase.png", figure)
