import numpy as np
import pytest
import soundfile

from tests.reference import delayed_recording, error_db, tones

RATE, SAMPLES = 16000, 6000
POSITIONS = np.random.default_rng(5).uniform(-0.15, 0.15, (16, 3))
TOWARD = np.array([0.8, -0.48, 0.36])


def heard_at(points, source):
    """A point source's sound, by real delays and spreading."""
    distances = np.linalg.norm(np.asarray(points) - source, axis=1)
    times = np.arange(SAMPLES)[:, None] / RATE - distances / 343
    return tones(times, 60, 7000) / distances


@pytest.fixture
def beam(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("array.csv", POSITIONS, delimiter=",", header="x,y,z", comments="")

    def call(audio, *more):
        soundfile.write("in.wav", audio, RATE, "FLOAT")
        result = command("beam", "in.wav", "--array", "array.csv", "-o", "out.wav", *more)
        if not result.status:
            result.audio = soundfile.read("out.wav", always_2d=True)[0][500:-500]
        return result

    return call


def typed(point):
    return ",".join(map(str, point))


@pytest.mark.parametrize(
    ("distance", "at"), [(0.35, [0, 0, 0]), (0.6, [-0.05, 0.02, 0]), (1, [0, 0, 0])]
)
def test_a_focus_gives_what_an_omni_would_hear(beam, distance, at):
    source = distance * TOWARD
    result = beam(heard_at(POSITIONS, source), "--focus", typed(source), "--at", typed(at))
    assert error_db(result.audio, heard_at([at], source)[500:-500]) < -40


def test_looks_and_foci_come_out_in_the_order_typed(beam):
    source = -0.35 * TOWARD
    focus, other = ("--focus", typed(source)), "--focus=0,1,0"
    result = beam(heard_at(POSITIONS, source), other, "--look", "0", *focus, "--look=90")
    errors = [error_db(x, heard_at([[0, 0, 0]], source)[500:-500, 0]) for x in result.audio.T]
    assert np.array_equal(np.less(errors, -10), [False, False, True, False])


@pytest.mark.slow
def test_an_adaptive_focus_silences_another_source_and_spares_its_own(beam):
    source, other = 0.6 * TOWARD, np.array([0, 1.0, 0])
    noise = 1e-3 * np.random.default_rng(0).normal(size=(SAMPLES, 16))
    audio = heard_at(POSITIONS, source) + noise
    audio += 2 * delayed_recording(POSITIONS, other, RATE, SAMPLES, low=400, high=5000)
    wanted = heard_at([[0, 0, 0]], source)[500:-500]
    fixed, adaptive = (
        error_db(beam(audio, "--focus", typed(source + 0.005), *more).audio, wanted)
        for more in ([], ["--adaptive"])
    )
    assert adaptive < fixed - 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Say where to aim"),
        (["--focus", "1,0"], "--focus takes X,Y,Z in metres"),
        (["--focus", typed(POSITIONS[4])], "lies on microphone 5"),
        (["--focus", "0,0,0"], "is the listening point itself"),
    ],
)
def test_a_bad_focus_is_refused_by_name(beam, arguments, message):
    result = beam(heard_at(POSITIONS, TOWARD), *arguments)
    assert (result.status, message in result.err) == (1, True)
