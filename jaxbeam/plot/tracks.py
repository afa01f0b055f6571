"""Directions over time."""

import textwrap
from typing import Any

import numpy as np

from jaxbeam.core.host import on_host
from jaxbeam.localisation.track import Tracks
from jaxbeam.plot.canvas import axes_for, literal, new_figure
from jaxbeam.special.sphere import angles

_RANGE = 50  # dB


@on_host()
def tracks(found: Tracks, *, title: str = "", ax: Any = None) -> Any:
    """The tracks of `track`, numbered: azimuth over time, with elevation and level below it.

    Args:
        found: What `track` returned.
        title: Text to put before the band in the title.
        ax: Matplotlib axes on which to draw the azimuths alone; by default, a new figure has all.

    Returns:
        The axes of the azimuths, for `save`.
    """
    if not isinstance(found, Tracks):
        raise ValueError("tracks draws the result of track(audio, mics, rate); give it that.")
    panels = [] if ax is None else [axes_for(ax)]
    if not panels:
        panels = list(new_figure(3, panel=(8, 1.9))[1][:, 0])
        panels[0].get_gridspec().set_height_ratios([5, 2, 2])
    for index, (times, directions) in enumerate(zip(found.times, found.directions, strict=True)):
        azimuths, elevations = angles(directions)
        azimuths, colour = azimuths % 360, f"C{index % 10}"
        wraps = 1 + np.flatnonzero(abs(np.diff(azimuths)) > 180)
        broken = np.insert([times, azimuths], wraps, np.nan, axis=1)
        curves: Any = broken, (times, elevations), (times, found.levels[index])
        for panel, curve in zip(panels, curves, strict=False):
            panel.plot(*curve, color=colour, marker="o", ms=4, markevery=[0])
        offset = 3, 6 if azimuths[0] < 320 else -14
        style = {"textcoords": "offset points", "color": colour, "weight": "bold"}
        panels[0].annotate(str(index + 1), (times[0], azimuths[0]), offset, **style)
    top = max((levels.max() for levels in found.levels), default=0) + 3
    scales = [
        {"ylabel": "Azimuth (°)", "ylim": (-8, 368), "yticks": range(0, 361, 90)},
        {"ylabel": "Elevation (°)", "ylim": (-95, 95), "yticks": range(-90, 91, 45)},
        {"ylabel": "Level (dB)", "ylim": (top - _RANGE, top)},
    ]
    for panel, scale in zip(panels, scales, strict=False):
        panel.set(xlim=(0, found.duration), **scale)
        panel.tick_params(labelbottom=panel is panels[-1])
        panel.grid(True, alpha=0.3)
    panels[-1].set_xlabel("\n".join(["Time (s)", *textwrap.wrap(found.ambiguity or "", 90)]))
    band = f"{found.band[0]:.0f} to {found.band[1]:.0f} Hz"
    panels[0].set_title(literal(f"{title}, {band}" if title else band))
    return panels[0]
