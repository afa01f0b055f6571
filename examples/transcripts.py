"""A folder of meetings, to a transcript of each: `python examples/transcripts.py FOLDER ARRAY`.

One process compiles once for them all. The words need `pip install torch transformers`, and
download Whisper (A. Radford and colleagues, OpenAI).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from _speech import RATE, buzzing
from scipy import signal

import jaxbeam as jb


def made_up(folder, mics):
    """One meeting of three voices, which say no words."""
    time, looks = np.arange(12 * RATE) / RATE, jb.unit_vectors(np.array([30, 150, 270]))
    shoebox = {"size": [6, 5, 3], "centre": [3, 2, 1], "t60": 0.4, "taps": RATE // 2}
    rng, room = np.random.default_rng(0), jb.room_responses(mics, 1.2 * looks, RATE, **shoebox)
    audio = 1e-4 * rng.normal(size=(len(time), len(mics)))
    for responses, middle in zip(room.T, (2.5, 6, 9.5), strict=True):
        voice = buzzing(rng) * (abs(time - middle) < 2.2)
        audio += signal.oaconvolve(voice[:, None], responses.T, axes=0)[: len(time)]
    folder.mkdir(exist_ok=True)
    jb.save_recording(folder / "made-up.wav", audio, RATE)


def transcript(turns, files, recognise):
    """A line for each turn, in order. A recogniser invents words for silence, so it hears none."""
    lines = []
    for (name, spans), file in zip(turns.items(), files, strict=True):
        for start, end in spans:
            sound, rate = jb.load_recording(file, start=start, end=end)
            sound = signal.resample_poly(sound[:, 0] / abs(sound).max(), 16000, round(rate))
            words = recognise(sound, return_timestamps=True)["text"].strip()
            lines.append((start, f"{start:7.1f} s  {name}: {words}\n"))
    return "".join(line for _, line in sorted(lines))


if len(sys.argv) == 3:
    from transformers import pipeline

    folder, mics = Path(sys.argv[1]), jb.load_array(sys.argv[2])
    recognise = pipeline("automatic-speech-recognition", "openai/whisper-base")
else:
    print("No folder and array were given, so this meeting is made up, and has no transcript.")
    folder, mics, recognise = Path("meetings"), jb.load_array("respeaker4"), None
    made_up(folder, mics)

if not (paths := sorted(path for path in folder.iterdir() if path.suffix in (".wav", ".flac"))):
    sys.exit(f"{folder} holds no WAV or FLAC file.")
for path in paths:
    recording, results = jb.open_recording(path), Path(f"{path.stem}-talkers")
    talkers = jb.separate(recording, mics, recording.rate, mute=True)
    files = jb.save_talkers(results, talkers, recording.rate)
    jb.save_turns(results / "turns.rttm", talkers.turns, recording=path.stem)
    if recognise:
        text = transcript(talkers.turns, files, recognise)
        (results / "transcript.txt").write_text(text, "utf-8")
    print(f"Wrote {results}")

figure, ax = plt.subplots(figsize=(8, 2.5), layout="constrained")
time = np.arange(len(talkers.audio)) / recording.rate
for row, (sound, spans) in enumerate(zip(talkers.audio.T, talkers.turns.values(), strict=True)):
    ax.barh(row, spans[:, 1] - spans[:, 0], left=spans[:, 0], color="0.9")
    ax.plot(time, row + 0.4 * sound / abs(talkers.audio).max(), linewidth=0.4)
ax.set(xlabel="Time (s)", yticks=range(len(talkers.turns)), yticklabels=[*talkers.turns])
figure.savefig("transcripts.png", dpi=90)
