"""`separate`, and the `locate` before it: the eight scenes, drawn meetings, and real rooms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.signal import correlate

import jaxbeam as jb
from experiments.locate import errors
from experiments.meetings import scores, separated

Rows = Iterator[tuple[str, float, str]]
RATE = 16000


def scenes(config: Any) -> Rows:
    import scenes as yardstick

    mics, rows = jb.load_array(config.data / "room7" / "array.csv"), []
    for name in yardstick.SCENES:
        audio, dry, azimuths = yardstick.scene(name)
        truth = jb.unit_vectors(azimuths)
        before = yardstick.sdr(dry, audio[:, [-1] * len(dry)])
        given, found = (jb.separate(audio, mics, RATE, looks) for looks in (truth, None))
        nearest = np.argmax(truth @ found.directions.T, axis=1)
        gains = (yardstick.sdr(dry, x) - before for x in (given.audio, found.audio[:, nearest]))
        is_counted = len(found.levels) == len(truth)
        rows.append([*map(np.mean, gains), is_counted, errors(found.directions, truth).mean()])
    given, found, counted, error = np.transpose(rows)
    yield "Gain in SDR, directions given", given.mean(), "dB"
    yield "  in the worst scene", given.min(), "dB"
    yield "Gain in SDR, nothing given", found.mean(), "dB"
    yield f"Counted rightly, of {len(rows)}", counted.sum(), ""
    yield "Error of direction", error.mean(), "°"


def meetings(config: Any) -> Rows:
    import meetings as yardstick

    rows = []
    for meeting in map(yardstick.draw, config.meetings):
        given, found = (separated(meeting, f"{what} given") for what in ("directions", "nothing"))
        own, error = scores(meeting, found), errors(found.directions, given.directions).mean()
        gain = yardstick.gains(meeting, given.audio).mean()
        rows.append([gain, own["gain_db"], own["counted"], own["turn_error"], error])
    given, found, counted, turn_error, error = np.transpose(rows)
    yield "Gain in SDR, directions given", given.mean(), "dB"
    yield "Gain in SDR, nothing given", found.mean(), "dB"
    yield f"Talkers counted rightly, of {len(rows)}", counted.sum(), ""
    yield "Diarization error", 100 * turn_error.mean(), "%"
    yield "Error of direction", error.mean(), "°"


def real_rooms(config: Any) -> Rows:
    from scenes import sdr

    folder = config.data / "rooms_real"
    audio, close = (jb.load_recording(folder / f"kinect{n}.flac")[0] for n in ("", "_close"))
    found = jb.separate(audio, jb.load_array("kinect"), RATE)
    # The close microphone has its own clock: it is put 64 samples ahead of the output.
    talker, close = found.audio[:, :1], close[:, 0].astype(float)
    lag = abs(correlate(talker[:, 0], close)).argmax() - len(close) + 1
    close = np.roll(np.resize(close, len(talker)), lag - 64)
    yield "kinect: SDR against the close microphone", sdr(close[None], talker)[0], "dB"
    yield "kinect: talkers, of 1", len(found.levels), ""
    yield "kinect: azimuth, near 15", jb.angles(found.directions)[0][0], "°"
    audio, rate = jb.load_recording(folder / "ring16.wav")
    found = jb.locate(audio, jb.load_array(folder / "ring16.csv"), rate)
    yield "ring16: talkers, of 1", len(found.levels), ""
    yield "ring16: azimuth, near 59", jb.angles(found.directions)[0][0], "°"
