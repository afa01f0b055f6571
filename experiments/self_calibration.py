"""Self-calibration: simulated capsules with known faults, and a real array from take to take."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import numpy as np

import jaxbeam as jb
from experiments.config import Count, NonNegative, Positive, Range, Whole
from experiments.tables import write_csv
from jaxbeam import plot
from jaxbeam.audio.bins import measure_bands
from jaxbeam.cli.console import say
from jaxbeam.learn.objectives import leave_one_out_error
from jaxbeam.special.sphere import normalised

RATE = 16000
_REFLECTIONS = 400  # independent waves that stand for the reverberation
_QUOTED_AT = jb.wavenumber(1000.0)


@dataclasses.dataclass(frozen=True)
class Config:
    """Outward cardioids on an open sphere, in a room with a few sources."""

    seed: Whole
    trials: Count
    microphones: tuple[Annotated[int, Range(2, 64)], ...]
    radius: NonNegative  # m
    gain_db: NonNegative  # errors are uniform between plus and minus these three
    phase_degrees: NonNegative
    facing_degrees: Annotated[float, Range(0, 60)]  # sideways and upward alike
    sources: Count
    in_turn: bool  # whether the sources take turns, or all play throughout
    reverberation_db: float  # over the direct sound
    snr_db: float
    seconds: Positive
    takes: Path | None = None  # a folder of WAV files and their array.csv


def faulty_array(config: Config, count: int, rng: Any) -> tuple[jb.Microphones, Any, Any]:
    """The nominal array, and the true facings (N, 3) and complex gains (N,)."""
    steps = np.arange(count) + 0.5
    azimuth, elevation = 137.5 * steps, np.degrees(np.arcsin(1 - 2 * steps / count))
    outward = jb.unit_vectors(azimuth, elevation)
    turns = jb.unit_vectors(*config.facing_degrees * rng.uniform(-1, 1, (2, count)))
    facing = np.einsum("nij,nj->ni", jb.rotation_matrix(azimuth, elevation), turns)
    level, phase = rng.uniform(-1, 1, (2, count)) * [[config.gain_db], [config.phase_degrees]]
    nominal = jb.Microphones(config.radius * outward, jb.pattern("cardioid", outward))
    return nominal, facing, 10 ** (level / 20) * np.exp(1j * np.radians(phase))


def record(config: Config, positions: Any, facing: Any, gains: Any, rng: Any) -> np.ndarray:
    """Noise from random directions, each with its own colour, built from plain delays."""
    samples = round(config.seconds * RATE)
    hertz = np.fft.rfftfreq(samples, 1 / RATE)
    shares = [1 / config.sources] * config.sources
    shares += [10 ** (config.reverberation_db / 10) / _REFLECTIONS] * _REFLECTIONS
    spectra = np.zeros((len(hertz), len(positions)), complex)
    turn = np.arange(samples) * config.sources // samples
    for number, share in enumerate(shares):
        direction = normalised(rng.normal(size=3))
        colour = np.interp(np.sqrt(hertz), np.linspace(0, 90, 9), np.exp(rng.normal(0, 0.5, 9)))
        takes_turns = config.in_turn and number < config.sources
        power = 1.0 * (turn == number) if takes_turns else share
        signal = colour * np.fft.rfft(np.sqrt(power) * rng.normal(size=samples))
        lead = np.exp(2j * np.pi * np.outer(hertz, positions @ direction / 343))
        spectra += signal[:, None] * lead * (1 + facing @ direction) / 2
    audio = np.fft.irfft(spectra * jb.to_fft(gains), samples, axis=0)
    return audio + audio.std() * 10 ** (-config.snr_db / 20) * rng.normal(size=audio.shape)


def _facings(mics: jb.Microphones) -> np.ndarray:
    """The direction that each microphone hears best, for a first-order pattern."""
    axes = np.concatenate([np.eye(3), -np.eye(3)])
    at_origin = jb.Microphones(0 * mics.positions, mics.directivity)
    levels = np.abs(jb.response(at_origin, _QUOTED_AT, axes)) ** 2
    return normalised(levels[:, :3] - levels[:, 3:])


def trial(config: Config, count: int, number: int) -> dict[str, np.ndarray]:
    """Each capsule's errors (2, N), before and after, less the gain that all of them share."""
    rng = np.random.default_rng([config.seed, count, number])
    nominal, facing, gains = faulty_array(config, count, rng)
    found = jb.self_calibrate(record(config, nominal.positions, facing, gains, rng), nominal, RATE)
    logs = np.log([gains, gains / np.asarray(found.gains(_QUOTED_AT))])
    logs -= logs.mean(axis=1, keepdims=True)
    cosines = np.sum(facing * np.array([_facings(nominal), _facings(found.mics)]), axis=-1)
    return {
        "gain_db": 20 / np.log(10) * logs.real,
        "phase_degrees": np.degrees(logs.imag),
        "facing_degrees": np.degrees(np.arccos(cosines.clip(-1, 1))),
    }


def across_takes(folder: Path) -> list[dict[str, Any]]:
    """For each take: the gains that it gives, and the error that they leave in the other takes."""
    nominal = jb.load_array(folder / "array.csv")
    takes = {path.stem: jb.load_recording(path) for path in sorted(folder.glob("*.wav"))}
    bands = {
        name: measure_bands(audio, nominal, rate, 343.0, 16, (100, 4000))
        for name, (audio, rate) in takes.items()
    }
    rows = []
    for name, (audio, rate) in takes.items():
        found = jb.self_calibrate(audio, nominal, rate)
        others = [each for other, each in bands.items() if other != name]
        row: dict[str, Any] = {"take": name}
        for when, mics in (("before", nominal), ("after", found.mics)):
            errors = [leave_one_out_error(each.covariance, mics, each.k) for each in others]
            row[f"other_takes_{when}_db"] = np.mean(10 * np.log10(errors))
        for number, gain in enumerate(np.asarray(found.gains(_QUOTED_AT)), 1):
            row[f"gain_{number}_db"] = 20 * np.log10(abs(gain))
            row[f"lag_{number}_degrees"] = np.angle(gain, deg=True)
        rows.append(row)
    return rows


def run(config: Config, folder: Path) -> None:
    labels = ("Gain error (dB)", "Phase error (°)", "Facing error (°)")
    figure, axes = plot.new_figure(1, 3, panel=(4.2, 4))
    rows = []
    for count in config.microphones:
        trials = [trial(config, count, number) for number in range(config.trials)]
        for ax, name, label in zip(axes[0], trials[0], labels, strict=True):
            before, after = np.abs(np.hstack([each[name] for each in trials]))
            ax.plot(before, after, ".", label=f"{count} microphones")
            ax.axline((0, 0), slope=1, color="grey", linewidth=0.7)
            ax.set(title=label, xlabel="Before", ylabel="After")
            rms = {
                "rms_before": np.sqrt(np.mean(before**2)),
                "rms_after": np.sqrt(np.mean(after**2)),
            }
            rows.append({"microphones": count, "error": name, **rms, "worst_after": after.max()})
    axes[0, 0].legend()
    write_csv(folder / "simulation.csv", rows)
    plot.save(folder / "simulation.png", figure)
    if config.takes and config.takes.is_dir():
        write_csv(folder / "takes.csv", across_takes(config.takes))
    elif config.takes:
        say(f"{config.takes} is not there, so only the simulation was run.")
