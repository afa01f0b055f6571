"""`jaxbeam encode`."""

import functools
from collections.abc import Callable
from typing import Annotated

from typer import Option

from jaxbeam.audio.bank import FilterBank
from jaxbeam.cli.filtering import Job, filtering_command
from jaxbeam.rendering.ambisonics import HIGHEST_ORDER, ambisonic_microphones
from jaxbeam.rendering.encode import encode_filters


def encode_recipe(order: int) -> tuple[Callable[..., FilterBank], int]:
    """What designs the filters for --order, and how many outputs they have."""
    if order < 0:
        raise ValueError(f"--order runs from 0 to {HIGHEST_ORDER}, not {order}.")
    return functools.partial(encode_filters, order=order), len(ambisonic_microphones(order))


@filtering_command
def encode(
    job: Job,
    order: Annotated[
        int, Option(metavar="N", help=f"From 0 to {HIGHEST_ORDER}; gives (N + 1)² channels.")
    ] = 1,
) -> None:
    """Encode to Ambisonics: AmbiX, in ACN order with SN3D levels."""
    job.run(*encode_recipe(order))
