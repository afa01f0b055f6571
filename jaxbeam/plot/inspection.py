"""An inspection on one page."""

from typing import Any

import numpy as np

from jaxbeam.beams.steering import beam_weights
from jaxbeam.core.host import on_host
from jaxbeam.diagnosis.array_metrics import ArrayMetrics
from jaxbeam.diagnosis.inspection import HIGHEST_ORDER, LARGEST_ERROR, Inspection
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.field.sources import wavenumber
from jaxbeam.plot.arrays import array
from jaxbeam.plot.beams import beam_pattern
from jaxbeam.plot.canvas import literal, new_figure
from jaxbeam.plot.fields import field
from jaxbeam.plot.graphs import curves

_BEAM_FREQUENCIES = (250.0, 1000.0, 4000.0)
_MAP_POINTS = 49  # along each side


@on_host()
def report(inspection: Inspection, *, title: str = "") -> Any:
    """Draw an inspection on one page: the array, beams, an error map, and three sets of curves.

    Args:
        inspection: What `inspect_array` returned.
        title: Plain text for the top of the page.

    Returns:
        A Matplotlib figure of six panels.
    """
    figure, axes = new_figure(2, 3, panel=(6.0, 4.8))
    figure.suptitle(literal(title))
    found, hertz = inspection, inspection.frequencies
    ax = array(found.mics, k=wavenumber(1000.0, found.sound_speed), ax=axes[0, 0])
    ax.set_title("Microphones" + ("" if found.mics.directivity is None else " and their patterns"))
    _beams(found, axes[0, 1])
    _error_map(found, axes[0, 2])

    ax = axes[1, 0]
    if found.band is not None:
        ax.axvspan(*found.band, color="#dff0dc", label="Usable band")
    gains = {
        "Directivity index": found.directivity_index,
        "White-noise gain": found.white_noise_gain,
    }
    curves(hertz, gains, label="dB", ax=ax).set_title("Sharpest beams, over all look directions")

    orders = {"Full sphere": found.order, "Horizontal only": found.horizontal_order}
    ax = _in_steps(curves(hertz, orders, label="Order", ax=axes[1, 1]))
    top = int(np.clip(found.horizontal_order.max() + 1, 2, HIGHEST_ORDER))
    ax.set_yticks(range(-1, top + 1), ["none", *map(str, range(top + 1))])
    ax.set(ylim=(-1.2, top + 0.2), title=f"Ambisonic order with errors under {LARGEST_ERROR:g} dB")

    widths = np.where(found.region.any(axis=-1), found.region.sum(axis=-1), np.nan)
    lines = {f"Along {name}": width for name, width in zip("xyz", widths.T, strict=True)}
    ax = curves(hertz, lines, label="Width through the listening point (m)", ax=axes[1, 2])
    _dashed(ax).set(xlim=hertz[[0, -1]], title=f"Region with errors under {LARGEST_ERROR:g} dB")
    if np.isfinite(widths).any():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    return figure


def _dashed(ax: Any) -> Any:
    """Keep curves that coincide visible."""
    for lines in (ax.lines, ax.get_legend().get_lines()):
        for line, style in zip(lines, ("-", "--", ":"), strict=False):
            line.set(linestyle=style, linewidth=2)
    return ax


def _in_steps(ax: Any) -> Any:
    for line in ax.lines:
        line.set_drawstyle("steps-mid")
    return _dashed(ax)


def _beams(found: Inspection, ax: Any) -> None:
    k = wavenumber(np.array(_BEAM_FREQUENCIES), found.sound_speed)
    mics = reaching(found.mics, k.max(), exactly=True)
    # Broadside, if the array lies along x.
    extent = np.ptp(np.asarray(mics.positions), axis=0)
    look = int(extent[1] < 0.01 * extent[0])
    w = beam_weights(mics, np.eye(3)[[look]], k, found.estimator)
    ax = beam_pattern(w, mics, k, sound_speed=found.sound_speed, ax=ax)
    ax.set_title(f"Sharpest beam toward +{'xy'[look]}")


def _error_map(found: Inspection, ax: Any) -> None:
    """The pressure's error an octave under aliasing, in the plane where the array is widest."""
    frequency = (found.aliasing or 2000.0) / 2
    k, positions = wavenumber(np.array([frequency]), found.sound_speed), found.mics.positions
    offsets = np.abs(np.asarray(positions) - found.at).max(axis=0)
    extent = np.ptp(np.asarray(positions), axis=0)
    across = 2 if extent[2] <= 2 * extent.min() else int(np.argmin(extent))
    plane = np.delete(np.arange(3), across)
    line = np.linspace(-1, 1, _MAP_POINTS) * (offsets[plane].max() + 4.5 / k[0])
    points = np.tile(found.at, (_MAP_POINTS, _MAP_POINTS, 1))
    points[..., plane] += np.stack(np.meshgrid(line, line), axis=-1)
    metrics = ArrayMetrics(found.mics, k, found.estimator, found.snr)
    error = metrics.error(Microphones(points.reshape(-1, 3))).reshape(points.shape[:2])
    style: dict[str, Any] = {"decibels": True, "limits": (-30, 0), "label": "Expected error (dB)"}
    field(10 ** (error / 20), points, mics=found.mics, ax=ax, **style)
    if error.min() < LARGEST_ERROR < error.max():
        x, y = found.at[plane, None] + line
        ax.contour(x, y, error, [LARGEST_ERROR], colors="white", linestyles="solid")
    height = f"{'xyz'[across]} = {round(found.at[across], 3) + 0:g} m"
    ax.set_title(f"Pressure at {frequency:g} Hz, {height}; line at {LARGEST_ERROR:g} dB")
