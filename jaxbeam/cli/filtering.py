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
from jaxbeam.cli.inputs import check_outputs, fixed_estimator, open_inputs, screen, with_progress
from jaxbeam.field.curve import Curve
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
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

    recording: options.OptionalRecording = None
    array: options.ArrayFile
    output: options.OptionalOutput = None
    at: options.At = None
    baffle: options.Baffle = None
    sound_speed: options.SoundSpeed = SOUND_SPEED
    channels: options.Channels = None
    start: options.Start = None
    end: options.End = None
    keep_faulty: options.KeepFaulty = False
    reg: options.Reg = None
    estimator: options.EstimatorChoice = options.EstimatorName.MINIMUM_NORM
    adaptive: options.Adaptive = False
    taps: options.Taps = None
    gain: options.Gain = 0.0
    save_filters: options.SaveFilters = None
    rate: options.FilterRate = None
    subtype: options.SubtypeChoice = options.Subtype.FLOAT

    def run(
        self, recipe: Callable[..., FilterBank], outputs: int, inputs: Sequence[str | None] = ()
    ) -> None:
        """Design `recipe(mics=, rate=, estimator=, at=, taps=, sound_speed=)`, filter, and write.

        `outputs` counts its channels; `inputs` are the other files that the command has read.
        """
        self._check_combination()
        if not self.recording:
            mics = load_array(self.array, self.baffle, sound_speed=self.sound_speed)
            check_outputs([self.save_filters], [self.array, *inputs])
            bank = self._design(recipe, mics, self.rate, fixed_estimator(self.estimator, self.reg))
            save_filters(self.save_filters or "", bank)
        else:
            bank = self._filter(recipe, outputs, inputs)
        if self.save_filters:
            print(
                f"Filters: {bank.filters.shape[1]} inputs, {outputs} outputs, {len(bank.filters)} "
                f"taps; latency {bank.latency} samples ({1000 * bank.latency / bank.rate:.2f} ms)."
            )

    def _check_combination(self) -> None:
        options.point(self.at)
        if self.save_filters and self.save_filters.suffix.lower() != ".wav":
            raise ValueError(f"--save-filters writes a WAV; end {self.save_filters} in .wav.")
        if self.recording:
            if self.rate:
                raise ValueError("The recording sets the rate; leave out --rate.")
            if not (self.output or self.save_filters):
                raise ValueError("Say where to write: --output OUT.wav (or -o).")
        elif not (self.save_filters and self.rate) or self.output:
            raise ValueError(
                "Name a recording; or, for filters alone, give --rate HZ and --save-filters F.wav."
            )
        elif self.adaptive or self.channels or (self.reg or "").lower() == "auto":
            raise ValueError("--adaptive, --reg auto and --channels need a recording; name one.")
        elif self.start or self.end:
            raise ValueError("--start and --end pick a stretch of a recording; name one.")

    def _design(
        self, recipe: Callable[..., FilterBank], mics: Microphones, rate: Any, estimator: Estimator
    ) -> FilterBank:
        design = functools.partial(
            recipe,
            mics=mics,
            rate=rate,
            estimator=estimator,
            at=options.point(self.at),
            taps=self.taps,
            sound_speed=self.sound_speed,
        )
        with progress("Designing filters"):
            bank = designed(design)
        return bank._replace(filters=bank.filters * 10 ** (self.gain / 20))

    def _filter(
        self, recipe: Callable[..., FilterBank], outputs: int, inputs: Sequence[str | None]
    ) -> FilterBank:
        """Write the outputs for a recording; returns the filters from all its microphones."""
        recording, every = open_inputs(
            self.recording or (),
            self.array,
            self.baffle,
            self.sound_speed,
            self.channels,
            self.start,
            self.end,
        )
        check_outputs([self.output, self.save_filters], [*recording.paths, self.array, *inputs])
        if self.output:
            check_audio_format(self.output, recording.rate, outputs, self.subtype)
        recording, mics, kept = screen(recording, every, self.sound_speed, self.keep_faulty)
        bank = self._design(recipe, mics, recording.rate, self._estimator(recording, mics))
        whole = _for_all_inputs(bank, kept, len(every))
        # The filters appear only once the audio has, so that a failure changes neither file.
        with ExitStack() as pending, progress("Filtering", 1) as show:
            if self.save_filters:
                save_filters(pending.enter_context(atomic_path(self.save_filters)), whole)
            if self.output:
                peak = filter_recording(
                    self.output, recording, bank, subtype=self.subtype, progress=show
                )
        if self.output:
            say_written(self.output, outputs, recording.samples, recording.rate, peak)
        return whole

    def _estimator(self, recording: Recording, mics: Microphones) -> Estimator:
        is_auto = self.reg is not None and self.reg.lower() == "auto"
        estimator = fixed_estimator(self.estimator, None if is_auto else self.reg)
        audio = with_progress(recording, "Learning from the recording")
        if self.adaptive:
            if self.estimator is options.EstimatorName.COLLOCATION:
                raise ValueError("--adaptive builds on minimum-norm; leave out --estimator.")
            reg = None if is_auto or self.reg is None else estimator.reg
            return adapt(audio, mics, recording.rate, sound_speed=self.sound_speed, reg=reg)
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
