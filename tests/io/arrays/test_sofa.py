import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from jaxbeam.calibration.arrivals import common_delay
from jaxbeam.calibration.measured import measured_microphones
from jaxbeam.field.kernel import response
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.sofa import is_pair_of_ears, read_sofa
from jaxbeam.special.fitting import area_weights
from jaxbeam.special.sphere import quadrature, unit_vectors

RATE, TAPS, FLIGHT = 16000, 128, 40.3
AZIMUTH, ELEVATION = (a.ravel() for a in np.meshgrid(range(0, 360, 30), range(-75, 90, 30)))
SPHERICAL = np.column_stack([AZIMUTH, ELEVATION, np.full(72, 2.0)])
DIRECTIONS = unit_vectors(AZIMUTH, ELEVATION)
POSITIONS = np.array([[0.1, 0.2, 0], [-0.15, 0, 0.1]])
FACING = np.array([[0, 1.0, 0], [0.6, 0, 0.8]])
TRIED_HZ = np.array([210.0, 1333.0, 3777.0])
TRIED = unit_vectors([17, 100, 222, 301], [5, -40, 62, 0])


def gains(directions):
    return 0.7 + 0.3 * directions @ FACING.T


def arrivals(directions):
    """In samples, (Q, N): a microphone nearer the source hears it sooner."""
    return FLIGHT - directions @ POSITIONS.T / 343 * RATE


def pulses(times):
    lag = np.arange(TAPS) - times[..., None]
    return gains(DIRECTIONS)[..., None] * 0.8 * np.sinc(0.8 * lag) * np.exp(-((lag / 9) ** 2))


def write(path, attributes=(), **changes):
    """Two spaced subcardioids. A value is an array, or (array, type, units), or None to omit it."""
    variables = {
        "SourcePosition": (SPHERICAL, "spherical", "degree, degree, metre"),
        "ReceiverPosition": (POSITIONS[..., None], "cartesian", "meter"),
        "Data_IR": pulses(arrivals(DIRECTIONS)),
        "Data_SamplingRate": [RATE],
    } | changes
    with h5py.File(path, "w") as file:
        file.attrs.update({"SOFAConventions": "GeneralFIR"} | dict(attributes))
        for name, value in variables.items():
            if isinstance(value, tuple):
                file[name] = value[0]
                file[name].attrs.update(Type=value[1], Units=value[2])
            elif value is not None:
                file[name.replace("_", ".")] = value
    return path


def assert_is_the_model(mics, sound_speed=343.0):
    k = 2 * np.pi * TRIED_HZ / 343
    expected = gains(TRIED).T * np.exp(-1j * k[:, None, None] * (POSITIONS @ TRIED.T))
    np.testing.assert_allclose(response(mics, k * 343 / sound_speed, TRIED), expected, atol=0.01)


def as_spectra(frequencies):
    delays = arrivals(DIRECTIONS)[..., None] / RATE
    spectra = gains(DIRECTIONS)[..., None] * np.exp(-2j * np.pi * frequencies * delays)
    return {"Data_IR": None, "Data_Real": spectra.real, "Data_Imag": spectra.imag, "N": frequencies}


def turning_listener():
    """A fixed loudspeaker, and a listener away from the origin who turns to every direction."""
    turns = [Rotation.align_vectors([[0, 1, 0]], [u])[0].as_matrix() for u in DIRECTIONS]
    return {
        "SourcePosition": ([[1, 4, 1]], "cartesian", "metre"),
        "ListenerPosition": ([[1, 2, 1]], "cartesian", "metre"),
        "ListenerView": (np.array(turns)[:, :, 0], "cartesian", "metre"),
        "ListenerUp": np.array(turns)[:, :, 2],
    }


def facing(azimuth, up, elevation=0):
    """A listener whose View is spherical."""
    turn = Rotation.from_euler("ZY", [azimuth, -elevation], degrees=True)
    return {
        "SourcePosition": (turn.apply(2 * DIRECTIONS), "cartesian", "metre"),
        "ListenerView": ([[azimuth, elevation, 1]], "spherical", "degree, degree, metre"),
        "ListenerUp": up,
    }


def as_emitters(count, axes=(0, 2, 3, 1), **changes):
    """`count` measurements with 72 / `count` emitters each, about a source at the listener."""
    places = SPHERICAL.reshape(count, -1, 3).transpose(1, 2, 0)
    return {
        "SourcePosition": ([[0, 0, 0]], "spherical", "degree, degree, metre"),
        "EmitterPosition": (places, "spherical", "degree, degree, metre"),
        "Data_IR": pulses(np.full((72, 2), 25.0)).reshape(count, -1, 2, TAPS).transpose(axes),
        "Data_Delay": arrivals(DIRECTIONS).reshape(count, -1, 2).mT,
    } | changes


def spectra_of_emitters():
    stored = as_spectra(np.arange(65) * 125.0)
    parts = {name: stored[name].transpose(1, 2, 0)[None] for name in ("Data_Real", "Data_Imag")}
    return as_emitters(1, Data_Delay=None) | stored | parts


def turned_source():
    """Emitters are in the source's own axes, and it faces left."""
    local = (2 * DIRECTIONS - [0, 0, 1]) @ Rotation.from_euler("z", 90, degrees=True).as_matrix()
    places = {"EmitterPosition": local, "SourcePosition": [[0, 0, 1]], "SourceView": [[0, 1, 0]]}
    return as_emitters(1, **places)


def simulated(sign, application="Mesh2HRTF"):
    stored = as_spectra(np.arange(1, 65) * 125.0)
    named = {"attributes": {"ApplicationName": application}}
    return stored | named | {"Data_Imag": sign * stored["Data_Imag"]}


FORMS = {
    "view spherical, up default": lambda: facing(0, [[0, 0, 1]]),
    "view spherical and raised, up default": lambda: facing(130, [[0, 0, 1]], 20),
    "view spherical, up spherical": lambda: facing(90, [[0, 90, 1]]),
    "view spherical, up cartesian": lambda: facing(90, ([[0, 0, 1]], "cartesian", "metre")),
    "view at the zenith": lambda: facing(180, [[0, 0, 1]], 90),
    "view cartesian, up spherical": lambda: {"ListenerUp": [[0, 90, 1]]},
    "emitters": lambda: as_emitters(1),
    "emitters on a moving arc": lambda: as_emitters(6),
    "emitters before samples": lambda: as_emitters(
        1, (0, 2, 1, 3), attributes={"DataType": "FIRE"}
    ),
    "emitters' spectra": spectra_of_emitters,
    "emitters of a turned source": turned_source,
    "Mesh2HRTF's spectra": lambda: simulated(-1),
    "Mesh2HRTF's impulse responses": lambda: {"attributes": {"ApplicationName": "Mesh2HRTF"}},
    "spectra of Mesh2HRTF's impulse responses": lambda: simulated(1),
    "plain": lambda: {},
    "cartesian": lambda: {"SourcePosition": (1500 * DIRECTIONS, "cartesian", "millimetre")},
    "radians": lambda: {
        "SourcePosition": (SPHERICAL * [np.pi / 180, np.pi / 180, 1], "spherical", "radian")
    },
    "delay apart": lambda: {
        "Data_IR": pulses(np.full((72, 2), 25.0)),
        "Data_Delay": arrivals(DIRECTIONS) + 100,
    },
    "delay by receiver": lambda: {
        "Data_IR": pulses(arrivals(DIRECTIONS) - [0, 7.5]),
        "Data_Delay": [[0, 7.5]],
    },
    "spectra": lambda: as_spectra(np.arange(65) * 125.0),
    "spectra, uneven": lambda: as_spectra(np.geomspace(100, 8000, 60)),
    "turning listener": turning_listener,
    "receivers exchanged": lambda: {"ReceiverPosition": POSITIONS[::-1]},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_real_delays_give_the_model_without_the_time_of_flight(tmp_path, form):
    mics = load_array(write(tmp_path / "a.sofa", **FORMS[form]()))
    np.testing.assert_array_equal(mics.positions, POSITIONS)
    assert_is_the_model(mics)


def test_an_up_that_could_be_read_either_way_is_named(tmp_path):
    with pytest.warns(UserWarning, match="ListenerUp is taken as cartesian"):
        assert_is_the_model(load_array(write(tmp_path / "a.sofa", **facing(90, [[0, 0, 1]]))))


def test_other_spectra_that_run_backward_stay_but_draw_a_warning(tmp_path):
    stored = simulated(-1, "Another solver")
    with pytest.warns(UserWarning, match="other sign of time"):
        measured = read_sofa(write(tmp_path / "a.sofa", **stored))
    np.testing.assert_array_equal(measured.spectra.imag, -stored["Data_Imag"].T)


@pytest.mark.parametrize("convention", ["FreeFieldHRIR", "GeneralFIR-E"])
def test_emitters_as_sofar_writes_them(tmp_path, convention):
    import sofar

    sofa, stored = sofar.Sofa(convention), as_emitters(1)
    sofa.SourcePosition, sofa.ReceiverPosition = [0, 0, 0], POSITIONS
    sofa.EmitterPosition, sofa.EmitterPosition_Type = SPHERICAL, "spherical"
    sofa.EmitterPosition_Units, sofa.Data_SamplingRate = "degree, degree, metre", RATE
    sofa.Data_IR, sofa.Data_Delay = stored["Data_IR"], stored["Data_Delay"]
    sofar.write_sofa(tmp_path / "a.sofa", sofa)
    assert_is_the_model(load_array(tmp_path / "a.sofa"))


def test_a_file_that_sofar_wrote(tmp_path):
    import sofar

    sofa = sofar.Sofa("SimpleFreeFieldHRIR")
    sofa.SourcePosition, sofa.ReceiverPosition = SPHERICAL, POSITIONS
    sofa.Data_IR, sofa.Data_SamplingRate = pulses(arrivals(DIRECTIONS)), RATE
    sofar.write_sofa(tmp_path / "a.sofa", sofa)
    assert_is_the_model(load_array(tmp_path / "a.sofa"))
    assert is_pair_of_ears(tmp_path / "a.sofa")
    assert not is_pair_of_ears(write(tmp_path / "b.sofa"))
    assert not is_pair_of_ears("em32")


def test_the_record_keeps_the_delay_in_the_librarys_sign(tmp_path):
    measured = read_sofa(write(tmp_path / "a.sofa"))
    late = np.exp(2j * np.pi * measured.frequencies[10] * arrivals(DIRECTIONS) / RATE)
    np.testing.assert_allclose(measured.spectra[10], (gains(DIRECTIONS) * late).T, atol=1e-4)
    assert (measured.rate, measured.convention, measured.ears) == (RATE, "GeneralFIR", False)
    assert common_delay(measured, POSITIONS) * RATE == pytest.approx(FLIGHT, abs=0.002)


def test_sound_speed_sets_the_wavenumbers(tmp_path):
    path = write(tmp_path / "a.sofa", ReceiverPosition=POSITIONS * 360 / 343)
    assert_is_the_model(load_array(path, sound_speed=360.0), 360.0)


def test_placeholder_positions_are_estimated(tmp_path):
    with pytest.warns(UserWarning, match="ReceiverPosition does not match"):
        mics = load_array(write(tmp_path / "a.sofa", ReceiverPosition=np.zeros((2, 3))))
    np.testing.assert_allclose(mics.positions, POSITIONS, atol=0.002)
    assert_is_the_model(mics)


def test_the_far_shell_is_kept(tmp_path):
    far = pulses(arrivals(DIRECTIONS))
    sources = np.vstack([0.5 * DIRECTIONS, 2 * DIRECTIONS])
    path = write(tmp_path / "a.sofa", SourcePosition=sources, Data_IR=np.vstack([4 * far, far]))
    with pytest.warns(UserWarning, match="using the 72 measurements at 2 m"):
        assert_is_the_model(load_array(path))


def test_one_ring_fits_the_ring_and_stays_bounded(tmp_path):
    measured = read_sofa(write(tmp_path / "a.sofa"))
    ring = ELEVATION == 15
    part = measured._replace(directions=DIRECTIONS[ring], spectra=measured.spectra[..., ring])
    with pytest.warns(UserWarning, match="elevations run from 15° to 15°"):
        mics = measured_microphones(part)
    between = unit_vectors(AZIMUTH[ring] + 15, 15)
    expected = gains(between).T * np.exp(-20j * POSITIONS @ between.T)
    np.testing.assert_allclose(response(mics, 20.0, between), expected, atol=0.01)
    assert abs(response(mics, 20.0, DIRECTIONS)).max() < 1.25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Data_IR": np.full((72, 2, 8), np.nan)}, "Data.IR has missing, NaN"),
        ({"Data_IR": np.zeros((72, 2, 8))}, "every response is zero"),
        ({"Data_IR": np.ones((72, 2, 8, 3))}, "not one response for each direction"),
        ({"Data_IR": None, "Data_SOS": np.ones((72, 2, 6))}, "convert it to GeneralFIR"),
        ({"Data_IR": np.ones((1, 1025, 2))}, "the limit is 1024"),
        ({"Data_Delay": [[1e9, 0]]}, "the limit is 134217728"),
        ({"Data_Delay": np.zeros(5)}, "Data.Delay has shape"),
        ({"Data_SamplingRate": [0]}, "not one positive rate"),
        ({"SourcePosition": None}, "no SourcePosition"),
        ({"SourcePosition": DIRECTIONS[:5]}, r"where \(72, 3\) is due"),
        ({"SourcePosition": np.zeros((72, 3))}, "stands at the listener"),
        ({"SourcePosition": [[1, 0, 0]]}, "only 1 direction"),
        ({"SourcePosition": (SPHERICAL + np.array([0, 90, 0]), "spherical", "")}, "colatitudes"),
        ({"ListenerView": [[0, 0, 1]]}, "zero or parallel"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        load_array(write(tmp_path / "a.sofa", **changes))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("akg5/as_published.sofa", "labelled as degrees.*radians and colatitudes"),
        ("formats/sofa/GeneralFIR.sofa", "only 1 direction"),
        ("formats/sofa/GeneralTF.sofa", r"frequencies \(N\) run from 0 to 0 Hz"),
        ("airfoil56/example_data.h5", "acoular recording, not an array"),
    ],
)
def test_published_files_that_cannot_serve(data, name, message):
    with pytest.raises(ValueError, match=message):
        load_array(data / name)


@pytest.mark.filterwarnings("ignore:.*no measurement near")
@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("eigenmike32/responses.sofa", [-22, -31, -29, -25, -18, -16, -11]),
        ("kemar/mit_kemar_normal_pinna.sofa", [-42, -36, -34, -29, -22, -21, -17]),
    ],
)
def test_error_at_directions_left_out(data, name, limits):
    """Prints the manual's table under `pytest -s`."""
    whole = read_sofa(data / name)
    weights = area_weights(whole.directions)
    wanted = np.array([250, 1000, 2000, 4000, 8000, 12000, 16000])
    bins = abs(whole.frequencies - wanted[:, None]).argmin(axis=1)
    hertz = whole.frequencies[bins]
    out = np.random.default_rng(0).permutation(len(weights)) < len(weights) // 10
    part = whole._replace(directions=whole.directions[~out], spectra=whole.spectra[..., ~out])
    mics = measured_microphones(part)
    early = np.exp(-2j * np.pi * hertz * common_delay(part, mics.positions))
    truth = whole.spectra[bins] * early[:, None, None]
    miss = abs(response(mics, 2 * np.pi * hertz / 343, whole.directions) - truth) ** 2
    fitted, unseen = (
        10 * np.log10((miss @ share).sum(axis=1) / (abs(truth) ** 2 @ share).sum(axis=1))
        for share in (weights * ~out, weights * out)
    )
    band = whole.spectra[(whole.frequencies >= 100) & (whole.frequencies <= 10000)]
    level = 10 * np.log10(np.mean(abs(band) ** 2 @ weights) / weights.sum())
    print(f"\n{name}, level {level:.1f}, at {np.round(hertz)} Hz")
    print(f"fitted {np.round(fitted)}\nleft out {np.round(unseen)}")
    np.testing.assert_array_less(unseen, limits)


def test_studio_patterns(data):
    mics = load_array(data / "akg5/responses.sofa")
    front, back = np.asarray(response(mics, 2 * np.pi * 1000 / 343, [[1, 0, 0], [-1, 0, 0]])).T
    # The capsules stand a little off the turntable's axis, which turns the ratio's phase.
    rear = abs(back / front) * np.sign((back / front).real)
    np.testing.assert_allclose((1 + rear) / 2, [0.48, 0.93, 0.5, 0.35, 0], atol=0.08)


@pytest.mark.parametrize(
    "name",
    [
        "MIT_KEMAR_normal_pinna.old",
        "CIPIC_subject_003_hrir_final",
        "CIPIC_subject_003_hrir_final_itdInDelayField",
    ],
)
def test_old_ears_hear_the_left_first_and_stay_bounded(data, name):
    path = data / "formats/sofa" / f"{name}.sofa"
    with pytest.warns(UserWarning, match="no measurement near 1.% of the sphere"):
        ears = load_array(path)
    np.testing.assert_array_equal(ears.positions[:, 1], [0.09, -0.09])
    measured = read_sofa(path)
    bins = abs(measured.frequencies - np.array([[500], [4000], [16000]])).argmin(axis=1)
    hertz = measured.frequencies[bins]
    directions = np.vstack([[0, 1, 0], quadrature(3, 40)[0]])
    heard = np.asarray(response(ears, 2 * np.pi * hertz / 343, directions))
    lag = np.angle(heard[0, 1, 0] / heard[0, 0, 0]) / (2 * np.pi * hertz[0])
    assert 0.65e-3 < lag < 0.95e-3
    assert abs(heard[1, 0, 0]) > 1.5 * abs(heard[1, 1, 0])
    assert (abs(heard).max(axis=(1, 2)) < 2.2 * abs(measured.spectra[bins]).max(axis=(1, 2))).all()
