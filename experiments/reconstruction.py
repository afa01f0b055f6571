"""Section V A: reconstructing a plane wave. Figures 1 to 3."""

from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxbeam as jb
from experiments.scene import PICTURE_POINTS, PROPOSED, FieldScene, Results
from jaxbeam import plot
from jaxbeam.solve.errors import mean_normalised_error

Config = FieldScene
AS_PRINTED = "Collocation with the printed transpose"


def _signals(config: Config, mics: jb.Microphones, noise: Any, k: np.ndarray) -> Any:
    return config.noisy(jb.response(mics, k, config.look)[..., 0], noise)


def _fields(config: Config, signals: Any, mics: jb.Microphones, points: Any, k: Any) -> dict:
    grid, omnis = jb.Microphones(points), jb.Microphones(mics.positions)
    return {"Omni": jb.estimate(signals, omnis, grid, k, jb.Collocation(config.reg))} | {
        name: jb.estimate(signals, mics, grid, k, estimator)
        for name, estimator in config.estimators.items()
    }


def _as_printed(signals: Any, mics: jb.Microphones, points: Any, k: Any, reg: float) -> Any:
    """The field from a = (CᵀC + λI)⁻¹ Cᵀ s, with the transpose where Cᴴ is meant."""
    omnis = jb.Microphones(mics.positions)
    c = jb.kernel_matrix(mics, omnis, k)
    a = jnp.linalg.solve(c.mT @ c + reg * jnp.eye(len(mics)), c.mT @ signals[..., None])
    return (a.mT @ jb.kernel_matrix(omnis, jb.Microphones(points), k))[:, 0]


def simulate(config: Config) -> Results:
    """The mean normalised error of each method, (F, arrays)."""
    k, points = config.k, config.points()

    def trial(mics: jb.Microphones, noise: Any) -> Results:
        signals = _signals(config, mics, noise, k)
        fields = _fields(config, signals, mics, points, k)
        fields[AS_PRINTED] = _as_printed(signals, mics, points, k, config.reg)
        wave = config.wave(k, points)
        errors = {name: mean_normalised_error(field, wave) for name, field in fields.items()}
        cost = errors[AS_PRINTED] - errors[PROPOSED]
        return {"mne_db": errors, "cost_db": {AS_PRINTED: cost}}

    return config.over_arrays(trial)


def run(config: Config, folder: Path) -> None:
    results = simulate(config)
    config.report(results, folder / "reconstruction.csv")
    mics, noise, k = config.example()
    ax = plot.array(mics, numbered=False, ax=plot.new_figure(panel=(7.5, 6.5))[1][0, 0])
    ax.set_title("The first random array; radius is sensitivity")
    plot.save(folder / "figure1_array.png", ax)
    ax = plot.new_figure(panel=(7, 5))[1][0, 0]
    config.curves(results["mne_db"], "Mean normalised error (dB)", ax)
    ax.set_title(f"Reconstruction of a plane wave, {config.dim}-D")
    plot.save(folder / "figure2_error.png", ax)
    points = config.points(PICTURE_POINTS)
    fields = _fields(config, _signals(config, mics, noise, k), mics, points, k)
    reference = {"Reference": config.wave(k, points)}
    config.draw_fields(reference | fields, {}, folder / "figure3_fields.png")
