"""Fields from Fourier modes on a periodic box.

A field is the sum of a exp(i k.x) and its conjugate, with a complex amplitude a for each mode. The modes cover one half
of the wavenumber plane: kx > 0, or kx = 0 and ky > 0. `kx` and `ky` are whole numbers of waves across the box. With the
stream function psi, u = -dpsi/dy and v = dpsi/dx.

A *dense spectrum* holds amplitudes on a (ky, kx) lattice, in which ky runs from minus to plus its highest value and kx
starts at 0.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xeddy.core.flow import FIELD_ATTRIBUTES
from xeddy.core.grid_coordinates import LAT_ATTRS, LON_ATTRS, plane_coordinate
from xeddy.errors import InputError, whole_number
from xeddy.io.grids.coordinates import unproject
from xeddy.kernels.compiled import kernel

Shape = tuple[int, int] | None  # (ny, nx) of a grid, or None for the default grid
GridMapping = dict[str, Any]  # the CF attributes of a map projection

# The default grid has about this many cells to the shortest wavelength, and a periodic one has this many to a side.
CELLS_PER_WAVELENGTH = 8
FEWEST_PERIODIC_CELLS = 32
MOST_CELLS = 2048 * 2048
# What the last axis of `second_moment_spectra` holds, in order.
SECOND_MOMENTS = ("u", "v", "psi", "okubo_weiss")


@dataclass(frozen=True, eq=False)
class Domain:
    """The periodic *box* that the modes live on, and the *region* of it that results cover.

    `lengths` are the box's sides. The region is a rectangle with the sides `extent`, whose lowest corner is `origin`.
    All three are (x, y) in metres. With no `extent` the region is the whole box, and the flow itself is periodic.
    `crs` is the map projection, where the place on Earth is known. Stores hold the fields by these names.
    """

    lengths: tuple[float, float]
    origin: tuple[float, float] = (0.0, 0.0)
    extent: tuple[float, float] | None = None
    crs: GridMapping | None = None

    @property
    def periodic(self) -> bool:
        """Whether the region is the whole box, so that its opposite sides join."""
        return self.extent is None

    @property
    def periods(self) -> tuple[float, float] | None:
        """The (x, y) distances after which positions repeat, or None if the region has edges."""
        return self.lengths if self.periodic else None

    @property
    def longer_side(self) -> float:
        """The longer side of the region, in metres."""
        return max(self.extent or self.lengths)

    def is_near_region(self, x: np.ndarray, y: np.ndarray, box_side: float | None = None) -> np.ndarray:
        """Say which points lie in the region, or less than half-way from it to the edge of a box centred on it.

        The box is the domain's own, or a square of `box_side` metres. On a periodic domain every point is near.
        """
        is_near = np.ones(x.shape, bool)
        if self.extent is None:
            return is_near
        box_lengths = self.lengths if box_side is None else (box_side, box_side)
        for position, start, extent, length in zip((x, y), self.origin, self.extent, box_lengths):
            is_near &= abs(position - start - extent / 2) <= (extent + length) / 4
        return is_near

    def default_shape(self, highest_wavenumbers: tuple[int, int]) -> tuple[int, int]:
        """Return the (ny, nx) of a grid on the region that resolves the modes up to the highest (kx, ky) well."""
        across_box = [CELLS_PER_WAVELENGTH * max(1, waves) for waves in highest_wavenumbers]
        if self.extent is None:
            nx, ny = (_next_power_of_two(max(cells, FEWEST_PERIODIC_CELLS)) for cells in across_box)
        else:
            cell_side = min(length / cells for length, cells in zip(self.lengths, across_box))
            # Rounding up adds one point, and the region's far edge another.
            nx, ny = (int(extent / cell_side) + 2 for extent in self.extent)
        return ny, nx

    def coordinates(self, shape: tuple[int, int]) -> dict[str, xr.Variable]:
        """Return `x` and `y` of a grid of (ny, nx) points on the region, with `lon`, `lat` and `crs` where known."""
        _check_shape(shape)
        ny, nx = shape
        coords = {}
        for name, start, length, size in zip("xy", self.origin, self.extent or self.lengths, (nx, ny)):
            if self.periodic:
                coords[name] = plane_coordinate(name, start + np.arange(size) * (length / size), period=length)
            else:
                coords[name] = plane_coordinate(name, start + np.arange(size) * (length / (size - 1)))
        if self.crs is not None:
            lon, lat, _ = unproject(self.crs, coords["x"].values, coords["y"].values)
            coords["lon"] = xr.Variable(("y", "x"), lon, LON_ATTRS)
            coords["lat"] = xr.Variable(("y", "x"), lat, LAT_ATTRS)
            coords["crs"] = xr.Variable((), 0, self.crs)
        return coords

    def field_attributes(self, name: str) -> dict[str, str]:
        """Return the CF attributes of the field `name`, such as "u" or "psi", on this domain."""
        attrs = dict(FIELD_ATTRIBUTES[name])
        if self.crs:
            attrs["grid_mapping"] = "crs"
        return attrs


def _next_power_of_two(count: int) -> int:
    return 2 ** int(np.ceil(np.log2(count)))


def _check_shape(shape: tuple[int, int]) -> None:
    """Refuse a user's `shape` unless it is two whole numbers that make a grid of a sensible size."""
    if np.shape(shape) != (2,):
        raise InputError(f"shape must be (ny, nx), as in shape=(128, 128), but is {shape!r}.")
    if np.prod([whole_number(size, "each side of shape", minimum=3) for size in shape]) > MOST_CELLS:
        raise InputError(f"shape={shape} has more than {MOST_CELLS} cells, far more than the modes need. Reduce it.")


def half_plane(highest_kx: int, highest_ky: int, *, rounded: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return `kx` and `ky` of the independent modes in a rectangle, or with `rounded` in the ellipse inside it."""
    kx, ky = np.meshgrid(np.arange(highest_kx + 1), np.arange(-highest_ky, highest_ky + 1), indexing="ij")
    is_kept = (kx > 0) | (ky > 0)
    if rounded:
        is_kept &= np.hypot(kx / (highest_kx + 0.5), ky / (highest_ky + 0.5)) <= 1
    return kx[is_kept], ky[is_kept]


def dense_spectrum(amplitudes: np.ndarray, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """Return the (..., mode) amplitudes of the modes (`kx`, `ky`) as a dense (..., ky, kx) spectrum."""
    highest_ky = abs(ky).max()
    spectrum = np.zeros((*amplitudes.shape[:-1], 2 * highest_ky + 1, kx.max() + 1), complex)
    spectrum[..., ky + highest_ky, kx] = amplitudes
    return spectrum


def synthesize(
    spectrum: np.ndarray, lengths: tuple[float, float], x: np.ndarray, y: np.ndarray, dtype: DTypeLike = float
) -> np.ndarray:
    """Return the real (..., y, x) field of a dense spectrum, on a box of `lengths`.

    It takes two matrix products and no FFT, so it serves any grid, with no aliasing.
    """
    rows, columns = spectrum.shape[-2:]
    ky = np.arange(rows) - rows // 2
    kx = np.arange(columns)
    waves_y = np.exp(2j * np.pi * np.outer(y, ky) / lengths[1])
    # Re(p q) is the dot product of p and conj(q) as pairs of real numbers. The 2 adds each mode's conjugate.
    conjugate_waves_x = 2 * np.exp(-2j * np.pi * np.outer(x, kx) / lengths[0])
    summed_over_ky = np.ascontiguousarray(waves_y @ spectrum).view(float).astype(dtype, copy=False)
    return summed_over_ky @ conjugate_waves_x.view(float).T.astype(dtype)


def derivative_factors(kx: np.ndarray, ky: np.ndarray, lengths: tuple[float, float]) -> dict[str, np.ndarray]:
    """Return, for each of "u", "v" and "psi", the (mode,) factors that turn amplitudes of psi into that field's."""
    return {"u": -2j * np.pi * ky / lengths[1], "v": 2j * np.pi * kx / lengths[0], "psi": np.ones(kx.size)}


def squared_wavenumbers(kx: np.ndarray, ky: np.ndarray, lengths: tuple[float, float]) -> np.ndarray:
    """Return |k|^2 of each mode, in (rad/m)^2. It turns a variance of psi into a mean squared speed."""
    factors = derivative_factors(kx, ky, lengths)
    return abs(factors["u"]) ** 2 + abs(factors["v"]) ** 2


@kernel
def second_moment_spectra(
    covariance: np.ndarray, kx: np.ndarray, ky: np.ndarray, lengths: tuple[float, float]
) -> np.ndarray:
    """Return the dense spectra of four fields that follow from the amplitudes' covariance, as (ky, kx, 4).

    The fields are the variances of u, v and psi, and what fluctuations add to the mean of the Okubo-Weiss parameter,
    which is 4 (psi_xy^2 - psi_xx psi_yy). `covariance` is that of the amplitudes' real and imaginary parts,
    interleaved. The product of two modes a and b lies at the sum and at the difference of their wavenumbers, so these
    spectra are exact and small.
    """
    highest_ky = 2 * np.abs(ky).max()
    spectra = np.zeros((2 * highest_ky + 1, 2 * kx.max() + 1, 4), np.complex128)
    wave_x = 2 * np.pi * kx / lengths[0]
    wave_y = 2 * np.pi * ky / lengths[1]
    for a in range(kx.size):
        for b in range(a + 1):
            real_real = covariance[2 * a, 2 * b]
            real_imag = covariance[2 * a, 2 * b + 1]
            imag_real = covariance[2 * a + 1, 2 * b]
            imag_imag = covariance[2 * a + 1, 2 * b + 1]
            # The pair (b, a) is counted here too.
            pairs = 1.0 if a == b else 2.0
            # The sign -1 gives E[a conj(b)], at the difference of the wavenumbers, and 1 gives E[a b], at their sum.
            for sign in (-1, 1):
                moment = pairs * complex(real_real - sign * imag_imag, imag_real + sign * real_imag)
                product_kx = kx[a] + sign * kx[b]
                product_ky = ky[a] + sign * ky[b]
                if product_kx < 0:
                    # A spectrum holds only kx >= 0, so the conjugate wave stands in.
                    product_kx = -product_kx
                    product_ky = -product_ky
                    moment = moment.conjugate()
                row = product_ky + highest_ky
                cross_product = wave_x[a] * wave_y[b] - wave_y[a] * wave_x[b]
                spectra[row, product_kx, 0] -= moment * (sign * wave_y[a] * wave_y[b])
                spectra[row, product_kx, 1] -= moment * (sign * wave_x[a] * wave_x[b])
                spectra[row, product_kx, 2] += moment
                spectra[row, product_kx, 3] -= moment * (2 * cross_product**2)
    return spectra
