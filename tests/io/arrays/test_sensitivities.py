import re

import numpy as np
import pytest

from jaxbeam.io.arrays.sensitivities import load_sensitivities

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text",
    [
        '<Calib><pos Name="Point 2" factor="20"/><pos factor="0.8"/><pos factor=" 12.5"/></Calib>',
        "20\n0.8\n12.5\n",
        "20, 0.8, 12.5",
        "1,20\n2,0.8\n3,12.5\n",
        "Mic 1\t20\nMic 2\t0,8\nMic 3\t12,5\n",
        "factor\n20\n0,8\n12,5\n",
        "Run 7\nx,y,Factor (Pa/V),notes\n0,0,20,new\n0,1,0.8,\n1,0,12.5,2024\n",
        "serial;sensitivity [mV/Pa]\n4711;50\n4712;1250\n4720;80\n",
        "# in mV/Pa\nchannel,sensitivity\n1,50\n2,1250\n3,80\n",
        "# calibrated at 94 dB, in V/Pa\n0.05\n1.25\n0.08\n",
    ],
)
def test_factors_however_they_are_saved(tmp_path, text):
    (tmp_path / "factors").write_text(text)
    np.testing.assert_allclose(load_sensitivities(tmp_path / "factors"), [20, 0.8, 12.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<MicArray><pos x="0" y="0" z="0"/></MicArray>', "not a geometry"),
        ('<Calib><pos factor="1"/><pos/></Calib>', "channel 2 is not a positive"),
        ("x,y,z\n0.1,0.2,0\n0.3,0.1,0\n", "3 columns of numbers"),
        ("-38.1\n-37.9\n", "not in dB"),
        ("sensitivity (dB)\n94.1\n93.9\n", "is in dB"),
        ("sensitivity (µV/Pa)\n94.1\n93.9\n", "unit .* is unknown"),
        ("mV/Pa\n50\n0\n", "channel 2 is not a positive"),
        ("name,factor\nleft,\nright,2.5\n", "line 2"),
        ("1.5\n#N/A\n2.5\n", "line 2"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "factors").write_text(text, "utf-8")
    with pytest.raises(ValueError, match=message):
        load_sensitivities(tmp_path / "factors")


@pytest.mark.parametrize(
    ("name", "count"),
    [("airfoil56/example_calib.xml", 56), ("formats/acoular/calib_vw_ring32.xml", 32)],
)
def test_acoular_files(data, name, count):
    expected = np.array(re.findall('factor="([^"]*)"', (data / name).read_text()), float)
    assert len(expected) == count
    np.testing.assert_array_equal(load_sensitivities(data / name), expected, strict=True)
