"""Beam patterns as polar diagrams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxbeam.beams import metrics
from jaxbeam.core.arrays import finite_array
from jaxbeam.core.floors import decibels
from jaxbeam.core.host import on_host
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.plot.canvas import axes_for, literal


@on_host()
def beam_pattern(
    w: ArrayLike,
    mics: Microphones,
    k: ArrayLike,
    *,
    plane: str = "xy",
    labels: Sequence[str] | None = None,
    limits: tuple[float, float] | None = None,
    sound_speed: float = SOUND_SPEED,
    ax: Any = None,
) -> Any:
    r"""The gain $20 \log_{10} |w^H v(\theta)|$ around a plane, not normalised.

    Args:
        w: Weights (N, B) for one wavenumber, or (F, N, B). Each frequency and beam makes a curve.
        mics: The N microphones.
        k: A scalar or (F,), in rad/m.
        plane: "xy", "xz" or "yz".
        labels: A name for each curve; by default its frequency.
        limits: (low, high) in dB; by default the top 40 dB.
        sound_speed: In m/s, to name the frequencies.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The polar axes.
    """
    from matplotlib.ticker import MaxNLocator

    planes = ("xy", "xz", "yz") if mics.dim > 2 else ("xy",)
    if plane not in planes:
        raise ValueError(f"plane must be {' or '.join(planes)} in {mics.dim}-D, not {plane!r}.")
    if limits is not None and not limits[0] < limits[1]:
        raise ValueError(f"limits must be (low, high) with low < high, not {limits}.")
    wavenumbers = np.ravel(finite_array(k, "k"))
    # Lobes are about 2π / (k width) wide; draw each with 16 points or more.
    width = np.linalg.norm(np.ptp(np.asarray(mics.positions), axis=0))
    angle = np.linspace(0, 2 * np.pi, 1 + 360 * int(min(1 + wavenumbers.max() * width / 22, 20)))
    directions = np.zeros((len(angle), mics.dim))
    directions[:, ["xyz".index(name) for name in plane]] = np.c_[np.cos(angle), np.sin(angle)]
    gains = np.abs(np.asarray(metrics.beam_pattern(w, mics, k, directions)))
    names = _names(wavenumbers * sound_speed / (2 * np.pi), gains.shape[-2], labels)
    levels = decibels(gains.reshape(-1, len(angle)) ** 2)

    ax = axes_for(ax, "polar")
    top = max(5 * np.ceil(levels.max() / 5 + 0.1), ax.get_rmax() if ax.lines else -np.inf)
    low, high = (top - 40, top) if limits is None else limits
    for level, name in zip(levels, names, strict=True):
        ax.plot(angle, np.maximum(level, low), linewidth=1.2, label=literal(name))
    ax.set_rlim(low, high)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # Nearly upright, so that the labels do not run into each other, and away from the main lobe.
    ax.set_rlabel_position(250 if np.sin(angle[levels.max(axis=0).argmax()]) > -0.1 else 110)
    ax.yaxis.set_major_formatter(lambda level, _: f"{level + 0:g} dB" if level > low else "")
    ax.tick_params(labelsize="small")
    ax.tick_params(axis="y", labelsize="x-small")
    ax.grid(True, alpha=0.4)
    ax.set_xlabel(f"Direction of arrival, from +{plane[0]} toward +{plane[1]}", size="small")
    if any(names):
        ax.legend(loc="upper left", bbox_to_anchor=(1.05, 1.05), fontsize="small")
    return ax


def _names(frequencies: np.ndarray, beams: int, labels: Sequence[str] | None) -> list[str]:
    if labels is None:
        suffixes = [f", beam {number + 1}" if beams > 1 else "" for number in range(beams)]
        return [f"{frequency:.0f} Hz{suffix}" for frequency in frequencies for suffix in suffixes]
    names = [labels] if isinstance(labels, str) else list(labels)
    if len(names) != len(frequencies) * beams:
        raise ValueError(
            f"There are {len(frequencies) * beams} curves but {len(names)} labels; give one for "
            "each beam at each frequency."
        )
    return names
