"""Files as arecord, ffmpeg, GStreamer, MATLAB and careless writers make them."""

import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from jaxbeam.io.audio.recordings import load_recording, marked_as, open_recording
from jaxbeam.io.audio.writing import save_recording

pytestmark = pytest.mark.filterwarnings("error")

FIXTURES = Path(__file__).parent / "fixtures"
RATE = 16000
PLAIN_GUID = bytes.fromhex("00001000800000aa00389b71")
B_FORMAT_GUID = bytes.fromhex("2107d3118644c8c1ca000000")
WAVE64_GUID = bytes.fromhex("f3acd3118cd100c04f8edb8a")


def tones(channels=4, samples=2000):
    return 0.25 * np.sin(np.outer(np.arange(samples), np.arange(1, channels + 1)) * np.pi / 40)


def steps(bits, channels=4):
    return np.rint(tones(channels) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


def layout(samples, bits=None, guid=None):
    """The body of a `fmt ` chunk; with a `guid`, an extensible one."""
    tag, frame = 3 if samples.dtype.kind == "f" else 1, samples[0].nbytes
    fields = struct.pack("<HIIH", samples.shape[1], RATE, RATE * frame, frame)
    whole = 8 * samples.itemsize
    if guid is None:
        return struct.pack("<H", tag) + fields + struct.pack("<H", bits or whole)
    return b"\xfe\xff" + fields + struct.pack("<HHHII", whole, 22, bits or whole, 0, tag) + guid


def wav(samples, *, size=None, before=b"", after=b"", **form):
    """The bytes of a WAV whose header states `size` bytes of audio."""
    size = samples.nbytes if size is None else size
    head = b"WAVE" + chunk(b"fmt ", layout(samples, **form)) + before + b"data"
    whole, stated = (struct.pack("<I", min(n, 2**32 - 1)) for n in (len(head) + 4 + size, size))
    return b"RIFF" + whole + head + stated + samples.tobytes() + after


@pytest.fixture
def saved(tmp_path):
    def save(contents, name="take.wav"):
        (tmp_path / name).write_bytes(contents)
        return tmp_path / name

    return save


def assert_is_tones(path, channels=4, samples=2000, tolerance=2e-5):
    recording = open_recording(path)
    audio = np.concatenate(list(recording.blocks(700)))
    assert (audio.shape, audio.dtype, recording.rate) == ((samples, channels), np.float32, RATE)
    np.testing.assert_allclose(audio, tones(channels, samples), atol=tolerance)


@pytest.mark.parametrize("is_piped", [False, True])
@pytest.mark.parametrize(("kind", "channels"), [("<f4", 4), ("<f8", 3)])
def test_wave64_floats_under_an_extensible_header(saved, kind, channels, is_piped):
    samples = tones(channels).astype(kind)
    size = 2**63 - 1 if is_piped else 24 + samples.nbytes
    body = b"fmt " + WAVE64_GUID + struct.pack("<Q", 64) + layout(samples, guid=PLAIN_GUID)
    body += b"data" + WAVE64_GUID + struct.pack("<Q", size) + samples.tobytes()
    head = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000") + struct.pack("<Q", 40 + len(body))
    assert_is_tones(saved(head + b"wave" + WAVE64_GUID + body), channels)


@pytest.mark.parametrize("guid", [None, PLAIN_GUID], ids=["plain", "extensible"])
@pytest.mark.parametrize(
    "words",
    [steps(24), steps(24) & 0xFFFFFF, steps(24) << 8, steps(24, 7)],
    ids=["sign above", "zero above", "at the top", "seven channels"],
)
def test_24_bits_in_four_bytes(saved, words, guid):
    assert_is_tones(saved(wav(words, bits=24, guid=guid)), words.shape[1], tolerance=1e-7)


def test_24_bits_from_a_16_bit_converter_and_after_silence(saved):
    assert_is_tones(saved(wav(steps(16).astype("<i4") << 8, bits=24)))
    words = np.concatenate([np.zeros((2**17, 4), "<i4"), steps(24) << 8])
    np.testing.assert_allclose(
        load_recording(saved(wav(words, bits=24)))[0][2**17 :], tones(), atol=1e-7
    )
    with pytest.raises(ValueError, match="states 24 bits in four bytes"):
        open_recording(saved(wav(steps(32), bits=24)))


@pytest.mark.parametrize(
    "after", [b"", chunk(b"LIST", b"INFO" + chunk(b"ICMT", b"take" * 20)), wav(steps(16))[:44]]
)
@pytest.mark.parametrize("size", [0x7FFF0000, 0x7FFFFFFF - 36, 2**31, 16008, 16036, 16044])
def test_sizes_that_a_pipe_or_a_careless_writer_left(saved, size, after):
    assert_is_tones(saved(wav(steps(16), size=size, after=after)))


def test_an_unfinished_header_is_read_with_a_warning(saved):
    with pytest.warns(UserWarning, match="unfinished header"):
        assert_is_tones(saved(wav(steps(16), size=0)))
    with pytest.warns(UserWarning, match="goes on for 1600 bytes"):
        assert_is_tones(saved(wav(steps(16), size=14400)), samples=1800)


@pytest.mark.parametrize("missing", [3, 44, 80, 8000])
def test_a_file_that_is_cut_short_is_still_refused(saved, missing):
    with pytest.raises(ValueError, match="is truncated"):
        open_recording(saved(wav(steps(16))[:-missing]))


def test_a_few_missing_frames_draw_a_warning(saved):
    with pytest.warns(UserWarning, match="ends 24 bytes before"):
        assert_is_tones(saved(wav(steps(16))[:-24]), samples=1997)


@pytest.mark.parametrize(
    ("name", "channels"), [("ffmpeg_6ch.ogg", 6), ("ffmpeg_6ch.opus", 6), ("ffmpeg_8ch.ogg", 8)]
)
def test_surround_order_is_undone(name, channels):
    with pytest.warns(UserWarning, match="channel order .* put back"):
        assert_is_tones(FIXTURES / name, channels, 4000, tolerance=0.05)


def test_channels_that_no_encoder_moved_stay(tmp_path):
    assert_is_tones(FIXTURES / "ffmpeg_discrete.opus", 3, 4000, tolerance=0.1)
    for codec in ("VORBIS", "OPUS"):
        soundfile.write(tmp_path / "a.ogg", tones(3, 4000), RATE, codec)
        with pytest.warns(UserWarning, match="read as stored"):
            assert_is_tones(tmp_path / "a.ogg", 3, 4000, tolerance=0.1)


@pytest.mark.parametrize(
    ("name", "tolerance", "cause"),
    [("32bit.flac", 1e-7, "has 32 bits"), ("ffmpeg_pipe.flac", 4e-5, "does not state its length")],
)
def test_flac_that_libsndfile_cannot_read(saved, monkeypatch, name, tolerance, cause):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "av", None)
        with pytest.raises(ValueError, match=f"{cause}.*pip install av.*flac -d"):
            open_recording(FIXTURES / name)
    pytest.importorskip("av")
    assert_is_tones(FIXTURES / name, tolerance=tolerance)
    with pytest.raises(ValueError, match="truncated"):
        load_recording(saved((FIXTURES / name).read_bytes()[:-500]))


def test_mono_files_that_differ_by_a_little(tmp_path):
    def write(lengths):
        for n, length in enumerate(lengths):
            soundfile.write(tmp_path / f"mic{n + 1}.wav", tones(4, length)[:, n], RATE, "FLOAT")
        return tmp_path

    assert_is_tones(write([2000, 2000, 2001, 2000]))
    with pytest.warns(UserWarning, match=r"mic2.wav has 2000 samples but .*mic1.wav has 2064"):
        assert_is_tones(write([2064, 2000, 2064, 2032]))
    with pytest.raises(ValueError, match=r"mic4.wav has 1500 samples but"):
        open_recording(write([2000, 2000, 2000, 1500]))


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"y": tones(), "Fs": RATE}, {"do_compression": True}),
        ({"fs": float(RATE), "x": tones().T.astype("f4"), "mics": np.ones((4, 3))}, {}),
        ({"t": np.arange(2000.0), "data": steps(16), "sample_rate": RATE, "note": "a"}, {}),
        ({"y": tones(), "fs": float(RATE)}, {"format": "4"}),
    ],
)
def test_matlab_with_a_rate(tmp_path, variables, options):
    scipy.io.savemat(tmp_path / "a.mat", variables, **options)
    assert_is_tones(tmp_path / "a.mat")


def test_matlab_from_libsndfile_and_of_version_7_3(tmp_path):
    for form, subtype in [("MAT5", "PCM_16"), ("MAT4", "DOUBLE")]:
        soundfile.write(tmp_path / "a.mat", tones(), RATE, subtype, format=form)
        assert_is_tones(tmp_path / "a.mat", tolerance=4e-5)
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        for name, value in {"y": tones().T, "fs": [[float(RATE)]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is_tones(tmp_path / "b.mat")


@pytest.mark.parametrize(
    ("variables", "cut", "message"),
    [
        ({"x": tones().T}, 0, "states no sample rate"),
        ({"x": tones(), "fs": 8000, "rate": 16000}, 0, "or several"),
        ({"x": tones(), "y": tones(), "fs": RATE}, 0, "holds x, y where one"),
        ({"x": 1j * tones(), "fs": RATE}, 0, "x is complex"),
        ({"fs": RATE, "x": tones()}, 500, "truncated"),
    ],
)
def test_matlab_refusals(tmp_path, saved, variables, cut, message):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    with pytest.raises(ValueError, match=message):
        load_recording(saved((tmp_path / "a.mat").read_bytes()[: -cut or None], "b.mat"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"guid": PLAIN_GUID}, ""),
        ({"guid": B_FORMAT_GUID}, "fuma"),
        ({"before": chunk(b"bext", b"zTRK1=W\r\nzTRK2=Y\r\nzTRK3=Z\r\nzTRK4=X\r\n")}, "ambix"),
        ({"after": chunk(b"iXML", b"<NAME>W</NAME><NAME>X</NAME><NAME>Y</NAME>")}, "fuma"),
        ({"before": chunk(b"bext", b"Rec Mode=Ambisonics A;")}, "a-format"),
    ],
)
def test_what_a_file_says_that_it_holds(saved, options, expected):
    assert_is_tones(path := saved(wav(steps(16), **options)))
    assert marked_as(open_recording(path)) == expected


@pytest.mark.parametrize("samples", [steps(16), steps(32), (steps(8) + 128).astype("u1")])
def test_integers_are_saved_at_their_full_scale(tmp_path, samples):
    save_recording(tmp_path / "a.wav", samples, RATE)
    assert_is_tones(tmp_path / "a.wav", tolerance=max(2.0 ** (-8 * samples.itemsize), 1e-7))
