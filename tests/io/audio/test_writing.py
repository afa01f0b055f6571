import os
import signal
import stat
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from jaxbeam.io.atomic import atomic_path, refuse_overwriting
from jaxbeam.io.audio import writing
from jaxbeam.io.audio.recordings import open_recording
from jaxbeam.io.audio.writing import audio_writer, save_recording


@pytest.fixture
def earlier(tmp_path):
    """An earlier output, which the test must leave whole and alone in its folder."""
    path = tmp_path / "out.wav"
    path.write_bytes(b"earlier")
    yield path
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == b"earlier"


@contextmanager
def room_for(size):
    """Writes past `size` bytes fail, as on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_float_is_never_rescaled_nor_labelled_as_loudspeakers(tmp_path, rng):
    audio = 5 * rng.normal(size=(1000, 4))
    with audio_writer(tmp_path / "a.wav", 48000, 4, 1000) as write:
        for block in (audio[:1], audio[1:1], np.asfortranarray(audio[1:])):
            write(block)
    rate, saved = wavfile.read(tmp_path / "a.wav")
    np.testing.assert_array_equal(saved, audio.astype(np.float32), strict=True)
    assert rate == 48000
    # Only the extensible format has a channel mask.
    assert soundfile.info(tmp_path / "a.wav").format == "WAV"


@pytest.mark.parametrize(
    ("name", "subtype", "bits"),
    [
        ("a.wav", "pcm16", 16),
        ("a.wav", "pcm24", 24),
        ("a.flac", "pcm16", 16),
        ("a.FLAC", "float", 24),
    ],
)
def test_integers_round_to_the_nearest_step(tmp_path, rng, name, subtype, bits):
    audio = np.vstack([rng.uniform(-0.99, 0.99, (1000, 3)), [1, -1, 0]])
    save_recording(tmp_path / name, audio, 44100, subtype=subtype)
    saved, step = soundfile.read(tmp_path / name)[0], 2.0 ** (1 - bits)
    assert soundfile.info(tmp_path / name).subtype == f"PCM_{bits}"
    np.testing.assert_allclose(saved[:-1], audio[:-1], atol=step / 2, rtol=0)
    np.testing.assert_array_equal(saved[-1], [1 - step, -1, 0])


def test_rf64_past_4_gib(tmp_path):
    samples, path = 2**28 + 5, tmp_path / "long.wav"
    assert writing.wav_header(48000, 4, 2**28 - 5, 32).startswith(b"RIFF")
    last = np.array([0.1, 0.2, 0.3, 0.4], "<f4")
    with path.open("wb") as sparse:
        sparse.write(writing.wav_header(48000, 4, samples, 32))
        sparse.seek(16 * (samples - 1), os.SEEK_CUR)
        sparse.write(last.tobytes())
    assert soundfile.info(path).format == "RF64"
    assert open_recording(path).samples == samples
    np.testing.assert_array_equal(soundfile.read(path, start=-1, dtype="float32")[0], [last])
    path.unlink()


@pytest.mark.parametrize(
    ("value", "subtype", "message"),
    [
        (np.nan, "float", "channel 2 is nan at 0.500 s"),
        (1e39, "float", "not finite in 32 bits"),
        (np.inf, "pcm24", "not finite"),
        (-1.01, "pcm16", "16-bit samples would clip"),
    ],
)
def test_bad_samples_leave_the_earlier_file(earlier, value, subtype, message):
    audio = np.zeros((100, 2))
    audio[50, 1] = value
    with pytest.raises(ValueError, match=message):
        save_recording(earlier, audio, 100, subtype=subtype)


@pytest.mark.parametrize(
    ("name", "audio", "rate", "message"),
    [
        ("a.mp3", np.zeros((9, 2)), 8000, r"end the name in \.wav or \.flac"),
        ("a.flac", np.zeros((9, 9)), 8000, "at most 8 channels"),
        ("a.wav", np.zeros((2, 1025)), 8000, "the limit is 1024"),
        ("a.wav", np.zeros(9), 8000, r"audio\[:, None\]"),
        ("a.wav", np.zeros((0, 2)), 8000, "no samples"),
        ("a.wav", np.zeros((9, 2), complex), 8000, "real floating-point"),
        ("a.wav", np.zeros((9, 2)), 8000.5, "whole number of hertz"),
    ],
)
def test_what_a_file_cannot_hold(earlier, name, audio, rate, message):
    with pytest.raises(ValueError, match=message):
        save_recording(earlier.with_name(name), audio, rate)


def test_too_few_samples(earlier):
    with (
        pytest.raises(ValueError, match="opened for 10 samples but given 9"),
        audio_writer(earlier, 8000, 1, 10) as write,
    ):
        write(np.zeros((9, 1)))


def test_an_interrupt(earlier):
    with pytest.raises(KeyboardInterrupt), audio_writer(earlier, 8000, 1, 10) as write:
        write(np.zeros((5, 1)))
        raise KeyboardInterrupt


@pytest.mark.parametrize("name", ["out.wav", "out.flac"])
@pytest.mark.parametrize("shortfall", [1, 100_000])
def test_a_full_disk(earlier, rng, name, shortfall):
    audio, whole = rng.uniform(-1, 1, (30_000, 2)), earlier.with_name("whole" + name)
    save_recording(whole, audio, 8000)
    size = whole.stat().st_size
    whole.unlink()
    with pytest.raises(OSError, match="Free some space"), room_for(size - shortfall):
        save_recording(earlier.with_name(name), audio, 8000)


def test_more_than_the_disk_holds_is_refused_at_once(earlier):
    with pytest.raises(OSError, match="disk is full"), audio_writer(earlier, 8000, 1024, 2**50):
        pytest.fail("the writer was opened")


def test_links_and_permissions_survive(tmp_path):
    real, link, fresh, plain = (tmp_path / name for name in ("real", "link", "fresh.npz", "plain"))
    real.touch(0o640)
    plain.touch()
    link.symlink_to(real)
    for path in (link, fresh):
        with atomic_path(path) as temp:
            assert temp.name.endswith(path.suffix)
            temp.write_text("new")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("new", 0o640)
    assert fresh.stat().st_mode == plain.stat().st_mode


def test_a_pipe_is_fed_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with atomic_path(pipe) as temp:
        temp.write_bytes(b"sound")
    assert os.read(reader, 9) == b"sound"
    assert pipe.is_fifo()
    os.close(reader)


def test_places_that_cannot_be_written(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        save_recording(tmp_path / "missing" / "a.wav", np.zeros((1, 1)), 8000)
    with pytest.raises(IsADirectoryError, match="is a folder"), atomic_path(tmp_path):
        pytest.fail("a folder was accepted")


def test_an_output_may_be_no_input_and_no_other_output(tmp_path):
    source, soft, hard, new = (tmp_path / name for name in ("in", "soft", "hard", "new"))
    source.touch()
    soft.symlink_to(source)
    hard.hardlink_to(source)
    refuse_overwriting([new, None], [source, "em32", None])
    for output in (source, soft, hard):
        with pytest.raises(ValueError, match="is the input"):
            refuse_overwriting([output], [source])
    with pytest.raises(ValueError, match="are the same file"):
        refuse_overwriting([new, tmp_path / ".." / tmp_path.name / "new"], [])
