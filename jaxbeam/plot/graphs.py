"""Curves over frequency."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import finite_array
from jaxbeam.core.host import on_host
from jaxbeam.plot.canvas import axes_for, literal


@on_host()
def curves(
    frequency: ArrayLike,
    values: ArrayLike | Mapping[str, ArrayLike],
    *,
    label: str = "",
    spread: tuple[float, float] | None = (10, 90),
    ax: Any = None,
) -> Any:
    """Values over frequency, on a logarithmic axis.

    Args:
        frequency: (F,), in Hz.
        values: Real values (F,) for a line, (F, runs) for their median and spread, or a dict of
            either by name. NaN and infinity leave a gap.
        label: The quantity and its unit.
        spread: The percentiles between which a band is drawn, or None for no band.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    hertz = np.asarray(finite_array(frequency, "frequency"))
    if hertz.ndim != 1 or not (hertz > 0).any():
        raise ValueError("frequency must have shape (F,), in Hz, with some values above 0.")
    named = values if isinstance(values, Mapping) else {"": values}
    tables = {name: _table(each, len(hertz))[hertz > 0] for name, each in named.items()}
    ax, hertz = axes_for(ax), hertz[hertz > 0]
    legend_title = None
    for name, runs in tables.items():
        marker = "o" if len(hertz) < 12 else None
        (line,) = ax.plot(hertz, np.median(runs, axis=1), marker=marker, ms=3, label=literal(name))
        if spread is not None and runs.shape[1] > 1:
            low, high = np.percentile(runs, spread, axis=1)
            ax.fill_between(hertz, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
            legend_title = f"Median of {runs.shape[1]}; band {spread[0]:g} to {spread[1]:g} %"
    frequency_axis(ax)
    if label:
        ax.set_ylabel(literal(label))
    if any(tables) or legend_title:
        handles, names = ax.get_legend_handles_labels()
        ax.legend(handles, names, title=legend_title, fontsize="small", title_fontsize="small")
    return ax


def frequency_axis(ax: Any) -> None:
    """Make x a logarithmic axis in Hz, with plain numbers on it."""
    from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

    ax.set(xscale="log", xlabel="Frequency (Hz)", xmargin=0)
    decades = np.ptp(np.log10(ax.get_xlim()))
    steps = (1, 2, 5) if decades < 3.5 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=steps) if decades > 0.7 else AutoLocator())
    ax.xaxis.set_major_formatter(lambda f, _: f"{f / 1000:g}k" if f >= 1000 else f"{f:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(True, alpha=0.3)


def _table(values: Any, count: int) -> np.ndarray:
    table = np.asarray(values)
    if np.iscomplexobj(table):
        raise ValueError("A curve's values must be real; take their level, abs or angle first.")
    if table.ndim not in (1, 2) or len(table) != count or table.size == 0:
        raise ValueError(
            f"{count} frequencies need values of shape ({count},) or ({count}, runs), "
            f"not {table.shape}."
        )
    return np.where(np.isfinite(table), table, np.nan).reshape(count, -1)
