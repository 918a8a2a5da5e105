"""Fields from Fourier modes on a periodic box.

A field is the sum of a exp(i k.x) and its conjugate over one half of the wavenumber plane: kx > 0, or
kx = 0 and ky > 0. With the stream function psi, u = -dpsi/dy and v = dpsi/dx.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xeddy.core.flow import FIELD_ATTRIBUTES
from xeddy.core.grid import LAT_ATTRS, LON_ATTRS, plane_coordinate
from xeddy.errors import InputError, whole_number
from xeddy.io.grids.coordinates import unproject
from xeddy.kernels.compiled import kernel

Shape = tuple[int, int] | None
GridMapping = dict[str, Any]  # CF attributes

CELLS_PER_WAVELENGTH = 8
MOST_CELLS = 2048 * 2048
SECOND_MOMENTS = ("u", "v", "psi", "okubo_weiss")


@dataclass(frozen=True, eq=False)
class Domain:
    """A periodic box of `lengths`, and the part of it that results cover: `extent` from `origin`.

    All three are (x, y) in metres. `crs` holds a CF grid mapping where the place on Earth is known.
    """

    lengths: tuple[float, float]
    origin: tuple[float, float] = (0.0, 0.0)
    extent: tuple[float, float] | None = None
    crs: GridMapping | None = None

    @property
    def periodic(self) -> bool:
        return self.extent is None

    def is_near_region(self, x: np.ndarray, y: np.ndarray, widened: float | None = None) -> np.ndarray:
        """Whether points lie within half-way from the region to the box's edge. `widened` sizes another box."""
        inside = np.ones(x.shape, bool)
        for values, start, extent, length in zip((x, y), self.origin, self.extent or (), self.lengths):
            length = length if widened is None else widened * max(self.extent or ())
            inside &= abs(values - start - extent / 2) <= (extent + length) / 4
        return inside

    def coordinates(self, shape: Shape, reach: tuple[int, int]) -> dict[str, xr.Variable]:
        """The grid of `shape`, or by default one that resolves the wavenumbers up to `reach` = (x, y) well."""
        if shape is None:
            cells = [CELLS_PER_WAVELENGTH * max(1, waves) for waves in reach]
            if self.extent is None:
                cells = [2 ** int(np.ceil(np.log2(max(count, 32)))) for count in cells]
            else:
                side = min(length / count for length, count in zip(self.lengths, cells))
                cells = [int(extent / side) + 2 for extent in self.extent]
            shape = cells[1], cells[0]
        if np.shape(shape) != (2,):
            raise InputError(f"shape must be (ny, nx), as in shape=(128, 128), but is {shape!r}.")
        if np.prod([whole_number(size, "each side of shape", minimum=3) for size in shape]) > MOST_CELLS:
            raise InputError(
                f"shape={shape} has more than {MOST_CELLS} cells, far more than the modes need. Reduce it."
            )
        coords = {}
        for name, start, length, size in zip("xy", self.origin, self.extent or self.lengths, shape[::-1]):
            values = start + np.arange(size) * (length / (size if self.periodic else size - 1))
            coords[name] = plane_coordinate(name, values, length if self.periodic else None)
        if self.crs is not None:
            lon, lat, _ = unproject(self.crs, coords["x"].values, coords["y"].values)
            coords["lon"], coords["lat"] = (
                xr.Variable(("y", "x"), lon, LON_ATTRS),
                xr.Variable(("y", "x"), lat, LAT_ATTRS),
            )
            coords["crs"] = xr.Variable((), 0, self.crs)
        return coords

    def field_attributes(self, name: str) -> dict[str, str]:
        return FIELD_ATTRIBUTES[name] | ({"grid_mapping": "crs"} if self.crs else {})


def half_plane(reach_x: int, reach_y: int, *, rounded: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The whole wavenumbers (kx, ky) of the independent modes, in a rectangle or in the ellipse inside it."""
    kx, ky = (
        grid.ravel() for grid in np.meshgrid(np.arange(reach_x + 1), np.arange(-reach_y, reach_y + 1), indexing="ij")
    )
    kept = (kx > 0) | (ky > 0)
    if rounded:
        kept &= np.hypot(kx / (reach_x + 0.5), ky / (reach_y + 0.5)) <= 1
    return kx[kept], ky[kept]


def dense_spectrum(amplitudes: np.ndarray, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """(..., mode) amplitudes as (..., ky, kx), where ky runs from minus to plus its reach and kx from 0."""
    reach = abs(ky).max()
    dense = np.zeros((*amplitudes.shape[:-1], 2 * reach + 1, kx.max() + 1), complex)
    dense[..., ky + reach, kx] = amplitudes
    return dense


def synthesize(
    spectrum: np.ndarray, lengths: tuple[float, float], x: np.ndarray, y: np.ndarray, dtype: DTypeLike = float
) -> np.ndarray:
    """The (..., y, x) field of a dense spectrum. Two matrix products serve any grid, with no aliasing."""
    rows, columns = spectrum.shape[-2:]
    along_y = np.exp(2j * np.pi * np.outer(y, np.arange(rows) - rows // 2) / lengths[1])
    along_x = 2 * np.exp(-2j * np.pi * np.outer(x, np.arange(columns)) / lengths[0])
    halfway = np.ascontiguousarray(along_y @ spectrum).view(float).astype(dtype, copy=False)
    return halfway @ along_x.view(float).T.astype(dtype)


def derivative_factors(kx: np.ndarray, ky: np.ndarray, lengths: tuple[float, float]) -> dict[str, np.ndarray]:
    """What takes each amplitude of psi to that of u, v or psi itself."""
    return {"u": -2j * np.pi * ky / lengths[1], "v": 2j * np.pi * kx / lengths[0], "psi": np.ones(kx.size)}


@kernel
def second_moment_spectra(
    covariance: np.ndarray, kx: np.ndarray, ky: np.ndarray, lengths: tuple[float, float]
) -> np.ndarray:
    """Dense spectra of the variances of u, v and psi, and of what fluctuations add to the mean of OW.

    `covariance` is that of the amplitudes' real and imaginary parts, interleaved. A product of two modes
    lies at the sum and at the difference of their wavenumbers, so these spectra are exact and small.
    OW is 4 (psi_xy^2 - psi_xx psi_yy).
    """
    reach = 2 * np.abs(ky).max()
    spectra = np.zeros((2 * reach + 1, 2 * kx.max() + 1, 4), np.complex128)
    wave_x, wave_y = 2 * np.pi * kx / lengths[0], 2 * np.pi * ky / lengths[1]
    for a in range(kx.size):
        for b in range(a + 1):
            rr, ri = covariance[2 * a, 2 * b], covariance[2 * a, 2 * b + 1]
            ir, ii = covariance[2 * a + 1, 2 * b], covariance[2 * a + 1, 2 * b + 1]
            pairs = 1.0 if a == b else 2.0
            for sign in (-1, 1):
                moment = pairs * complex(rr - sign * ii, ir + sign * ri)
                column, row = kx[a] + sign * kx[b], ky[a] + sign * ky[b]
                if column < 0:
                    column, row, moment = -column, -row, moment.conjugate()
                spectra[row + reach, column, 0] -= moment * (sign * wave_y[a] * wave_y[b])
                spectra[row + reach, column, 1] -= moment * (sign * wave_x[a] * wave_x[b])
                spectra[row + reach, column, 2] += moment
                spectra[row + reach, column, 3] -= moment * (2 * (wave_x[a] * wave_y[b] - wave_y[a] * wave_x[b]) ** 2)
    return spectra
