"""`jaxbeam beam`."""

import functools
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from jaxbeam.beams.filters import beam_filters
from jaxbeam.cli.filtering import Job, filtering_command
from jaxbeam.cli.options import numbers
from jaxbeam.field.patterns import OMNI_SHARE
from jaxbeam.io.arrays.pattern_files import load_pattern
from jaxbeam.special.sphere import unit_vectors

_PATTERN_HELP = (
    f"{', '.join(OMNI_SHARE)}; max-directivity:N, cardioid:N, max-re:N or dolph-chebyshev:N[:DB] "
    "of order N; or a file of coefficients. By default, the sharpest beam."
)


@filtering_command
def beam(
    job: Job,
    look: Annotated[
        list[str], Option(metavar="AZ[,EL]", help="A direction in degrees; repeat for more beams.")
    ],
    pattern: Annotated[str | None, Option(metavar="P", help=_PATTERN_HELP)] = None,
) -> None:
    """Aim beams: one output channel for each look direction."""
    form = "degrees as AZ or AZ,EL, such as -30 or 45,10"
    directions = np.array([unit_vectors(*numbers(text, "--look", form, (1, 2))) for text in look])
    recipe = functools.partial(beam_filters, directions=directions, pattern=_pattern(pattern))
    job.run(recipe, len(directions), [pattern])


def _pattern(text: str | None) -> Any:
    """Coefficients if `text` is a file, or looks like the name of one."""
    if text is None:
        return None
    is_file = Path(text).is_file() or "/" in text or Path(text).suffix[1:].isalpha()
    return load_pattern(text) if is_file else text
