"""Layouts in Earth-centred, geodetic or UTM coordinates, brought to east, north and up about their middle (WGS 84)."""

import numpy as np

from jaxarray.model.errors import InputError

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_SURFACE = (6.34e6, 6.39e6)
"""Every place on the ground lies between these distances from the Earth's centre, in metres."""
_UTM_SCALE, _UTM_MIDDLE = 0.9996, 5e5
_EASTINGS, _NORTHINGS, _WIDEST_SITE = (1e5, 9e5), (1e5, 1e7), 1e5


def is_earth_centred(metres: np.ndarray) -> bool:
    """Whether points (n, 3) lie on the Earth's surface, seen from its centre."""
    radii = np.linalg.norm(metres, axis=1)
    return bool(((radii > _SURFACE[0]) & (radii < _SURFACE[1])).all() and not is_on_a_map(metres))


def is_on_a_map(metres: np.ndarray) -> bool:
    """Whether points (n, 3) are the eastings, northings and heights of one site."""
    (x, y, z), width = metres.T, np.ptp(metres, axis=0).max()
    within = _EASTINGS[0] < x.min() < _EASTINGS[1] and _NORTHINGS[0] < y.min() < _NORTHINGS[1]
    return bool(within and np.abs(z).max() < 9000 and width < _WIDEST_SITE)


def from_earth_centred(metres: np.ndarray, notes: list[str], source: str = "Earth-centred") -> np.ndarray:
    """East, north and up, in metres."""
    x, y, z = middle = metres.mean(0)
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    notes.append(
        f"The {source} coordinates were brought to east, north and up about their middle, at latitude "
        f"{np.degrees(latitude):.4f}° and longitude {np.degrees(longitude):.4f}°."
    )
    return (metres - middle) @ np.array([east, np.cross(up, east), up]).T


def from_geodetic(longitude: np.ndarray, latitude: np.ndarray, height: np.ndarray, notes: list[str]) -> np.ndarray:
    """East, north and up from radians and metres."""
    if np.abs(latitude).max() > np.pi / 2 or np.abs(longitude).max() > 2 * np.pi:
        raise InputError("a latitude must lie within ±90°, and a longitude within ±360°")
    across = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring, z = (across + height) * np.cos(latitude), (across * (1 - _ECCENTRICITY_SQUARED) + height) * np.sin(latitude)
    return from_earth_centred(np.c_[ring * np.cos(longitude), ring * np.sin(longitude), z], notes, "geodetic")


def from_map(metres: np.ndarray, is_utm: bool, notes: list[str]) -> np.ndarray:
    """Grid east, grid north and up. In UTM the map's scale is taken out, and the ground falls away from the middle."""
    local = metres - metres.mean(0)
    if not is_utm:
        notes.append("The coordinates look like those of a map, and were taken about their middle, at the map's scale.")
        return local
    scale = _UTM_SCALE * (1 + ((metres[:, 0].mean() - _UTM_MIDDLE) / _RADIUS) ** 2 / 2)
    plan = local[:, :2] / scale * (1 + metres[:, 2].mean() / _RADIUS)
    notes.append("The UTM coordinates were brought to a local plane about their middle, with y along grid north.")
    return np.c_[plan, local[:, 2] - (plan**2).sum(1) / (2 * _RADIUS)]
