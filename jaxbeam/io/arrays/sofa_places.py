"""A SOFA file's variables, and where they put the sources and receivers, in the listener's axes."""

from typing import Any

import numpy as np

from jaxbeam.core.floors import floored
from jaxbeam.core.host import warn

# netCDF marks values that were never written with 9.97e36.
_UNWRITTEN = 1e30
_ORIGIN, _FRONT, _TOP = (0, 0, 0), (1, 0, 0), (0, 0, 1)


class Fault(Exception):
    """What is wrong with the file, short of its name."""


def text(node: Any, attribute: str) -> str:
    value = np.ravel(node.attrs.get(attribute, ""))[0]
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return value.strip() if isinstance(value, str) else ""


def numbers(file: Any, name: str) -> np.ndarray:
    if getattr(file.get(name), "dtype", np.dtype(object)).kind not in "fiu":
        raise Fault(f"it has no numbers under {name}; export it again as conforming SOFA.")
    values = np.asarray(file[name], float)
    if not values.size or not -_UNWRITTEN < values.min() <= values.max() < _UNWRITTEN:
        raise Fault(f"{name} has missing, NaN or infinite values; fill in or remove them.")
    return values


def receiver_places(file: Any, receivers: int) -> np.ndarray:
    """(R, 3) in metres. Of receivers that move between measurements, the first place stands."""
    places = _points(file, "ReceiverPosition", receivers, _ORIGIN)
    if np.ptp(places, axis=0).max() > 1e-3:
        warn(
            f"{file.filename}: ReceiverPosition changes between measurements, but the receivers "
            "are taken as one rigid array; give a turning array as ListenerView."
        )
    return places[0]


def source_offsets(file: Any, count: int, emitters: int) -> np.ndarray:
    """(M × E, 3): from the listener to each emitter of each measurement, in metres."""
    if "SourcePosition" not in file:
        raise Fault("it has no SourcePosition, so no directions; export it as conforming SOFA.")
    sources = _points(file, "SourcePosition", count, _ORIGIN, aims=emitters == 1)[0, :, None]
    if len(file.get("EmitterPosition", ())) == emitters:
        local = _points(file, "EmitterPosition", emitters, _ORIGIN, aims=emitters > 1)
        if len(local) not in (1, count):
            raise Fault(
                f"EmitterPosition is for {len(local)} measurements, not {count}; correct it."
            )
        if local.any():
            sources = sources + local @ _axes(file, "Source", count)
    offsets = sources - _points(file, "ListenerPosition", count, _ORIGIN)[0, :, None]
    return (offsets @ _axes(file, "Listener", count).mT).reshape(-1, 3)


def _axes(file: Any, owner: str, count: int) -> np.ndarray:
    """(count, 3, 3): the rows are the front, left and up of the listener or the source."""
    front = _points(file, f"{owner}View", count, _FRONT)[0]
    left = np.cross(_up(file, owner, front), front)
    axes = np.stack([front, left, np.cross(front, left)], axis=1)
    lengths = np.linalg.norm(axes, axis=2, keepdims=True)
    if lengths.min() < 1e-9:
        raise Fault(f"{owner}View and {owner}Up are zero or parallel; set them at right angles.")
    return axes / lengths


def _up(file: Any, owner: str, front: np.ndarray) -> np.ndarray:
    """Up has View's type by the standard, but writers leave it cartesian, often at its default."""
    name = f"{owner}Up"
    by_standard = _points(file, name, len(front), _TOP)[0]
    if name not in file:
        return by_standard
    written = np.broadcast_to(_stored(file, name, len(front))[0], front.shape)
    kind, units = _described(file, name)
    if kind != "spherical":
        is_zenith = not text(file[name], "Type") and (written[:, 1:] == [90, 1]).all()
        return np.broadcast_to(_TOP, front.shape) if is_zenith else by_standard
    # Angles that all stay within a degree are the parts of a unit vector.
    is_vector = np.abs(written[:, :2]).max() <= (0 if "rad" in units else 1)
    if not is_vector or _cosines(written, front).max() > 0.999:
        return by_standard
    if _cosines(by_standard, front).max() < 0.01:
        if text(file[name], "Type"):
            return by_standard
        warn(
            f"{file.filename}: {name} is taken as cartesian, although {owner}View is spherical. If "
            f"it does mean azimuth 0 on the horizon, give {name} a Type of its own."
        )
    return written


def _cosines(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
    return np.abs(np.sum(a * b, axis=1)) / floored(lengths)


def _described(file: Any, name: str) -> tuple[str, str]:
    """A variable's type and units, in lower case."""
    node = file[name]
    node = node if text(node, "Type") else file.get(name.replace("Up", "View"), node)
    kind, units = text(node, "Type").lower(), text(node, "Units").lower()
    if "harmonics" in kind:
        raise Fault(f"{name} is in spherical harmonics; convert it to measured directions.")
    return kind or ("spherical" if "deg" in units or "rad" in units else "cartesian"), units


def _stored(file: Any, name: str, count: int) -> np.ndarray:
    """(1 or M, 1 or count, 3): SOFA's third axis, over measurements, comes first."""
    values = np.atleast_2d(numbers(file, name))
    values = np.moveaxis(values, 2, 0) if values.ndim == 3 else values[None]
    if values.shape[1:] not in ((1, 3), (count, 3)):
        raise Fault(f"{name} has shape {file[name].shape} where ({count}, 3) is due; correct it.")
    return values


def _points(
    file: Any, name: str, count: int, default: tuple[int, int, int], *, aims: bool = False
) -> np.ndarray:
    """(1 or M, count, 3) in cartesian metres. The variable that `aims` holds the directions."""
    if name not in file:
        return np.tile(np.array(default, float), (1, count, 1))
    kind, units = _described(file, name)
    values = _stored(file, name, count)
    # A View left at its cartesian default would be a degree off.
    if kind == "spherical" and not (name.endswith("View") and (values == _FRONT).all()):
        angles, radius = values[..., :2], values[..., 2:]
        if aims and "rad" not in units:
            _check_degrees(angles.reshape(-1, 2), name)
        # Directions are often saved with no length.
        if not radius.any() and (aims or name.endswith(("View", "Up"))):
            radius = np.ones_like(radius)
        # Not `unit_vectors`: some databases run the elevation on over the top.
        azimuth, elevation = np.moveaxis(angles if "rad" in units else np.radians(angles), -1, 0)
        across = np.cos(elevation)
        parts = [across * np.cos(azimuth), across * np.sin(azimuth), np.sin(elevation)]
        values = radius * np.stack(parts, axis=-1)
    scale = 1e-3 if "milli" in units or "mm" in units else 1.0
    scale = 1e-2 if "centi" in units or "cm" in units else scale
    return np.broadcast_to(scale * values, (len(values), count, 3)).copy()


def _check_degrees(angles: np.ndarray, name: str) -> None:
    low, high = angles[:, 1].min(), angles[:, 1].max()
    if np.abs(angles).max() < 6.3 and len(np.unique(angles, axis=0)) > 3:
        from_top = " and colatitudes" if low >= 0 and high > 1.6 else ""
        raise Fault(
            f"{name} is labelled as degrees, but no angle passes 2π: they look like "
            f"radians{from_top}. Rewrite them as azimuth and elevation in degrees, or correct the "
            "Type if they are cartesian."
        )
    if low >= 0 and 90.5 < high <= 180:
        raise Fault(
            f"{name} has elevations from {low:g} to {high:g}, which look like "
            "colatitudes; rewrite them as 90 minus that."
        )
