import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbeam.field.kernel import response
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.arrays.pattern_files import load_pattern

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.array([[0.04, 0, 0.015], [-0.02, 0.035, -0.015], [0.5, -1.25, 0]])
ROWS = "0.04,0,0.015\n-0.02,0.035,-0.015\n0.5,-1.25,0\n"
PLAIN = "x,y,z\n" + ROWS
MILLIMETRES = "40,0,15\n-20,35,-15\n500,-1250,0\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        ROWS,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\n,,,,\n"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",0,", ",,0,").replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("-", "−"),
        PLAIN.replace("0.015\n", "0.015  # moved, 2 mm\n"),
        EUROPEAN,
        EUROPEAN.replace(";", " "),
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
        "Array 3, 2024, 5\n\n# surveyed twice\n" + PLAIN,
        "My array,,\n" + ROWS,
        "# x is front, y is left and z is up\n" + ROWS,
        "# Z Y X\n0.015 0 0.04\n-0.015 0.035 -0.02\n0 -1.25 0.5\n",
        "# z,y,x\n1.5e-2 0 4E-2\n-.015 +.035 -.02\n0. -1.25 0.5\n",
        'Name,Z,pos_x,Y\n"a, b",0.015,0.04,0\nMic #2,-0.015,-0.02,0.035\n3,0,0.5,-1.25\n',
        "#,x,y,z\n1,0.04,0,0.015\n2,-0.02,0.035,-0.015\n3,0.5,-1.25,0\n",
        ",x,y,z\n0,0.04,0,0.015\n1,-0.02,0.035,-0.015\n2,0.5,-1.25,0\n",
        "1,0.04,0,0.015\n2,-0.02,0.035,-0.015\n3,0.5,-1.25,0\n",
        "Mic 1\t0.04\t0\t0.015\nMic 2\t-0.02\t0.035\t-0.015\nMic 3\t0.5\t-1.25\t0\n",
        'x,y,z,notes\n0.04,0,0.015,"new # 2\n\n# since\n3 May"\n-0.02,0.035,-0.015\n0.5,-1.25,0,\n',
        'name;x;y;z\r\n"a\r\nb";0,04;0;0,015\r\n"1/2"" ";-0,02;0,035;-0,015\r\nc;0,5;-1,25;0\r\n',
        '"x\n(mm)","y\n(mm)","z\n(mm)"\n' + MILLIMETRES,
        '# a 1/2" capsule, "new\n' + PLAIN,
        "x,0.04,-0.02,0.5\ny,0,0.035,-1.25\nz,0.015,-0.015,0\n",
        "mic;1;2;3\nz (mm);15;-15;0\nx (mm);40;-20;500\ny (mm);0;35;-1250\n",
        "Rig 2 of 3\n" + "".join(f"Mic 7 | {row}\n" for row in ROWS.replace(",", "|").split()),
        "Mic 7\t0.04\t0\t0.015\nMic 9\t-0.02\t0.035\t-0.015\nMic 2\t0.5\t-1.25\t0\n",
        "x (mm),y [mm],Z_mm\n" + MILLIMETRES,
        "x (mm) y (mm) z (mm)\n" + MILLIMETRES.replace(",", " "),
        "x/mm,y in mm,z millimetres\n" + MILLIMETRES,
        "x,y,z\nmm,mm,(mm)\n" + MILLIMETRES,
        "x (cm),y (m),z (mm)\n4,0,15\n-2,0.035,-15\n50,-1.25,0\n",
    ],
)
def test_one_table_however_it_is_saved(saved, text):
    mics = load_array(saved(text))
    np.testing.assert_allclose(mics.positions, POINTS, atol=1e-15)
    assert mics.directivity is None


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    text = "Name;Azimuth (°);Elevation (°);Radius (cm)\nVorn – Mitte;90;30;10\nRück;180;0;2,5\n"
    expected = [[0, 0.1 * np.sqrt(0.75), 0.05], [-0.025, 0, 0]]
    np.testing.assert_allclose(load_array(saved(text, encoding)).positions, expected, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y,x\n0.1,0.2\n", [0.2, 0.1, 0]),
        ("0.1 0.2\n", [0.1, 0.2, 0]),
        ("r,az,colatitude\n2,90,60\n", [0, np.sqrt(3), 1]),
        ("r,az (rad),el (rad)\n2,0,1.5708\n", [0, 0, 2]),
        ("radius,azimuth\n2,-90°\n", [0, -2, 0]),
        ("radius,azimuth,z\n2,180,1\n", [-2, 0, 1]),
    ],
)
def test_other_coordinates(saved, text, expected):
    np.testing.assert_allclose(load_array(saved(text)).positions, [expected], atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,nx,ny,nz,pattern\n0.1,0,0,0,2,0,Cardioid\n0,0.1,0,0,0,1,fig-8\n0,0,0,,,,omni\n",
        "0.1,0,0,0,1,0,cardioid\n0,0.1,0,0,0,1,dipole\n0,0,0,0,0,0,omni\n",
        "pattern,x,y,azimuth,elevation\n0.5,0.1,0,90,0\n0,0,0.1,0,90\n1,0,0,,\n",
        "az,r,facing_az,facing_el,pattern\n0,0.1,90,0,cardioid\n90,0.1,0,90,0\n0,0,0,0,omni\n",
    ],
)
def test_facings_and_patterns(saved, text, rng):
    u = rng.normal(size=(5, 3))
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    x, y, z = u.T
    expected = [(1 + y) / 2 * np.exp(-1j * x), z * np.exp(-1j * y), np.ones(5)]
    np.testing.assert_allclose(response(load_array(saved(text)), 10.0, u), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("x,y,z\n", "lists no microphones"),
        ("x,y,z\n0,0,0\n0,NaN,0\n", "line 3: y is 'NaN'"),
        ("x,y,z\n0,0,1e999\n", "line 2: z is '1e999'"),
        ("x,y,z\n0,0,0\n0.1,0.2\n", "line 3: z is missing"),
        ("x,y,z\n#DIV/0!,0,0\n0,0,1\n", "line 2: x is '#DIV/0!'"),
        ("#N/A,0,0\n0.5,0,1\n", "line 1: x is '#N/A'"),
        ("0.1,O.2,O.3\n0,0,1\n", "neither numbers nor a known header"),
        ("0.1,0.2,nan\n0,0,nan\n", "'nan' is not a finite number"),
        ("a,b,c\n" + ROWS, "neither numbers nor a known header"),
        ("x,y,z\n0,1,0,2,0,3\n", "decimal commas, separate by semicolons"),
        ("0,1,0,2,0,3\n", "6 columns of numbers and no header"),
        ("1,0.1,0\n2,0,0.1\n3,0,0\n", "may be x or may count"),
        ("x;y;z\n0,5;1.250;0\n", "decimal or thousands"),
        ('x (mm),y (mm)\n500,"1,250"\n', "decimal or thousands"),
        ('x,y,notes\n0,0,"new\n0,1,\n1,0,\n', "line 2: a quote opens here"),
        ('x,y,notes\n0,0,new\n0,1,"\n1,0,"\n', "line 3: a quote opens here"),
        ('x,y,notes\n0,0,"a\nb"\n0,,\n', "line 4: y is missing"),
        ("x,y,X\n0,0,0\n", "two columns for x"),
        ("x,z\n0,0\n", "give no position"),
        ("x (mm),y,z\n" + MILLIMETRES, "x is in mm but [yz] has no unit"),
        ("x (yd),y (yd)\n1,2\n", "'yd', which is not a unit"),
        ("r,theta,phi\n1,20,30\n", "theta and phi mean different angles"),
        ("# azimuth and elevation of each capsule\n10,20,1\n", "speaks of angles"),
        ("azimuth,elevation\n10,20\n", "add a radius column"),
        ("az,el,r\n0,0,1\n10,120,1\n", "line 3: elevation 120 is outside -90 to 90"),
        ("az,el,r\n0.785,0.615,1\n2.356,0,1\n", "look like radians"),
        ("az,el,r,pattern\n45,35,0.02,cardioid\n", "facing_azimuth,facing_elevation"),
        ("x,y,z,pattern\n0,0,0,cardioid\n", "needs a facing"),
        ("x,y,nx,ny,pattern\n0,0,0,0,cardioid\n", "cannot face 0,0,0"),
        ("x,y,nx,ny,az,pattern\n0,0,1,0,90,cardioid\n", "the two disagree"),
        ("x,y,az,pattern\n0,0,0,shotgun\n", "line 2: Unknown pattern 'shotgun'"),
        ("x,y,az,pattern\n0,0,0,8\n", "8 is no omni share"),
        ("PK\3\4", "save the table as CSV"),
        pytest.param("x,y\n" + "0,0\n" * 1025, "the limit is 1024", id="too many"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(ValueError, match=message):
        load_array(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MILLIMETRES, "look like millimetres"),
        ("x,y,z\n2,2,0\n-2,2,0\n-2,-2,0\n2,-2,0\n", "look like centimetres"),
        ("0 0\n0.8 0\n1.6 0\n", "look like centimetres"),
        ("radius,azimuth\n" + "".join(f"1.5,{n}\n" for n in range(0, 360, 45)), "like centimetres"),
        ("Positions in cm\n" + PLAIN, "mentions cm"),
        ("x,y,depth\n0,0,1\n", "ignoring the column 'depth'"),
        ("x,y,azimuth\n0,0,90\n", "facings but no pattern"),
        ("channel,x,y\n2,0,0\n1,0,1\n", "row order is taken as channel order"),
    ],
)
def test_warnings(saved, text, message):
    with pytest.warns(UserWarning, match=message):
        load_array(saved(text))


def test_a_stated_unit_allows_a_large_array(saved):
    assert load_array(saved("x (m),y (m)\n0,0\n40,0\n")).positions[1, 0] == 40


def test_a_wide_array_with_close_neighbours_is_in_metres(saved):
    assert len(load_array(saved("".join(f"{0.3 * n:.1f},0\n" for n in range(12))))) == 12


@given(
    st.lists(st.tuples(*[st.floats(-2, 2)] * 3), min_size=1, max_size=6),
    st.permutations(range(3)),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ","), ("|", "."), (" ", ".")]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, points, order, marks):
    separator, decimal = marks
    rows = [[f"{'xyz'[axis]} (m)" for axis in order]]
    rows += [[repr(point[axis]).replace(".", decimal) for axis in order] for point in points]
    path = tmp_path_factory.mktemp("table") / "array.txt"
    path.write_text("\n".join(separator.join(row) for row in rows))
    np.testing.assert_array_equal(load_array(path).positions, points)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n0\n-0.5\n2e-1\n", [1, 0, -0.5, 0.2]),
        ("# cardioid\n1,0,-0.5,0.2\n", [1, 0, -0.5, 0.2]),
        ("[1, 0, -0.5, 0.2]", [1, 0, -0.5, 0.2]),
        ("coefficient\n1;0;−0,5;0,2\n", [1, 0, -0.5, 0.2]),
        ("coefficient,notes\n1,omni part\n0,left\n-0.5,up\n0.2,2024\n", [1, 0, -0.5, 0.2]),
        ('1;"omni;\npart"\n0\n-0,5;up\n0,2;front\n', [1, 0, -0.5, 0.2]),
        ("Mine\nW 1\nY 0 left\nZ -0.5\nX 0.2\n", [1, 0, -0.5, 0.2]),
        ("acn,n,m,value\n0,0,0,1\n1,1,-1,0\n2,1,0,-0.5\n3,1,1,0.2\n", [1, 0, -0.5, 0.2]),
        ("0,1\n1,0\n2,-0.5\n3,0.2\n", [1, 0, -0.5, 0.2]),
        ("Coefficients\n1\n0\n-0,5\n0,2\n", [1, 0, -0.5, 0.2]),
        ("# real imag\n1,2\n0,0\n-0.5,-0.1\n0,0.2\n", [1 + 2j, 0, -0.5 - 0.1j, 0.2j]),
        ("name,re,im\nW,1,2\nY,0,0\nZ,-0.5,-0.1\nX,0,0.2\n", [1 + 2j, 0, -0.5 - 0.1j, 0.2j]),
        ("Order 1\n# imag real\n2,1\n0,0\n-1,-5\n2,0\n", [1 + 2j, 0, -5 - 1j, 2j]),
        ("1 + 2i\n0\n (-5e-1-1e-1j)\n0.2j\n", [1 + 2j, 0, -0.5 - 0.1j, 0.2j]),
        ("imag,real\n2,1\n0,0\n-0.1,-0.5\n0.2,0\n", [1 + 2j, 0, -0.5 - 0.1j, 0.2j]),
    ],
)
def test_pattern_text(saved, text, expected):
    coefficients = load_pattern(saved(text, "utf-16"))
    np.testing.assert_array_equal(coefficients, expected)
    assert coefficients.dtype == np.array(expected).dtype


def test_pattern_as_numpy_saves_it(tmp_path, rng):
    coefficients = rng.normal(size=9) + 1j * rng.normal(size=9)
    np.save(tmp_path / "p.npy", coefficients[None])
    np.savetxt(tmp_path / "column.txt", coefficients)
    np.savetxt(tmp_path / "row.txt", coefficients[None], delimiter=",")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(load_pattern(path), coefficients)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n3\n", r"3 coefficients; a pattern has \(order \+ 1\)²"),
        ("1\n(0.5)\n0\n0\n", "line 2.*is not numbers"),
        ("nan\n1\n0\n0\n", "line 1.*is not numbers"),
        ("0,5\n0,1\n1,0\n0,0\n", "may be one number or two"),
        ("1,5 omni\n0,0 left\n0,0 up\n1,2 front\n", "may be one number or two"),
        ("value,notes\n1,5,omni\n0,left\n0,up\n1,2,front\n", "may be one number or two"),
        ("value,notes\n1.5,omni\n,left\n0,up\n1,front\n", "line 3.*is not numbers"),
        ("1.0 0.0\n0.5 0.5\n", "line 1 has 2 numbers"),
        ("0\n0\n0\n0\n", "not all zero"),
    ],
)
def test_pattern_refusals(saved, text, message):
    with pytest.raises(ValueError, match=message):
        load_pattern(saved(text))
