"""Tells sea from land by the GLOBE elevation model's 1 km mask, which the package global-land-mask installs."""

import zipfile
from importlib import metadata

import numpy as np

from xeddy.core.grid import Grid

# The package is pinned to one version, so this file stays where it is.
_MASK_FILE = "global_land_mask/globe_combined_mask_compressed.npz"
_SAMPLE_OFFSETS = np.array([-1, 0, 1]) / 3  # where a cell is sampled along each axis, in cells from its centre


def water_on(grid: Grid) -> np.ndarray:
    """Return a (y, x) array that is true in the cells of a regular longitude-latitude grid that are mostly sea."""
    is_sea = _read_is_sea(_sample_points(grid.x), _sample_points(grid.y))
    by_cell = is_sea.reshape(grid.y.size, _SAMPLE_OFFSETS.size, grid.x.size, _SAMPLE_OFFSETS.size)
    return by_cell.mean(axis=(1, 3)) > 0.5


def _sample_points(axis: np.ndarray) -> np.ndarray:
    """Return the places along an evenly spaced axis at which its cells are sampled."""
    return (axis[:, None] + _SAMPLE_OFFSETS * (axis[1] - axis[0])).ravel()


def _read_is_sea(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return the (lat, lon) values of the mask, which is true at sea, at 1-D longitudes and latitudes."""
    path = str(metadata.distribution("global-land-mask").locate_file(_MASK_FILE))
    # Importing the package would unpack all 930 MB of the mask, so its rows are read one at a time.
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        (ny, nx), _, _ = np.lib.format.read_array_header_1_0(file)
        data_start = file.tell()
        # The mask starts at 90 N and 180 W, and has one byte for each cell.
        rows = np.clip(((90 - lat) / 180 * ny).astype(int), 0, ny - 1)
        columns = ((lon + 180) % 360 / 360 * nx).astype(int) % nx
        samples_of_row = {}
        for row in np.unique(rows).tolist():
            file.seek(data_start + row * nx)
            samples_of_row[row] = np.frombuffer(file.read(nx), bool)[columns]
    return np.array([samples_of_row[row] for row in rows.tolist()])
