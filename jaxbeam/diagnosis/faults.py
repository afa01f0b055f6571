"""A fault in a recording's channels, and what to tell its owner."""

import dataclasses
import itertools
from collections.abc import Sequence

from jaxbeam.audio.channels import DEAD, named

UNUSABLE = ("dead", "dying", "hissing")
_REMIX_MOST = 16  # channels, in a remedy that lists them all


@dataclasses.dataclass(frozen=True)
class Fault:
    """One thing wrong with a recording. `str(fault)` names it and its remedy.

    Attributes:
        kind: "dead", "dying", "hissing", "clipped", "inverted", "loud", "quiet", "swapped",
            "rotated", "mirrored", "misordered", "unsynchronised", "shared noise", "hum", "silent".
        channels: The channels at fault, as indices from 0; none if the fault is common to all.
        values: For "dying", when, in seconds. For "loud" and "quiet", by how much, in dB. For
            "unsynchronised", how late each of `channels` is, in samples. For "hum", its hertz.
        order: For a fault in the order, the indices that undo it: `audio[:, order]`.
        rival: Another such order, if the array is so symmetric that it fits as well.
    """

    kind: str
    channels: tuple[int, ...] = ()
    values: tuple[float, ...] = ()
    order: tuple[int, ...] = ()
    rival: tuple[int, ...] = ()

    def __str__(self) -> str:
        return describe(self)


def describe(
    fault: Fault, numbers: Sequence[int] = (), labels: Sequence[str] = (), start: float = 0.0
) -> str:
    """The fault in words. Each channel has its number in the file, from 1, and its label.

    What was checked began `start` seconds into the file.
    """
    count = max([*fault.channels, *fault.order], default=0) + 1
    known, numbers = bool(numbers), numbers or range(1, count + 1)
    subject = named((labels or numbers)[index] for index in fault.channels)
    value = fault.values[0] if fault.values else 0.0
    order, rival = (channel_list([numbers[n] for n in each]) for each in (fault.order, fault.rival))
    reorder = f"--channels {order} undoes that."
    reorder += f" The array is symmetric, so {rival} fits as well: try a known direction." * bool(
        rival
    )

    def scale(gain: float) -> str:
        if not known or max(numbers) > _REMIX_MOST:
            return f"Multiply it by {gain:.2g}"
        at_fault = numbers[fault.channels[0]]
        remix = (f"{n}v{gain:.2g}" if n == at_fault else str(n) for n in range(1, max(numbers) + 1))
        return f"Multiply it by {gain:.2g} (sox IN OUT remix -m {' '.join(remix)})"

    match fault.kind:
        case "dead":
            return f"{subject} {DEAD}."
        case "dying":
            time = start + value
            return f"{subject} dead from about {time:{'.3g' if time < 100 else '.0f'}} s on."
        case "hissing":
            return f"{subject} hissing or distorted: its own noise is far above the others'."
        case "clipped":
            return f"{subject} clipped. The result is distorted there; record at a lower gain."
        case "inverted":
            return f"{subject} inverted. {scale(-1)}, or correct the wiring."
        case "loud" | "quiet":
            return (
                f"{subject} about {abs(value):.0f} dB too {fault.kind}. "
                f"{scale(10 ** (-value / 20))}, or run jaxbeam calibrate."
            )
        case "swapped":
            first, second = ((labels or numbers)[index] for index in fault.channels)
            return f"channels {first} and {second} (counting from 1) look swapped; {reorder}"
        case "rotated" | "mirrored":
            return f"the order of the channels looks {fault.kind} against the array's; {reorder}"
        case "misordered":
            return (
                "the order of the channels does not fit the array; check it against the array "
                "file, and set it with --channels."
            )
        case "unsynchronised":
            late = ", ".join(f"{each:+.0f}" for each in fault.values[:12])
            return (
                f"{subject} late by {late} samples: delays longer than the array allows. Record "
                "all channels on one clock, or shift them back; and check the array's units."
            )
        case "shared noise" | "hum":
            what = f"hum at {value:g} Hz" if fault.values else "noise that no sound could cause"
            return (
                f"all channels share electrical {what}; check the power supply and the grounding."
            )
    return "every channel is silent; check the recording."


def channel_list(numbers: Sequence[int]) -> str:
    """As --channels takes it: 1-4,7,6."""
    runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    groups = ([str(number) for _, number in run] for _, run in runs)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 3 else ",".join(run) for run in groups)
