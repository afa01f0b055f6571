"""What beam, encode and render share: all but the recipe that designs their filters."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from jaxbeam.audio.bank import FilterBank
from jaxbeam.cli import options
from jaxbeam.cli.cache import designed
from jaxbeam.cli.console import progress, say, say_written
from jaxbeam.cli.inputs import WithProgress, check_outputs, fixed_estimator, open_inputs
from jaxbeam.cli.screening import screen
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.audio.filter_files import save_filters
from jaxbeam.io.audio.filtering import filter_recording
from jaxbeam.io.audio.recordings import Recording
from jaxbeam.io.audio.writing import check_audio_format
from jaxbeam.learn.adapt import adapt
from jaxbeam.learn.tune import auto_reg
from jaxbeam.solve.estimators import Estimator


@dataclasses.dataclass(frozen=True, kw_only=True)
class Job:
    """The options of every command that filters a recording."""

    recording: options.RecordingPaths
    array: options.ArrayFile
    output: options.Output
    at: options.At = None
    baffle: options.Baffle = None
    sound_speed: options.SoundSpeed = SOUND_SPEED
    channels: options.Channels = None
    keep_faulty: options.KeepFaulty = False
    reg: options.Reg = None
    estimator: options.EstimatorChoice = options.EstimatorName.MINIMUM_NORM
    adaptive: options.Adaptive = False
    taps: options.Taps = None
    save_filters: options.SaveFilters = None
    subtype: options.SubtypeChoice = options.Subtype.FLOAT

    def run(
        self, recipe: Callable[..., FilterBank], outputs: int, inputs: Sequence[str | None] = ()
    ) -> None:
        """Design `recipe(mics=, rate=, estimator=, at=, taps=, sound_speed=)`, filter, and write.

        `outputs` counts its channels; `inputs` are the other files that the command has read.
        """
        at = options.point(self.at)
        recording, mics = open_inputs(
            self.recording, self.array, self.baffle, self.sound_speed, self.channels
        )
        check_outputs([self.output, self.save_filters], [*recording.paths, self.array, *inputs])
        check_audio_format(self.output, recording.rate, outputs, self.subtype)
        if self.save_filters and self.save_filters.suffix.lower() != ".wav":
            raise ValueError(f"--save-filters writes a WAV; end {self.save_filters} in .wav.")
        count = len(mics)
        recording, mics, kept = screen(recording, mics, self.sound_speed, self.keep_faulty)
        estimator = self._estimator(recording, mics)
        design = functools.partial(
            recipe,
            mics=mics,
            rate=recording.rate,
            estimator=estimator,
            at=at,
            taps=self.taps,
            sound_speed=self.sound_speed,
        )
        with progress("Designing filters"):
            bank = designed(design)
        # The filters appear only once the audio has, so that a failure changes neither file.
        with ExitStack() as pending, progress("Filtering", 1) as show:
            if self.save_filters:
                path = pending.enter_context(atomic_path(self.save_filters))
                save_filters(path, _for_all_inputs(bank, kept, count))
            peak = filter_recording(
                self.output, recording, bank, subtype=self.subtype, progress=show
            )
        say_written(self.output, outputs, recording.samples, recording.rate, peak)
        if self.save_filters:
            print(
                f"Filters: {count} inputs, {outputs} outputs, {len(bank.filters)} taps; "
                f"latency {bank.latency} samples ({1000 * bank.latency / bank.rate:.2f} ms)."
            )

    def _estimator(self, recording: Recording, mics: Microphones) -> Estimator:
        is_auto = self.reg is not None and self.reg.lower() == "auto"
        estimator = fixed_estimator(self.estimator, None if is_auto else self.reg)
        audio = WithProgress(recording, "Learning from the recording")
        if self.adaptive:
            if self.estimator is options.EstimatorName.COLLOCATION:
                raise ValueError("--adaptive builds on minimum-norm; leave out --estimator.")
            learned = adapt(audio, mics, recording.rate, sound_speed=self.sound_speed)
            return learned if is_auto or self.reg is None else learned._replace(reg=estimator.reg)
        if is_auto:
            rate, speed = recording.rate, self.sound_speed
            estimator = auto_reg(audio, mics, rate, estimator, sound_speed=speed)
            if isinstance(estimator.reg, Curve):
                low, high = min(estimator.reg.values), max(estimator.reg.values)
                say(f"Learned a reg between {low:.1e} and {high:.1e}, by frequency.")
        return estimator


def _for_all_inputs(bank: FilterBank, kept: np.ndarray, count: int) -> FilterBank:
    """With silent filters for the channels left out, since a convolver gets them all."""
    filters = np.zeros((len(bank.filters), count, bank.filters.shape[2]), bank.filters.dtype)
    filters[:, kept] = bank.filters
    return bank._replace(filters=filters)


def filtering_command(command: Callable[..., None]) -> Callable[..., None]:
    """Turn `command(job, its own options...)` into a command that has the options of `Job` too."""
    shared = inspect.signature(Job).parameters
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def with_job(**given: Any) -> None:
        command(Job(**{name: given.pop(name) for name in shared}), **given)

    with_job.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_job.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_job
