"""`start=` and `end=`: the very samples that slicing the whole recording gives."""

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from jaxbeam.io.audio import files
from jaxbeam.io.audio.recordings import already_judged, load_recording, open_recording
from tests.io.audio.test_formats import FIXTURES, RATE


@pytest.fixture
def audio(rng):
    return (rng.integers(-100, 100, (100000, 3)) / 256).astype(np.float32)


@pytest.fixture
def take(tmp_path, audio):
    soundfile.write(tmp_path / "take.wav", audio, RATE, "FLOAT")
    return tmp_path / "take.wav"


def assert_is_exact(path, tolerance=0):
    whole = load_recording(path)[0]
    for first in (1, len(whole) // 2 + 1, len(whole) - 1000):
        part = load_recording(path, start=first / RATE, end=(first + 777) / RATE)[0]
        np.testing.assert_allclose(part, whole[first : first + 777], rtol=0, atol=tolerance)


@pytest.mark.filterwarnings("ignore:.*clipped")  # GSM overshoots
@pytest.mark.parametrize(
    ("form", "subtype"),
    [
        *(("WAV", each) for each in ("PCM_U8", "PCM_16", "PCM_24", "DOUBLE", "ULAW", "IMA_ADPCM")),
        *(("RF64", "FLOAT"), ("W64", "PCM_32"), ("AIFF", "PCM_24"), ("CAF", "ALAC_16")),
        *(("FLAC", "PCM_16"), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("WAV", "GSM610")),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_sound_files(tmp_path, audio, form, subtype):
    channels = 1 if subtype == "GSM610" else 2
    soundfile.write(tmp_path / "take", audio[:, :channels] / 4, RATE, subtype, format=form)
    # The MP3 decoder's rounding depends on the size of the blocks.
    assert_is_exact(tmp_path / "take", tolerance=1e-6 * (form == "MP3"))


@pytest.mark.filterwarnings("ignore:.*surround")
@pytest.mark.parametrize("name", ["32bit.flac", "ffmpeg_pipe.flac", "ffmpeg_6ch.opus"])
def test_files_of_other_encoders(name):
    if name.endswith("flac"):
        pytest.importorskip("av")
    assert_is_exact(FIXTURES / name)


def test_matrices(tmp_path, audio):
    for matrix in (audio, audio.T):
        scipy.io.savemat(tmp_path / "take.mat", {"y": matrix, "fs": RATE})
        assert_is_exact(tmp_path / "take.mat")
    with h5py.File(tmp_path / "take.h5", "w") as file:
        file.create_dataset("time_data", data=audio).attrs["sample_freq"] = RATE
    assert_is_exact(tmp_path / "take.h5")


def test_flac_is_not_decoded_up_to_the_start(tmp_path, audio, monkeypatch):
    soundfile.write(tmp_path / "take.flac", audio, RATE)
    monkeypatch.delattr(files, "skip")
    np.testing.assert_array_equal(load_recording(tmp_path / "take.flac", start=6)[0], audio[96000:])


def test_picked_channels_of_mono_files_keep_their_stretch(tmp_path, audio):
    for index, name in enumerate(["1.wav", "2.flac", "3.aiff"]):
        soundfile.write(tmp_path / name, audio[: len(audio) - index, index], RATE)
    recording = open_recording(tmp_path, channels=[2, 0, 1], start=1.00004, end=1e308)
    part = already_judged(recording, [0, 2])
    assert (part.start, part.samples) == (16001 / RATE, len(audio) - 2 - 16001)
    for _ in range(2):
        blocks = np.concatenate(list(part.blocks(999)))
        np.testing.assert_array_equal(blocks, audio[16001:-2, [2, 1]])
    assert open_recording(tmp_path).start == 0


def test_only_the_stretch_is_judged_and_places_count_from_the_files_start(take, audio):
    audio[[8000, 48000], 1] = np.nan
    soundfile.write(take, audio, RATE, "FLOAT")
    assert len(load_recording(take, start=1, end=3)[0]) == 2 * RATE
    with pytest.raises(ValueError, match=r"sample 48000 \(3.000 s\)"):
        load_recording(take, start=1)


@pytest.mark.parametrize(
    ("stretch", "message"),
    [
        *(({"start": bad}, "start must be a finite") for bad in (-1, np.nan, "1", True, [1])),
        *(({"end": bad}, "end must be a finite") for bad in (-1, np.inf)),
        ({"start": 2, "end": 1}, "from 2 s to 1 s is reversed"),
        ({"start": 2, "end": 2.00001}, "no samples"),
        ({"end": 0}, "no samples"),
        ({"start": 6.25}, "lasts 6.250 s"),
        ({"start": 7, "end": 8}, "nothing from 7 s on"),
    ],
)
def test_mistakes(take, stretch, message):
    with pytest.raises(ValueError, match=message):
        open_recording(take, **stretch)
