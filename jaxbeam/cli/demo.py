"""`jaxbeam demo`: simulated recordings, taken apart by the code that the commands run."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from jaxbeam import plot
from jaxbeam.audio.bank import apply_filters
from jaxbeam.beams.filters import beam_filters
from jaxbeam.beams.steering import beam_weights
from jaxbeam.cli import demo_room
from jaxbeam.cli.console import progress, say
from jaxbeam.cli.inputs import check_outputs
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.patterns import OMNI_SHARE
from jaxbeam.field.sources import SOUND_SPEED, wavenumber
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.audio.writing import save_recording
from jaxbeam.special.sphere import unit_vectors

_RATE, _SECONDS, _MICROPHONES = 24000, 4, 24
_AZIMUTHS = {"melody": 30, "chirps": -70}
_PATTERNS = ("omni", "cardioid", "supercardioid", "figure-of-eight")
_NOISE = 1e-4  # each microphone's own, against full scale
_FILES = ("array.csv", "recording.wav", "mixture.wav", "melody.wav", "chirps.wav", "picture.png")


def demo(
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = Path("jaxbeam-demo"),
) -> None:
    """Separate simulated sounds: two in the open with beams, then two voices in a room."""
    if output.exists() and not output.is_dir():
        raise ValueError(f"{output} is a file, but the demo writes a folder; choose another -o.")
    output.mkdir(parents=True, exist_ok=True)
    # With a prefix, so that a user's own array.csv in that folder is safe.
    table, recording, *sounds, picture = paths = [output / f"demo-{name}" for name in _FILES]
    room = [output / f"demo-{name}" for name in demo_room.FILES]
    check_outputs([*paths, *room], [])

    looks = unit_vectors(np.array(list(_AZIMUTHS.values())))
    with progress("Simulating and separating"):
        alone = _simulate(table, looks)
        audio = alone.sum(axis=0) + _NOISE * np.random.default_rng(0).normal(size=alone.shape[1:])
        mics = load_array(table)
        bank = beam_filters(mics, looks, _RATE)
        tracks = np.c_[audio[:, 0], apply_filters(audio, bank)]
        save_recording(recording, audio, _RATE)
        for path, track in zip(sounds, tracks.T, strict=True):
            save_recording(path, track[:, None], _RATE)
        _draw(picture, mics, looks, tracks)

    # The filters are linear, so each sound's share of a track is what it gives alone.
    energy = np.array([np.sum(np.c_[s[:, 0], apply_filters(s, bank)] ** 2, axis=0) for s in alone])
    print(f"Separation, each sound over the other, with {len(mics)} mixed microphones:")
    for own, (name, azimuth) in enumerate(_AZIMUTHS.items()):
        ratio = 10 * np.log10(energy[own] / energy[1 - own])
        print(
            f"  {name} from {azimuth:3}°: {ratio[0]:5.1f} dB at one omni, "
            f"{ratio[1 + own]:5.1f} dB in its beam"
        )
    say(f"Wrote {picture}. Play {sounds[0]}, then {sounds[1].name} and {sounds[2].name}.")
    demo_room.room_demo(room)


def _melody(time: np.ndarray) -> np.ndarray:
    """Plucked notes of a pentatonic scale, three a second."""
    note, age = np.divmod(time, 1 / 3)
    pitch = 440 * 2 ** (np.take([0, 3, 7, 5, 10, 7, 12, 10], note.astype(int), mode="wrap") / 12)
    envelope = np.tanh(300 * age) * np.tanh(100 * (1 / 3 - age)) * np.exp(-5 * age)
    return 0.2 * envelope * sum(np.sin(2 * np.pi * n * pitch * age) / n for n in range(1, 7))


def _chirps(time: np.ndarray) -> np.ndarray:
    """Sweeps from 500 Hz to 5 kHz, two a second."""
    age, growth = time % 0.5, np.log(10) / 0.5
    return 0.16 * np.sin(2 * np.pi * age) * np.sin(2 * np.pi * 500 * np.exp(growth * age) / growth)


def _simulate(table: Path, looks: np.ndarray) -> np.ndarray:
    """Write a random array to `table`; returns each sound on it, (sounds, samples, N).

    The sounds are formulas of time, so the delays are real ones and owe nothing to the library.
    """
    rng = np.random.default_rng(1)
    positions = rng.uniform(-1, 1, (_MICROPHONES, 3)) * [0.15, 0.15, 0.08]
    facing = rng.normal(size=positions.shape)
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    names = np.resize(_PATTERNS, _MICROPHONES)
    rows = np.c_[np.char.mod("%.6f", np.c_[positions, facing]), names]
    with atomic_path(table) as temporary:
        np.savetxt(temporary, rows, "%s", ",", header="x,y,z,nx,ny,nz,pattern", comments="")
    shares, time = np.array([OMNI_SHARE[name] for name in names]), np.arange(_SECONDS * _RATE)
    return np.array(
        [
            (shares + (1 - shares) * (facing @ look))
            * sound(time[:, None] / _RATE + positions @ look / SOUND_SPEED)
            for sound, look in zip((_melody, _chirps), looks, strict=True)
        ]
    )


def _draw(path: Path, mics: Microphones, looks: np.ndarray, tracks: np.ndarray) -> None:
    figure, _ = plot.new_figure(panel=(11, 7))
    figure.clear()
    above, below = figure.subfigures(2, 1, height_ratios=(3, 2))
    left, right = above.subplots(1, 2)
    plot.array(mics, numbered=False, ax=left).set_title(f"{len(mics)} microphones of four kinds")
    k, labels = wavenumber(2000.0), [f"{name}, {angle}°" for name, angle in _AZIMUTHS.items()]
    right = plot.beam_pattern(beam_weights(mics, looks, k), mics, k, labels=labels, ax=right)
    right.get_legend().set_title("Beams at 2 kHz")

    panels = below.subplots(1, 3, sharey=True)
    titles = ["One omni", *(f"Beam toward the {name}" for name in _AZIMUTHS)]
    for ax, track, title in zip(panels, tracks.T, titles, strict=True):
        # The rate in kHz puts the axes in kHz and ms; twice a bin is a sine's amplitude.
        options = {"NFFT": 512, "noverlap": 384, "mode": "magnitude", "cmap": "magma"}
        image = ax.specgram(2 * track, Fs=_RATE / 1000, vmin=-55, vmax=-15, **options)[-1]
        ax.set(title=title, xlabel="Time (ms)", ylim=(0, 6))
    panels[0].set_ylabel("Frequency (kHz)")
    below.colorbar(image, ax=panels, label="Level (dB re full scale)", extend="both", pad=0.02)
    plot.save(path, figure)
