"""`jaxbeam beam`."""

import functools
from collections.abc import Callable
from typing import Any

from typer import Context

from jaxbeam.audio.bank import FilterBank
from jaxbeam.beams.filters import beam_filters
from jaxbeam.cli.aims import Focus, Look, Pattern, aims, pattern_of
from jaxbeam.cli.filtering import Job, filtering_command


@filtering_command
def beam(
    job: Job, context: Context, look: Look = None, focus: Focus = None, pattern: Pattern = None
) -> None:
    """Aim beams: one output channel for each look direction or focus, in the order given."""
    job.run(*beam_recipe(context, look, focus, pattern), [pattern])


def beam_recipe(
    context: Context, look: list[str] | None, focus: list[str] | None, pattern: str | None
) -> tuple[Callable[..., FilterBank], int]:
    """What designs the filters of these options, and how many outputs they have."""
    aimed = aims(context, look, focus)
    if not aimed.order:
        raise ValueError("Say where to aim: --look AZ[,EL] in degrees, or --focus X,Y,Z in metres.")
    recipe = functools.partial(_in_order, **aimed._asdict(), pattern=pattern_of(pattern))
    return recipe, len(aimed.order)


def _in_order(order: tuple[int, ...], **arguments: Any) -> FilterBank:
    bank = beam_filters(**arguments)
    return bank._replace(filters=bank.filters[..., list(order)])
