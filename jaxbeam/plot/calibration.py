"""What a calibration changed: its held-out error, and the patterns."""

import math
from typing import Any

import numpy as np

from jaxbeam.core.floors import decibels
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.plot.canvas import axes_for, new_figure
from jaxbeam.plot.graphs import curves
from jaxbeam.special.sphere import unit_vectors

_MOST_SHOWN, _COLUMNS = 12, 4
_SHOWN_HERTZ = (1000.0, 4000.0, 8000.0)
_RANGE = 30  # dB


def calibration_figure(result: Any, nominal: Microphones, sound_speed: float = SOUND_SPEED) -> Any:
    """A figure for the `result` of `calibrate` or `self_calibrate`, with up to 12 microphones."""
    per_hertz = wavenumber(1.0, sound_speed)
    frequency = result.k / per_hertz
    shown = np.unique(np.linspace(0, len(nominal) - 1, _MOST_SHOWN).round().astype(int))
    rows = math.ceil(len(shown) / _COLUMNS)
    figure, axes = new_figure(1 + rows, _COLUMNS, panel=(2.8, 2.9))
    grid = axes[0, 0].get_gridspec()
    for ax in (*axes[0], *axes[1:].flat[len(shown) :]):
        ax.remove()
    errors = {"Nominal": result.before, "Learned": result.after}
    curves(frequency, errors, label="Held-out error (dB)", ax=figure.add_subplot(grid[0, :]))

    hertz = np.unique(np.clip(_SHOWN_HERTZ, frequency[0], frequency[-1]))
    azimuth = np.linspace(0, 360, 181)
    directions, k = unit_vectors(azimuth)[:, : nominal.dim], per_hertz * hertz
    was, now = (
        decibels(abs(response(reaching(mics[shown], k[-1], exactly=True), k, directions)) ** 2)
        for mics in (nominal, result.mics)
    )
    top = 5 * math.ceil(max(was.max(), now.max()) / 5 - 0.01)
    was, now = (np.maximum(levels, top - _RANGE) for levels in (was, now))
    for place, (number, empty) in enumerate(zip(shown, axes[1:].flat, strict=False)):
        ax = axes_for(empty, "polar")
        for f, each in enumerate(hertz):
            ax.plot(np.radians(azimuth), now[f, place], f"C{f + 2}", label=f"{each:.0f} Hz")
            ax.plot(np.radians(azimuth), was[f, place], f"C{f + 2}--", linewidth=0.7)
        ax.set(rlim=(top - _RANGE, top), rticks=top - np.array([20, 10, 0]))
        ax.set_title(f"Microphone {number + 1}", size="medium")
        ax.set_thetagrids(range(0, 360, 90))
        ax.tick_params(labelsize="x-small")
    figure.legend(
        *ax.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=len(hertz),
        title="Level in dB over azimuth, on the horizon: learned (solid) and nominal (dashed)",
    )
    return figure
