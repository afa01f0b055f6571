"""SOFA files (AES69) as measured responses to sound from known directions.

They are read as plain HDF5, since files of every age must open, conforming or not.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.audio.sign import from_fft
from jaxbeam.calibration.responses import MeasuredResponses
from jaxbeam.io.paths import HDF5_SIGNATURE, PathLike, check_channel_count, first_bytes, open_hdf5

_MAX_VALUES = 2**27
_EAR_CONVENTIONS = ("HRIR", "HRTF", "BRIR", "SimpleFreeField")
# netCDF marks values that were never written with 9.97e36.
_UNWRITTEN = 1e30


def read_sofa(path: PathLike) -> MeasuredResponses:
    """Read impulse responses (FIR) or spectra (TF). Of several distances, the far one is kept."""
    path = Path(path).expanduser()
    if not first_bytes(path).startswith(HDF5_SIGNATURE):
        raise ValueError(f"{path} is not a SOFA file (netCDF-4); download or export it again.")
    with open_hdf5(path) as file:
        try:
            return _read(file, str(path))
        except _Fault as fault:
            raise ValueError(f"{path}: {fault}") from None


def is_pair_of_ears(path: PathLike) -> bool:
    """Whether `path` is a SOFA file of two ears. Reads only its header; a preset's name is not."""
    path = Path(path).expanduser()
    if not path.is_file() or not first_bytes(path).startswith(HDF5_SIGNATURE):
        return False
    with open_hdf5(path) as file:
        return _has_ears(file)


class _Fault(Exception):
    """What is wrong with the file, short of its name."""


def _read(file: Any, name: str) -> MeasuredResponses:
    data = _response_variable(file)
    count, receivers = data.shape[:2]
    check_channel_count(receivers, name)
    offsets = _source_offsets(file, count)
    distances = np.linalg.norm(offsets, axis=1)
    if not distances.all():
        raise _Fault("a source stands at the listener, so it has no direction; fix SourcePosition.")
    directions = offsets / distances[:, None]
    kept = _far_shell(directions, distances, name)
    rate = _rate(file) if "Data.IR" in file else None
    frequencies, spectra = _stored_spectra(file, kept) if rate is None else _fir(file, kept, rate)
    if not spectra.any():
        raise _Fault("every response is zero; export the measurement again.")
    return MeasuredResponses(
        frequencies,
        directions[kept],
        np.asarray(from_fft(spectra.transpose(2, 1, 0))),
        _points(file, "ReceiverPosition", receivers, (0, 0, 0)),
        rate,
        _text(file, "SOFAConventions"),
        _has_ears(file),
        name,
    )


def _has_ears(file: Any) -> bool:
    shape = getattr(file.get("Data.IR", file.get("Data.Real")), "shape", ())
    convention = _text(file, "SOFAConventions")
    return shape[1:2] == (2,) and any(mark in convention for mark in _EAR_CONVENTIONS)


def _text(node: Any, attribute: str) -> str:
    value = np.ravel(node.attrs.get(attribute, ""))[0]
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return value.strip() if isinstance(value, str) else ""


def _values(file: Any, name: str) -> np.ndarray:
    if getattr(file.get(name), "dtype", np.dtype(object)).kind not in "fiu":
        raise _Fault(f"it has no numbers under {name}; export it again as conforming SOFA.")
    values = np.asarray(file[name], float)
    if not values.size or not -_UNWRITTEN < values.min() <= values.max() < _UNWRITTEN:
        raise _Fault(f"{name} has missing, NaN or infinite values; fill in or remove them.")
    return values


def _response_variable(file: Any) -> Any:
    if "time_data" in file:
        raise _Fault("it is an acoular recording, not an array; give the array's XML file.")
    if "SOFAConventions" not in file.attrs and "SourcePosition" not in file:
        raise _Fault("it is HDF5 but not SOFA; give a SOFA file, or the positions as CSV.")
    if "Directivity" in _text(file, "SOFAConventions") and len(file.get("M", [0])) == 1:
        raise _Fault("it describes how a source radiates; give the responses of microphones.")
    data = file.get("Data.IR", file.get("Data.Real"))
    shape = getattr(data, "shape", ())
    if len(shape) < 3 or not data.size or (len(shape) > 3 and min(shape[2:]) > 1):
        raise _Fault(
            f"its data (type {_text(file, 'DataType')!r}, shape {shape}) are not one response for "
            "each direction and receiver; convert it to GeneralFIR, GeneralTF or "
            "SimpleFreeFieldHRIR."
        )
    _check_size(data.size)
    return data


def _check_size(values: float) -> None:
    if values > _MAX_VALUES:
        raise _Fault(
            f"its responses come to {values:.0f} values, and the limit is {_MAX_VALUES}; "
            "shorten them or keep fewer directions."
        )


def _responses(file: Any, name: str, kept: np.ndarray) -> np.ndarray:
    values = _values(file, name)
    return values.reshape(*values.shape[:2], -1)[slice(None) if kept.all() else kept]


def _rate(file: Any) -> float:
    rates = _values(file, "Data.SamplingRate")
    if np.ptp(rates) or rates.min() <= 0:
        raise _Fault("Data.SamplingRate is not one positive rate; correct it, or resample.")
    return float(rates.flat[0])


def _fir(file: Any, kept: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    responses = _responses(file, "Data.IR", kept)
    delays = _values(file, "Data.Delay") if "Data.Delay" in file else np.zeros(1)
    receivers, taps = responses.shape[1:]
    if delays.size not in (1, receivers, len(kept) * receivers):
        raise _Fault(f"Data.Delay has shape {delays.shape}; SOFA asks for (1, R) or (M, R).")
    delays = delays.reshape(-1, min(receivers, delays.size))
    delays = np.broadcast_to(delays, (len(kept), receivers))[kept]
    # Room for the delays, so that no response wraps around.
    size = 2 * int(np.ceil((taps + np.abs(delays).max()) / 2))
    _check_size(size * delays.size)
    cycles = np.fft.rfftfreq(size)
    spectra = np.fft.rfft(responses, size)
    if delays.any():
        spectra *= np.exp(-2j * np.pi * cycles * delays[..., None])
    return cycles * rate, spectra


def _stored_spectra(file: Any, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    real, imaginary = (_responses(file, name, kept) for name in ("Data.Real", "Data.Imag"))
    frequencies = _values(file, "N").ravel()
    if real.shape != imaginary.shape or len(frequencies) != real.shape[-1]:
        raise _Fault("Data.Real, Data.Imag and N differ in size; export it again.")
    rising = np.argsort(frequencies)
    if frequencies.max() <= 0 or frequencies.min() < 0 or not np.diff(frequencies[rising]).all():
        raise _Fault(
            f"its frequencies (N) run from {frequencies.min():g} to {frequencies.max():g} Hz and "
            "are not distinct and positive; store each spectrum's frequencies in N."
        )
    return frequencies[rising], (real + 1j * imaginary)[..., rising]


def _points(file: Any, name: str, count: int, default: tuple[int, int, int]) -> np.ndarray:
    """A position or direction variable as (count, 3) cartesian metres."""
    if name not in file:
        return np.tile(np.array(default, float), (count, 1))
    values = _values(file, name)
    # A last axis lets receivers move from one measurement to the next; the first place stands.
    values = np.atleast_2d(values[..., 0] if values.ndim == 3 else values)
    if values.shape not in ((1, 3), (count, 3)):
        raise _Fault(f"{name} has shape {file[name].shape} where ({count}, 3) is due; correct it.")
    described = file[name]
    if not _text(described, "Type"):
        described = file.get(name.replace("Up", "View"), described)
    kind, units = _text(described, "Type").lower(), _text(described, "Units").lower()
    if "harmonics" in kind:
        raise _Fault(f"{name} is in spherical harmonics; convert it to measured directions.")
    if kind == "spherical" or (not kind and ("deg" in units or "rad" in units)):
        values = _from_spherical(values, name, in_radians="rad" in units)
    scale = 1e-3 if "milli" in units or "mm" in units else 1.0
    scale = 1e-2 if "centi" in units or "cm" in units else scale
    return np.broadcast_to(scale * values, (count, 3)).copy()


def _from_spherical(values: np.ndarray, name: str, *, in_radians: bool) -> np.ndarray:
    angles, radius = values[:, :2], values[:, 2:]
    if name == "SourcePosition" and not in_radians:
        low, high = angles[:, 1].min(), angles[:, 1].max()
        if np.abs(angles).max() < 6.3 and len(np.unique(angles, axis=0)) > 3:
            from_top = " and colatitudes" if low >= 0 and high > 1.6 else ""
            raise _Fault(
                f"SourcePosition is labelled as degrees, but no angle passes 2π: they look like "
                f"radians{from_top}. Rewrite them as azimuth and elevation in degrees."
            )
        if low >= 0 and 90.5 < high <= 180:
            raise _Fault(
                f"SourcePosition has elevations from {low:g} to {high:g}, which look like "
                "colatitudes; rewrite them as 90 minus that."
            )
    # Directions are often saved with no length.
    if not radius.any() and name.endswith(("View", "Up", "SourcePosition")):
        radius = np.ones_like(radius)
    # Not `unit_vectors`: some databases run the elevation on over the top.
    azimuth, elevation = (angles if in_radians else np.radians(angles)).T
    across = np.cos(elevation)
    return radius * np.stack(
        [across * np.cos(azimuth), across * np.sin(azimuth), np.sin(elevation)], axis=1
    )


def _axes(file: Any, owner: str, count: int) -> np.ndarray:
    """(count, 3, 3): the rows are the front, left and up of the listener or the source."""
    front = _points(file, f"{owner}View", count, (1, 0, 0))
    left = np.cross(_points(file, f"{owner}Up", count, (0, 0, 1)), front)
    axes = np.stack([front, left, np.cross(front, left)], axis=1)
    lengths = np.linalg.norm(axes, axis=2, keepdims=True)
    if lengths.min() < 1e-9:
        raise _Fault(f"{owner}View and {owner}Up are zero or parallel; set them at right angles.")
    return axes / lengths


def _source_offsets(file: Any, count: int) -> np.ndarray:
    if "SourcePosition" not in file:
        raise _Fault("it has no SourcePosition, so no directions; export it as conforming SOFA.")
    sources = _points(file, "SourcePosition", count, (0, 0, 0))
    if len(file.get("EmitterPosition", ())) == 1:
        emitter = _points(file, "EmitterPosition", 1, (0, 0, 0))[0]
        if emitter.any():
            sources += emitter @ _axes(file, "Source", count)
    offsets = sources - _points(file, "ListenerPosition", count, (0, 0, 0))
    return np.einsum("qij,qj->qi", _axes(file, "Listener", count), offsets)


def _far_shell(directions: np.ndarray, distances: np.ndarray, name: str) -> np.ndarray:
    """Which measurements to keep: the farthest well-covered distance, as most like plane waves."""
    ranked = np.sort(distances)
    shell = np.searchsorted(ranked[1:][ranked[1:] > 1.03 * ranked[:-1]], distances, side="right")
    sizes = np.bincount(shell)
    kept = shell == np.flatnonzero(2 * sizes >= sizes.max())[-1]
    distinct = len(np.unique(directions.round(3) + 0.0, axis=0))
    if not kept.all() and distinct < 0.9 * len(directions):
        message = f"using the {kept.sum()} measurements at {distances[kept].mean():.3g} m"
    else:
        kept = np.ones_like(kept)
        if ranked[-1] < 1.1 * ranked[0]:
            return kept
        message = "their levels and delays are used as they stand, so equalise them for distance"
    warnings.warn(
        f"{name} has sources from {ranked[0]:.3g} to {ranked[-1]:.3g} m away; {message}.",
        stacklevel=4,
    )
    return kept
