"""`jaxbeam inspect`."""

import textwrap
from typing import Annotated

import numpy as np
from typer import Option

from jaxbeam.cli import options
from jaxbeam.cli.console import progress
from jaxbeam.cli.inputs import check_outputs, fixed_estimator
from jaxbeam.diagnosis import inspection
from jaxbeam.diagnosis.inspection import Inspection, inspect_array, longest_band
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.directivity import Directivity
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
from jaxbeam.plot.canvas import check_picture_path, save
from jaxbeam.plot.inspection import report
from jaxbeam.solve.listening import warn_of_poor_choices

_HEADER = """\
         Directivity index     White-noise gain      Ambisonic order      Region's width (m)
    Hz    dB (least, most)      dB (least, most)    full  horizontal       x       y       z"""
_MIRRORS = {
    "flat": "Omnis in one plane cannot tell its two sides apart: every beam has a mirror image.",
    "straight": "Omnis in one line hear only the angle to it: every beam is a cone around it.",
    "coincident": "Omnis at one point hear no direction at all.",
}


def inspect(
    array: options.ArrayFile,
    baffle: options.Baffle = None,
    sound_speed: options.SoundSpeed = SOUND_SPEED,
    reg: Annotated[
        str | None,
        Option(metavar="VALUE", help="Regularisation λ: 1e-2 by default (collocation: 1e-3)."),
    ] = None,
    estimator: options.EstimatorChoice = options.EstimatorName.MINIMUM_NORM,
    snr: Annotated[
        float, Option(metavar="DB", help="The sound's level over each microphone's self-noise.")
    ] = inspection.DEFAULT_SNR,
    at: options.At = None,
    plot: options.Plot = None,
) -> None:
    """Report what an array can do, before anyone records with it."""
    if reg is not None and reg.strip().lower() == "auto":
        raise ValueError("--reg auto needs a recording, and inspect has none; give a number.")
    chosen, point = fixed_estimator(estimator, reg), options.point(at)
    check_outputs([plot], [array])
    if plot is not None:
        check_picture_path(plot)
    mics = load_array(array, baffle, sound_speed=sound_speed)
    with progress("Inspecting"):
        found = inspect_array(mics, chosen, at=point, snr=snr, sound_speed=sound_speed)
    warn_of_poor_choices(mics, found.at[None], chosen)
    print("\n\n".join("\n".join(part(found)) for part in (_summary, _table, _criteria)), flush=True)
    if plot is not None:
        with progress("Drawing"):
            save(plot, report(found, title=f"{array}: {_conditions(found)}"))


def _summary(found: Inspection) -> list[str]:
    mics, hertz = found.mics, found.frequencies
    size = "" if found.shape == "coincident" else f", {found.aperture:.3g} m across"
    aliasing = f"from {found.aliasing:g} Hz" if found.aliasing else f"none up to {hertz[-1]:g} Hz"
    lines = [
        f"Microphones      {len(mics)}, {_kind(mics)}",
        f"Geometry         {found.shape}{size}",
        f"Listening point  {', '.join(f'{round(x, 4) + 0:g}' for x in found.at)} m",
        f"Assuming         {_conditions(found)}",
        f"Usable band      {_band(found.band)}",
        f"Aliasing         {aliasing}{' or lower' if found.aliasing == hertz[0] else ''}",
    ]
    for order in range(1, max(found.horizontal_order.max(), 1) + 1):
        full, level = (
            longest_band(hertz, each >= order) for each in (found.order, found.horizontal_order)
        )
        bands = [_band(full)] * (full is not None or level is None)
        bands += [f"horizontal only, {_band(level)}"] * (level != full)
        lines.append(f"Ambisonics {order}     {'; '.join(bands)}")
    if mics.directivity is None and found.shape in _MIRRORS:
        lines.append(_MIRRORS[found.shape])
    return lines


def _kind(mics: Microphones) -> str:
    if isinstance(mics.directivity, RigidSphere):
        return f"on a rigid sphere of radius {mics.directivity.radius:.3g} m"
    if isinstance(mics.directivity, Directivity):
        return "with measured or learned responses"
    return "omnidirectional" if mics.directivity is None else "directional"


def _conditions(found: Inspection) -> str:
    estimator = f"{type(found.estimator).__name__} with reg {found.estimator.reg:g}"
    return f"{estimator}, self-noise at {0 - found.snr:g} dB, sound at {found.sound_speed:g} m/s"


def _band(band: tuple[float, float] | None) -> str:
    if band is None:
        return "none"
    return f"{band[0]:g} Hz" if band[0] == band[1] else f"{band[0]:g} to {band[1]:g} Hz"


def _table(found: Inspection) -> list[str]:
    lines = [_HEADER]
    for row in range(0, len(found.frequencies), 3):
        gains = (_spread(each[row]) for each in (found.directivity_index, found.white_noise_gain))
        full, level = (
            str(each[row]) if each[row] >= 0 else "-"
            for each in (found.order, found.horizontal_order)
        )
        widths = "".join(
            f"{width:8.3f}" if width else f"{'-':>8}" for width in found.region[row].sum(1)
        )
        lines.append(f"{found.frequencies[row]:6g}{''.join(gains)}{full:>6}{level:>12}{widths}")
    return lines


def _spread(values: np.ndarray) -> str:
    median, least, most = np.percentile(values, (50, 0, 100)).round(1) + 0
    return f"{median:6.1f} {f'({least:.1f}, {most:.1f})':<15}"


def _criteria(found: Inspection) -> list[str]:
    limit = f"{inspection.LARGEST_ERROR:g} dB"
    criteria = (
        f"Beams: the sharpest, toward {inspection.LOOKS} directions all around; the median leads.",
        f"Usable band: below aliasing, with a median directivity index of "
        f"{inspection.LEAST_DIRECTIVITY:g} dB or more and a median white-noise gain of "
        f"{inspection.LEAST_NOISE_GAIN:g} dB or more. Bands are in third octaves, from "
        f"{_band((found.frequencies[0], found.frequencies[-1]))}.",
        f"Aliasing: the error halfway between neighbours reaches {limit} even without noise. "
        "Beams still work above it, but with false lobes.",
        f"Order (up to {inspection.HIGHEST_ORDER}) and region: every component, or the pressure "
        f"along each axis through the listening point, has an expected error under {limit} in a "
        "diffuse field. A dash: not even the pressure at that point does.",
    )
    return [textwrap.fill(each, 90, subsequent_indent="  ") for each in criteria]
