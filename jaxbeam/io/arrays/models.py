"""Any `Microphones` as a .npz file of plain arrays, and back. The manual lists the members."""

import math
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from jaxbeam.core.arrays import finite_array
from jaxbeam.core.host import on_host
from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.corrected import Corrected
from jaxbeam.field.directivity import Fixed, Tabulated
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.paths import PathLike, check_channel_count, first_bytes

FORMAT_VERSION = 1
_MAX_BYTES = 2**30  # unpacked
_MAX_MEMBERS = 64
_MAX_ORDER = 400
_REMEDY = "copy it again, or make it anew with jaxbeam calibrate or save_array"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # the archive
    *(ValueError, TypeError, SyntaxError, TokenError, OverflowError),  # an array in it
)


def check_model_name(path: PathLike) -> None:
    """Refuse a name by which `load_array` would not know the file."""
    if Path(path).suffix.lower() != ".npz":
        raise ValueError(f"An array is saved as .npz; give {path} that ending.")


@on_host()
def save_array(path: PathLike, mics: Microphones) -> None:
    """Write `mics` to a .npz file, from which `load_array` and `--array` get them back exactly.

    Tables are over wavenumber, so the file holds no sound speed.

    Args:
        path: The file, whose name ends in .npz. It appears whole or not at all.
        mics: Any N microphones: ideal, on a rigid sphere, measured or calibrated.
    """
    if not isinstance(mics, Microphones):
        raise TypeError(f"save_array takes a path and Microphones, not {type(mics).__name__}.")
    check_model_name(path)
    fields = {"format_version": FORMAT_VERSION, "positions": mics.positions}
    members = {name: np.asarray(v) for name, v in (fields | _fields(mics.directivity)).items()}
    try:
        # A fit makes its result without the constructors' checks; a file must pass them.
        _check_size(sum(each.nbytes + 256 for each in members.values()), len(members))
        _microphones(members)
    except ValueError as error:
        raise ValueError(f"Cannot write {path}: {error}") from None
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **members)  # type: ignore[arg-type]


def load_model(path: PathLike) -> Microphones:
    """The microphones in a file from `save_array`. Nothing in it is ever run or unpickled."""
    path = Path(path).expanduser()
    if not first_bytes(path).startswith(b"PK"):
        raise ValueError(f"{path} is not a .npz archive; {_REMEDY}.")
    members = _read_members(path)
    try:
        return _microphones(members)
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {str(error).rstrip('.')}; {_REMEDY}.") from None


def _fields(directivity: Any) -> dict[str, Any]:
    if directivity is None:
        return {"kind": "omni"}
    if isinstance(directivity, RigidSphere):
        sphere = {"radius": directivity.radius, "centre": directivity.centre}
        order = {"order": directivity.order} if directivity._is_order_given else {}
        return {"kind": "rigid-sphere", **order, **sphere}
    if isinstance(directivity, Tabulated):
        table = {"k": directivity.k, "coefficients": directivity.coefficients}
        centre = {} if directivity.centre is None else {"centre": directivity.centre}
        return {"kind": "tabulated", **table, **centre}
    if isinstance(directivity, Corrected):
        nominal = {f"nominal_{name}": v for name, v in _fields(directivity.nominal).items()}
        tables = {"gains": directivity.gains.values, "residual": directivity.residual.coefficients}
        return {"kind": "corrected", "k": directivity.gains.k, **tables, **nominal}
    if isinstance(directivity, Fixed):
        directivity = directivity.coefficients
    if not hasattr(directivity, "shape"):
        raise ValueError(f"A {type(directivity).__name__} cannot be saved; make it a Tabulated.")
    return {"kind": "fixed", "coefficients": directivity}


def _microphones(members: dict[str, np.ndarray]) -> Microphones:
    for name, values in members.items():
        if values.dtype.kind in "fc" and not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity.")
    positions = Microphones(_member(members, "positions")).positions
    check_channel_count(len(positions), "The array")
    return Microphones(positions, _directivity(members, ""))


def _member(members: dict[str, np.ndarray], name: str) -> np.ndarray:
    if name not in members:
        raise ValueError(f"it has no {name}.")
    return members[name]


def _directivity(members: dict[str, np.ndarray], prefix: str) -> Any:
    def get(name: str) -> Any:
        return _member(members, prefix + name)

    kind = str(get("kind"))
    if kind == "omni" and not prefix:
        return None
    if kind == "fixed":
        coefficients = finite_array(get("coefficients"), "coefficients", allow_complex=True)
        return Fixed(coefficients) if prefix else coefficients
    if kind == "tabulated":
        return Tabulated(get("k"), get("coefficients"), centre=members.get(prefix + "centre"))
    if kind == "corrected":
        nominal = _directivity(members, prefix + "nominal_")
        return Corrected(nominal, get("k"), get("gains"), get("residual"))
    if kind != "rigid-sphere":
        raise ValueError(f"its {prefix}kind, {kind[:40]!r}, is unknown.")
    radius, stated = get("radius"), members.get(prefix + "order")
    order = None if stated is None else _integer(stated)
    if stated is not None and (order is None or order > _MAX_ORDER):
        raise ValueError(f"its {prefix}order is no whole number up to {_MAX_ORDER}.")
    # A Python number leaves the precision to the positions.
    radius = radius.tolist() if radius.dtype == float else radius
    return RigidSphere(radius, centre=get("centre"), order=order)


def _integer(value: np.ndarray) -> int | None:
    return int(value) if value.shape == () and value.dtype.kind in "iu" else None


def _check_size(size: int, count: int) -> None:
    if size > _MAX_BYTES or count > _MAX_MEMBERS:
        raise ValueError(
            f"it comes to {size >> 20} MiB in {count} arrays, and the limit is {_MAX_BYTES >> 20} "
            f"MiB in {_MAX_MEMBERS}; use fewer frequencies or a lower order."
        )


class _Refusal(Exception):
    """Why an archive that is whole will not be read."""


def _read_members(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
            if "format_version" not in entries:
                raise _Refusal(
                    "it is not a jaxbeam array (it has no format_version). For plain positions, "
                    "save a CSV or .npy file."
                )
            try:
                _check_size(sum(each.file_size for each in entries.values()), len(entries))
            except ValueError as error:
                raise _Refusal(error) from None
            version = _integer(_read_array(archive, entries["format_version"]))
            if version is None or version < 1:
                raise ValueError("format_version is no version")
            if version > FORMAT_VERSION:
                raise _Refusal(
                    f"it has format version {version}, and this jaxbeam reads up to "
                    f"{FORMAT_VERSION}; upgrade jaxbeam."
                )
            return {name: _read_array(archive, entry) for name, entry in entries.items()}
    except _Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except _DAMAGE as error:
        raise ValueError(f"{path} is damaged ({str(error)[:100]}); {_REMEDY}.") from None


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    """One member. Its header is checked first, since `np.load` allocates whatever that claims."""
    npy = np.lib.format
    if entry.compress_type > zipfile.ZIP_LZMA:  # later methods have errors of their own
        raise ValueError("a member's compression is unknown")
    with archive.open(entry) as file:
        is_first = npy.read_magic(file) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, by_column, dtype = header(file)
        if dtype.kind not in "iufcU":
            raise ValueError(f"{entry.filename} holds objects, not numbers")
        if file.tell() + math.prod(shape) * dtype.itemsize != entry.file_size:
            raise ValueError(f"{entry.filename} is not the size that it states")
        # Reading to the end also checks the checksum.
        values = np.frombuffer(file.read(entry.file_size), dtype)
    values = values.reshape(shape, order="F" if by_column else "C")
    return values.astype(dtype.newbyteorder("="), copy=False)
