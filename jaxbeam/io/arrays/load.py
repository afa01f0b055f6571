"""Any array file or preset as `Microphones`."""

import re
from pathlib import Path

import numpy as np

from jaxbeam.calibration.measured import measured_microphones
from jaxbeam.core.host import on_host, warn
from jaxbeam.field.baffle import on_rigid_sphere
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.geometry_files import NPY_SIGNATURE, is_xml, read_acoular_xml, read_npy
from jaxbeam.io.arrays.layout import Layout
from jaxbeam.io.arrays.models import load_model
from jaxbeam.io.arrays.presets import PRESETS, find_preset
from jaxbeam.io.arrays.sofa import read_sofa
from jaxbeam.io.arrays.table import read_table
from jaxbeam.io.paths import HDF5_SIGNATURE, PathLike, first_bytes

_AUDIO_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"fLaC")
# In metres, few arrays are wider, or both sparser and wider than a stereo pair. In millimetres none
# is narrower, and in centimetres none is denser, since capsules take room.
_WIDEST_LIKELY, _SPARSEST_LIKELY, _WIDEST_PAIR = 5.0, 0.6, 1.1


@on_host()
def load_array(
    path: PathLike, baffle: str | None = None, *, sound_speed: float = SOUND_SPEED
) -> Microphones:
    """Read an array from a file, or take a preset by its name.

    Args:
        path: A CSV or other text table, .npy, acoular XML, SOFA (measured directivities) or a
            calibrated .npz model. Or a preset: a device such as "em32", "ambeo", "respeaker4" or
            "uma16"; a stereo pair, "ortf", "xy" or "blumlein"; or Ambisonics of an order, such as
            "ambix3" or "fuma1". The manual lists them all.
        baffle: "rigid-sphere" mounts omnis on the sphere through their positions.
        sound_speed: In m/s. It turns a SOFA file's frequencies into wavenumbers, so give the one
            that you compute `k` with.

    Returns:
        N microphones in channel order, with positions (N, 3) in metres.

    Example:
        ```python
        mics = jb.load_array("sphere.csv", baffle="rigid-sphere")
        ```
    """
    if baffle is not None and re.sub(r"[\s_]", "-", str(baffle).lower()) != "rigid-sphere":
        raise ValueError(f"Unknown baffle {baffle!r}; use rigid-sphere, or none for an open array.")
    file = Path(path).expanduser()
    if not file.is_file() and (preset := find_preset(str(path))):
        return _mount(preset, baffle, path)
    if not file.exists():
        raise FileNotFoundError(
            f"{path} does not exist; give an array file or a preset ({', '.join(PRESETS)})."
        )
    start = first_bytes(file)
    is_model = file.suffix.lower() == ".npz"
    if not (is_model or file.suffix.lower() == ".sofa" or start.startswith(HDF5_SIGNATURE)):
        layout = _read_layout(file, start)
        _warn_of_scale(layout, file)
        return _mount(layout, baffle, path)
    if baffle is not None:
        raise ValueError(f"{path} holds responses that include any baffle; leave out --baffle.")
    if is_model:
        return load_model(file)
    return measured_microphones(read_sofa(file), sound_speed=sound_speed)


def _read_layout(path: Path, start: bytes) -> Layout:
    if start.startswith(_AUDIO_SIGNATURES):
        raise ValueError(f"{path} is a recording, not an array; give the microphones' positions.")
    if start.startswith(NPY_SIGNATURE):
        return read_npy(path)
    if is_xml(start):
        return read_acoular_xml(path)
    if path.suffix.lower() in (".json", ".yaml", ".yml", ".toml", ".mat"):
        raise ValueError(f"{path}: {path.suffix} arrays are not read; save x,y,z columns as CSV.")
    return read_table(path)


def _mount(layout: Layout, baffle: str | None, name: PathLike) -> Microphones:
    if baffle is None and not layout.rigid_sphere:
        return Microphones(layout.positions, layout.directivity)
    if layout.directivity is not None:
        raise ValueError(
            f"{name} has directional capsules, but a rigid sphere carries omnis; leave out "
            "--baffle or the patterns."
        )
    try:
        return on_rigid_sphere(layout.positions)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _warn_of_scale(layout: Layout, path: Path) -> None:
    distances = np.linalg.norm(layout.positions[:, None] - layout.positions, axis=-1)
    width = np.ptp(layout.positions, axis=0).max()
    if layout.unit_stated or not width:
        return
    spacing = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
    if width > _WIDEST_LIKELY or (spacing > _SPARSEST_LIKELY and width > _WIDEST_PAIR):
        likely, other = ("millimetres", "centimetres")[:: 1 if spacing > 8 else -1]
        warn(
            f"{path}: the array is {width:.4g} m across, with neighbours {spacing:.3g} m apart, so "
            f"its positions look like {likely} (or {other}, or angles). Give metres, or a table "
            "whose header states the unit, as in `x (cm)`, `x (mm)` or `x (m)`."
        )
