"""The Earth as a sphere: its constants, and longitudes and latitudes as vectors from its centre."""

import numpy as np

EARTH_RADIUS = 6_371_000.0  # m
EARTH_ROTATION = 7.292115e-5  # rad/s
GRAVITY = 9.80665  # m/s2


def earth_centred(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return longitudes and latitudes in degrees as (..., 3) points, in metres from the Earth's centre."""
    lon = np.radians(lon)
    lat = np.radians(lat)
    components = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return EARTH_RADIUS * np.stack(np.broadcast_arrays(*components), axis=-1)


def lon_lat(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and latitude, in degrees, of Earth-centred (..., 3) vectors of any length."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
