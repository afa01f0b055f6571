"""Maps over direction."""

import textwrap
from typing import Any

import numpy as np

from jaxbeam.core.floors import decibels
from jaxbeam.core.host import on_host
from jaxbeam.localisation.locate import Sources
from jaxbeam.plot.canvas import axes_for, literal, new_figure, write_number
from jaxbeam.special.sphere import angles, unit_vectors

_RANGE = 30  # dB


@on_host()
def source_map(found: Sources, *, title: str = "", ax: Any = None) -> Any:
    """The map of `locate` over azimuth and elevation, with its sources numbered.

    The view is from inside, facing +x: left is on the left. Mirror images show, without numbers.

    Args:
        found: What `locate` returned.
        title: Text to put before the band in the title.
        ax: Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes, for `save`.
    """
    from scipy.spatial import KDTree

    if not isinstance(found, Sources):
        raise ValueError("source_map draws the result of locate(audio, mics, rate); give it that.")
    ax = axes_for(new_figure(panel=(10, 5.6))[1][0, 0] if ax is None else ax)
    pixels = unit_vectors(np.arange(179.5, -180, -1), np.arange(-89.5, 90)[:, None])
    distances, near = KDTree(found.grid).query(pixels, 7)
    shares = np.exp(-8 * (distances / distances[..., -1:]) ** 2)
    values = np.sum(shares * found.map[near], axis=-1) / shares.sum(axis=-1)
    levels = decibels(values)
    extent = 180, -180, -90, 90
    image = ax.imshow(levels, "magma", origin="lower", extent=extent, vmin=-_RANGE, vmax=0)
    ax.figure.colorbar(image, cax=ax.inset_axes([1.02, 0, 0.02, 1]), label="Evidence (dB)")
    _label_sources(ax, found)
    ax.set_xticks(range(180, -181, -45), [f"{turn % 360}°" for turn in range(180, -181, -45)])
    ax.set_yticks(range(-90, 91, 30), [f"{up}°" for up in range(-90, 91, 30)])
    ax.grid(True, alpha=0.2)
    note = textwrap.wrap(found.ambiguity or "", 90)
    ax.set_xlabel("\n".join(["Azimuth: 0° is +x (front), 90° is +y (left)", *note]))
    ax.set_ylabel("Elevation")
    band = f"{found.band[0]:.0f} to {found.band[1]:.0f} Hz"
    ax.set_title(literal(f"{title}, {band}" if title else band))
    return ax


def _label_sources(ax: Any, found: Sources) -> None:
    places = zip(*angles(found.directions), found.levels, strict=True)
    for number, (azimuth, elevation, level) in enumerate(places, 1):
        spot = (azimuth + 180) % 360 - 180, elevation
        text = f"{number}: {round(azimuth) % 360}°, {round(elevation)}°, {level:.1f} dB"
        ax.plot(*spot, "o", ms=13, mfc="none", mec="c", mew=1.5, clip_on=False, label=text)
        offset = 10 if spot[0] > -160 else -20, 10 if elevation < 75 else -18
        write_number(ax, number, spot, offset)
    if len(found.levels):
        ax.legend(
            title="Azimuth, elevation, level",
            loc="upper left",
            bbox_to_anchor=(1.14, 1.02),
            markerscale=0,
            handlelength=0,
            fontsize="small",
            title_fontsize="small",
        )
