"""`jaxbeam render`."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from jaxbeam.audio.bank import FilterBank
from jaxbeam.cli.filtering import Job, filtering_command
from jaxbeam.cli.options import numbers
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.sofa import is_pair_of_ears
from jaxbeam.rendering.render import render_filters
from jaxbeam.special.rotation import rotation_matrix

_TO_HELP = "The array to listen with: any array file or preset, or the ears of an HRTF file."
_TURN_HELP = "Turn it, in degrees: yaw to the left, pitch upward, and roll raising its left side."
_MAGNITUDE_HELP = (
    "Fit only magnitudes above this frequency. The default for ears is auto, which is where phase "
    "is out of the array's reach; for other targets it is off."
)
Turn = Annotated[str | None, Option(metavar="YAW[,PITCH[,ROLL]]", help=_TURN_HELP)]
ToBaffle = Annotated[
    str | None, Option(metavar="rigid-sphere", help="Its microphones sit on a rigid sphere.")
]
MagnitudeAbove = Annotated[str | None, Option(metavar="HZ|auto|off", help=_MAGNITUDE_HELP)]


@filtering_command
def render(
    job: Job,
    to: Annotated[str, Option(metavar="B", help=_TO_HELP)],
    turn: Turn = None,
    to_baffle: ToBaffle = None,
    magnitude_above: MagnitudeAbove = None,
) -> None:
    """Listen with another array, or with a pair of ears; --at moves its origin."""
    job.run(*render_recipe(to, turn, to_baffle, magnitude_above, job.sound_speed), [to])


def render_recipe(
    to: str,
    turn: str | None,
    to_baffle: str | None,
    magnitude_above: str | None,
    sound_speed: float,
) -> tuple[Callable[..., FilterBank], int]:
    """What designs the filters for these options, and how many outputs they have."""
    form = "degrees as YAW[,PITCH[,ROLL]], such as -90 or 30,10"
    rotation = None if turn is None else rotation_matrix(*numbers(turn, "--turn", form, (1, 2, 3)))
    if magnitude_above is None:
        magnitude_above = "auto" if is_pair_of_ears(to) else "off"
    above = _frequency(magnitude_above)
    try:
        target = load_array(to, to_baffle, sound_speed=sound_speed)
    except FileNotFoundError as error:
        raise FileNotFoundError(f"{error} For ears, give an HRTF set in SOFA format.") from None
    except ValueError as error:
        raise ValueError(str(error).replace("--baffle", "--to-baffle")) from None
    recipe = functools.partial(render_filters, target=target, turn=rotation, magnitude_above=above)
    return recipe, len(target)


def _frequency(text: str) -> Any:
    if text.lower() in ("auto", "off"):
        return text.lower()
    form = "a frequency in Hz such as 2000, auto or off"
    return numbers(text, "--magnitude-above", form, (1,))[0]
