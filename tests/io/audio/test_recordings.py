import struct
import tracemalloc
import warnings

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from jaxbeam.io.audio.recordings import load_recording, open_recording, parse_channels

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def audio(rng):
    return (rng.integers(-100, 100, (3000, 4)) / 128).astype(np.float32)


@pytest.fixture
def saved(tmp_path):
    def save(audio, name="a.wav", subtype="FLOAT", rate=8000, **options):
        soundfile.write(tmp_path / name, audio, rate, subtype, **options)
        return tmp_path / name

    return save


def patch(path, marker, offset, replacement):
    raw = bytearray(path.read_bytes())
    start = raw.index(marker) + offset
    raw[start : start + len(replacement)] = replacement
    path.write_bytes(raw)


@pytest.mark.parametrize(
    ("form", "subtype", "endian"),
    [
        ("WAV", "PCM_U8", None),
        ("WAV", "PCM_16", "BIG"),
        ("WAV", "DOUBLE", None),
        ("WAVEX", "PCM_24", None),
        ("RF64", "FLOAT", None),
        ("W64", "PCM_32", None),
        ("AIFF", "PCM_16", None),
        ("FLAC", "PCM_24", None),
    ],
)
def test_formats_whole_and_truncated(saved, audio, form, subtype, endian):
    path = saved(audio, "take.raw", subtype, format=form, endian=endian)
    loaded, rate = load_recording(path)
    np.testing.assert_array_equal(loaded, audio, strict=True)
    assert rate == 8000
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="is truncated"):
        open_recording(path)


@pytest.mark.parametrize("channels", [1, 3, 32])
@pytest.mark.parametrize(
    ("form", "endian"), [("WAV", None), ("WAV", "BIG"), ("WAVEX", None), ("RF64", None)]
)
def test_every_one_of_24_bits_is_read(saved, rng, form, endian, channels):
    steps = rng.integers(-(2**23), 2**23, (1000, channels), np.int32)
    steps[:4, 0] = -(2**23), 2**23 - 1, -1, 1
    path = saved(steps << 8, subtype="PCM_24", format=form, endian=endian)
    loaded = np.concatenate(list(open_recording(path).blocks(333)))
    np.testing.assert_array_equal(loaded, (steps / 2**23).astype(np.float32), strict=True)


@pytest.mark.parametrize("subtype", ["PCM_24", "FLOAT"])
def test_a_file_cut_short_after_opening(saved, audio, subtype):
    recording = open_recording(path := saved(audio, subtype=subtype))
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="is truncated"):
        list(recording.blocks(1024))


def test_bw64(saved, audio):
    path = saved(audio, format="RF64")
    patch(path, b"RF64", 0, b"BW64")
    np.testing.assert_array_equal(load_recording(path)[0], audio)


@pytest.mark.parametrize("size", [0xFFFFFFFF, 0x7FFFF000])
def test_a_wav_from_a_pipe_is_not_truncated(saved, audio, size):
    path = saved(audio)
    patch(path, b"data", 4, struct.pack("<I", size))
    np.testing.assert_array_equal(load_recording(path)[0], audio)


def test_a_header_that_was_never_finished(saved, audio):
    path = saved(audio, subtype="PCM_16")
    patch(path, b"data", 4, struct.pack("<I", 800))
    with pytest.warns(UserWarning, match="goes on for 23200 bytes"):
        open_recording(path)
    patch(path, b"data", 4, bytes(4))
    with pytest.raises(ValueError, match="24000 bytes of audio but its header says 0"):
        open_recording(path)


def test_blocks_can_be_read_again(saved, audio):
    recording = open_recording(saved(audio), channels=[3, 0])
    assert (recording.samples, recording.channel_count, recording.rate) == (3000, 2, 8000)
    for size in (7, 1024):
        blocks = list(recording.blocks(size))
        assert {len(block) for block in blocks[:-1]} == {size}
        np.testing.assert_array_equal(np.concatenate(blocks), audio[:, [3, 0]], strict=True)


def test_memory_does_not_follow_the_length(saved, audio):
    recording = open_recording(saved(np.tile(audio, (100, 1))))
    tracemalloc.start()
    count = sum(len(block) for block in recording.blocks(1024))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 300_000
    assert peak < 100 * audio.nbytes / 4


def test_mono_sets(saved, rng, tmp_path):
    audio = rng.uniform(-0.5, 0.5, (100, 11)).astype(np.float32)
    paths = [saved(audio[:, n], f"ch{n + 1}.wav") for n in range(11)]
    (tmp_path / "._ch1.wav").write_bytes(b"Finder")
    (tmp_path / "notes.txt").write_text("take 1")
    for given in (tmp_path, str(tmp_path / "ch*.wav"), paths, sorted(paths)):
        np.testing.assert_array_equal(load_recording(given)[0], audio)
    with pytest.warns(UserWarning, match="order of their numbers"):
        np.testing.assert_array_equal(load_recording(paths[::-1])[0], audio)
    np.testing.assert_array_equal(load_recording(paths, channels=[9, 1])[0], audio[:, [9, 1]])
    named = [
        saved(audio[:, n], f"{name}.wav") for n, name in enumerate(["left", "right", "centre"])
    ]
    np.testing.assert_array_equal(load_recording(named)[0], audio[:, :3])


@pytest.mark.parametrize(
    ("shape", "rate", "message"),
    [
        ((100, 1), 16000, "must share a sample rate"),
        ((90, 1), 8000, "has 90 samples but"),
        ((100, 2), 8000, "must each be mono"),
    ],
)
def test_mono_sets_must_match(saved, shape, rate, message):
    paths = [saved(np.zeros(100), "1.wav"), saved(np.zeros(shape), "2.wav", rate=rate)]
    with pytest.raises(ValueError, match=message):
        open_recording(paths)


def test_acoular(tmp_path, audio):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time_data"] = 20.0 * audio.astype(float)
    with pytest.raises(ValueError, match="states no sample rate"):
        open_recording(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["time_data"].attrs["sample_freq"] = 51200.0
    loaded, rate = load_recording(tmp_path / "a.h5", channels=range(1, 3))
    np.testing.assert_array_equal(loaded, 20 * audio[:, 1:3])
    assert rate == 51200


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_bad_samples_are_located(saved, audio, value, word):
    audio[2000, 2] = value
    path = saved(audio)
    with pytest.raises(ValueError, match=rf"channel 3 .* is {word} at sample 2000 \(0.250 s\)"):
        list(open_recording(path, channels=[2, 0]).blocks(300))
    np.testing.assert_array_equal(load_recording(path, channels=[0, 1])[0], audio[:, :2])


def test_dead_and_clipped_channels_are_named_once(saved):
    tone = np.sin(np.arange(4000) * np.pi / 40)
    audio = np.stack([tone, 0.1 + 1e-4 * tone, np.clip(1.2 * tone, -1, 0.9), 3 * tone], axis=1)
    recording = open_recording(saved(audio))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(recording.blocks(1000))
        list(recording.blocks(1000))
    dead, clipped = (str(warning.message) for warning in caught)
    assert "channel 2 (counting from 1) is dead" in dead
    assert "channel 3 (counting from 1) is clipped" in clipped
    with pytest.warns(UserWarning, match="silent in every channel"):
        load_recording(saved(0 * audio))


def test_what_is_no_recording(saved, tmp_path):
    with pytest.raises(ValueError, match="header but no samples"):
        open_recording(saved(np.zeros((0, 2))))
    for contents, message in [
        (b"", "is empty"),
        (b"x,y,z\n" * 9, "cannot be read as audio"),
        (b"RIFF\0\0\0\0WAVEfmt ", "ends before any audio"),
    ]:
        (tmp_path / "b.wav").write_bytes(contents)
        with pytest.raises(ValueError, match=message):
            open_recording(tmp_path / "b.wav")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        open_recording(tmp_path / "c.wav")
    with pytest.raises(FileNotFoundError, match="No audio file"):
        open_recording(tmp_path / "*.flac")


def test_parse_channels():
    assert parse_channels("1-4,7, 6") == [0, 1, 2, 3, 6, 5]
    assert parse_channels("3 - 1") == [2, 1, 0]
    for text in ("0-3", "", "-1", "a", "1.5"):
        with pytest.raises(ValueError, match="counted from 1"):
            parse_channels(text)
    with pytest.raises(ValueError, match="limit of 1024"):
        parse_channels("1-999999999")


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([4], "no channel 5 .* 1 to 4"),
        ([1, 1], "picked twice"),
        ([-1], "indices from 0"),
        ("1-2", "indices from 0"),
        ([], "indices from 0"),
    ],
)
def test_channel_refusals(saved, audio, channels, message):
    with pytest.raises(ValueError, match=message):
        open_recording(saved(audio), channels=channels)


def test_published_recordings(data):
    names = [
        *(f"formats/wav/rect_{n}" for n in ("16bit", "24bit", "24bit_bext", "24bit_rf64", "32bit")),
        "formats/wav/noise_24bit_uneven_data_chunk_size",
        *(f"respeaker4/{count}_take{n}" for count in ("one", "two", "three") for n in (1, 2)),
        "sphere110/four_loudspeakers",
    ]
    for path in (data / f"{name}.wav" for name in names):
        audio, rate = load_recording(path)
        with warnings.catch_warnings(action="ignore"):
            expected_rate, expected = wavfile.read(path)
        scale = 1 if expected.dtype.kind == "f" else -float(np.iinfo(expected.dtype).min)
        np.testing.assert_allclose(audio, expected.reshape(audio.shape) / scale, atol=1e-7)
        assert rate == expected_rate
    audio, rate = load_recording(data / "airfoil56/example_data.h5")
    assert (audio.shape, rate) == ((25600, 56), 51200)
    with pytest.raises(ValueError, match="SOFA file, not a recording"):
        open_recording(data / "akg5/responses.sofa")


@pytest.mark.parametrize(
    ("names", "order"), [("FLU FRD BLD BRU", [0, 1, 2, 3]), ("left right centre", [2, 0, 1])]
)
def test_a_folder_of_named_files_has_its_order_told(tmp_path, names, order):
    audio = np.random.default_rng(0).uniform(-0.5, 0.5, (50, len(order))).astype(np.float32)
    for name, channel in zip(names.split(), audio.T, strict=True):
        soundfile.write(tmp_path / f"take3_{name}.wav", channel, 8000, "FLOAT")
    with pytest.warns(UserWarning, match=f"taken as take3_{names.split()[order[0]]}.wav"):
        np.testing.assert_array_equal(load_recording(tmp_path)[0], audio[:, order])
