"""Land from the GLOBE elevation model's 1 km mask, which the package global-land-mask installs."""

import zipfile
from importlib import metadata

import numpy as np

from xeddy.core.grid import Grid

_FILE = "global_land_mask/globe_combined_mask_compressed.npz"
_SAMPLES = np.array([-1, 0, 1]) / 3  # within a cell, along each axis


def water_on(grid: Grid) -> np.ndarray:
    """(y, x): the cells of a regular longitude-latitude grid that are mostly sea."""
    lon, lat = ((axis[:, None] + _SAMPLES * (axis[1] - axis[0])).ravel() for axis in (grid.x, grid.y))
    # Importing the package would unpack all 930 MB of the mask, so its rows are read one at a time.
    with (
        zipfile.ZipFile(str(metadata.distribution("global-land-mask").locate_file(_FILE))) as archive,
        archive.open("mask.npy") as file,
    ):
        np.lib.format.read_magic(file)
        (ny, nx), _, _ = np.lib.format.read_array_header_1_0(file)
        start = file.tell()
        rows = np.clip(((90 - lat) / 180 * ny).astype(int), 0, ny - 1)
        columns = ((lon + 180) % 360 / 360 * nx).astype(int) % nx
        sampled = {}
        for row in np.unique(rows).tolist():
            file.seek(start + row * nx)
            sampled[row] = np.frombuffer(file.read(nx), bool)[columns]
    is_sea = np.array([sampled[row] for row in rows.tolist()])
    return is_sea.reshape(grid.y.size, _SAMPLES.size, grid.x.size, _SAMPLES.size).mean(axis=(1, 3)) > 0.5
