"""Checking a recording's channels in the same pass that analyses it, and leaving out the faulty."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import Channels, refuse_one_channel
from jaxbeam.core.host import warn
from jaxbeam.diagnosis.channel_csm import Runner
from jaxbeam.diagnosis.faults import UNUSABLE, describe
from jaxbeam.diagnosis.health import Analysis, Checked, checked
from jaxbeam.field.microphones import Microphones

GOING_ON = " Going on without; --keep-faulty (in Python, keep_faulty) uses every channel."


class Screened(NamedTuple):
    """A recording without the channels that were left out."""

    audio: Channels
    mics: Microphones
    kept: np.ndarray  # their indices among all
    check: Checked  # of all the channels
    analysis: Any  # of those that were kept


def screened(
    audio: Channels,
    mics: Microphones,
    rate: float,
    sound_speed: float,
    keep_faulty: bool,
    analyse: Callable[[Microphones], Analysis | None] = lambda _: None,
    task: str = "",
    run: Runner = operator.call,
) -> Screened:
    """Warn of each fault, and have `analyse(mics)` take in the usable channels.

    Most recordings are healthy, so it is given them all as they are checked, and they are read
    again only if some prove unusable. A `task`, such as "locating", needs two channels or more.
    """
    analysis = analyse(mics)
    check = checked(audio, mics, rate, sound_speed, run, analysis)
    for fault in check.health.faults:
        text = describe(fault, audio.numbers, audio.labels, audio.start)
        if fault.kind in UNUSABLE and not keep_faulty:
            text += GOING_ON
        warn(text)
    kept = np.arange(len(mics)) if keep_faulty else check.health.usable
    if task:
        refuse_one_channel(len(kept), task)
    if len(kept) < len(mics):
        audio, mics = audio.only(kept), mics[kept]
        if analysis := analyse(mics):
            for block in audio.blocks(check.block_size):
                analysis.push(block)
    return Screened(audio, mics, kept, check, analysis)
