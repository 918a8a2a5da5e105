"""The height-contour criterion."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xeddy.core import flow, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.detection import extrema
from xeddy.detection.criterion import Eddies, rejections
from xeddy.diagnostics.smoothing import high_pass
from xeddy.diagnostics.stream_function import SHARE_ATTRS, stream_function
from xeddy.errors import logger, one_of, whole_number
from xeddy.kernels import stencil
from xeddy.kernels.compiled import leaf_kernel

# py-eddy-tracker asks for 4 mm, and its levels 2 mm apart lose another millimetre on average.
_HEIGHT_AMPLITUDE = 0.005
# A stream function has no usual size, so its least amplitude is this share of the frame's standard deviation.
_RELATIVE_AMPLITUDE = 0.05
_EQUIVALENT = "equivalent_height"
_REJECTIONS = rejections(**extrema.RULES)


@dataclass(frozen=True)
class SSHContour:
    """An eddy is the outermost closed contour around a single extremum of the filtered height.

    After Chelton et al. (2011), Mason et al. (2014) and Pegliasco et al. (2022). The core is the extremum.
    Beside `amplitude` and `shape_error` it gives the contour of greatest mean speed: `speed_radius`,
    `mean_speed`, and the outline `speed_contour`.

    Parameters
    ----------
    filter_wavelength
        Longer waves are removed first. None keeps them.
    min_amplitude
        The least difference between the extremum and the boundary, and the least depth at which another
        extremum counts as one: 5 mm of height, or 5% of a stream function's standard deviation.
    max_shape_error
        The area between the boundary and its fitted circle, over that circle's area.
    min_cells, max_radius
        The limits on size.
    variable
        "ssh", "psi" or "equivalent_height". The default is the height or the stream function that there is. Of
        currents alone it is the height that would give them by geostrophy, or with no latitude their stream function.

    Examples
    --------
    >>> import xeddy
    >>> eddies = xeddy.tutorial.altimetry().eddy.identify(xeddy.SSHContour(min_amplitude="2 cm"))
    >>> bool(eddies.amplitude.min() > 0.02)
    True
    """

    filter_wavelength: units.Length | None = "700 km"
    min_amplitude: float | str | None = None
    max_shape_error: float = 0.55
    min_cells: int = 5
    max_radius: units.Length = "400 km"
    variable: str | None = None

    name: ClassVar[str] = "ssh_contour"
    outlines: ClassVar[tuple[str, ...]] = ("boundary", "speed_contour")

    def __post_init__(self) -> None:
        one_of(self.variable or "ssh", "variable", ("ssh", "psi", _EQUIVALENT))
        units.metres(self.filter_wavelength or 1, "filter_wavelength")
        self._limits(1.0)

    @property
    def _units(self) -> str:
        return _units_of(self.variable)

    def _limits(self, spread: float) -> extrema.Limits:
        usual = _RELATIVE_AMPLITUDE * spread if self.variable == "psi" else _HEIGHT_AMPLITUDE
        amplitude = usual if self.min_amplitude is None else self.min_amplitude
        return extrema.Limits(
            units.quantity(amplitude, self._units, "min_amplitude", example=f"0.01 {self._units}", sign="non-negative"),
            whole_number(self.min_cells, "min_cells", minimum=1),
            np.pi * units.metres(self.max_radius, "max_radius") ** 2,
            units.quantity(self.max_shape_error, "1", "max_shape_error", example="0.55"),
            convex=False,
        )

    @property
    def variables(self) -> Mapping[str, Column]:
        return {
            "amplitude": Column("difference between the extremum and the boundary", self._units),
            "shape_error": Column("area between the boundary and its circle, over the circle's", "1"),
            "speed_radius": Column("radius of the contour of greatest mean speed", "m"),
            "mean_speed": Column("mean speed along that contour", "m s-1"),
        }

    @property
    def frame_variables(self) -> Mapping[str, Column]:
        share = {"divergent_share": Column(SHARE_ATTRS["long_name"], "1")} if self.variable == _EQUIVALENT else {}
        return _REJECTIONS | share

    def adapted(self, ensemble: xr.Dataset) -> Self:
        cell = Grid.from_dataset(ensemble).cell_size
        units.metres(self.max_radius, "max_radius", cell=cell)
        units.metres(self.filter_wavelength or 0, "filter_wavelength", sign="non-negative", cell=cell)
        variable = self.variable or _usual_variable(ensemble)
        if self.min_amplitude is not None:
            units.amplitude(self.min_amplitude, _units_of(variable), "min_amplitude")
        usual = _HEIGHT_AMPLITUDE if variable != "psi" else None
        return replace(
            self, variable=variable, min_amplitude=usual if self.min_amplitude is None else self.min_amplitude
        )

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        if self.variable == "psi":
            return {"field": ensemble["psi"] if "psi" in ensemble else stream_function(ensemble)}
        if self.variable == _EQUIVALENT:
            _ = Grid.from_dataset(ensemble).coriolis  # A missing latitude is reported now, not at compute time.
            height = stream_function(ensemble, as_height=True)
            return {"field": height, "divergent_share": height["divergent_share"]}
        return {"field": flow.height_of(ensemble)}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        frames, metric = fields["field"], grid.metric
        if self.filter_wavelength:
            frames = high_pass(frames, grid, units.metres(self.filter_wavelength, "filter_wavelength"))
        frames = frames.astype(float, copy=False)
        is_height = self.variable != "psi"
        to_psi = flow.geostrophic_factor(grid) if is_height and grid.lat is not None else np.nan if is_height else 1.0
        to_psi = np.full(grid.shape, to_psi)
        parts, rejected = [], np.zeros((len(extrema.RULES), len(frames)))
        along_x, along_y, slope = np.empty((3, *grid.shape))
        for number, (frame, original) in enumerate(zip(frames, fields["field"])):
            known = original[np.isfinite(original)] if self.min_amplitude is None else np.empty(0)
            limits = self._limits(float(known.std()) if known.size else 0.0)
            _fill_slopes(frame, metric.per_dx, metric.per_dy, grid.periodic, along_x, along_y, slope)
            for sign in (1, -1):
                table, vertices, counts = extrema.scan_minima(sign * frame, slope, limits, metric, grid.periodic)
                rejected[:, number] += counts
                factor = extrema.at_cores(to_psi, table, grid)
                hemisphere = grid.hemisphere(table[:, extrema.ROW], table[:, extrema.COLUMN])
                values = {
                    # A low is a cyclone in either hemisphere, but a minimum of psi only in the north.
                    "polarity": np.full(len(table), sign) if is_height else sign * hemisphere,
                    "vorticity": factor * _curvature_at_cores(along_x, along_y, table, grid),
                    "amplitude": table[:, extrema.AMPLITUDE],
                    "shape_error": table[:, extrema.SHAPE],
                    "speed_radius": np.sqrt(table[:, extrema.INNER_AREA] / np.pi),
                    "mean_speed": abs(factor) * table[:, extrema.SPEED],
                }
                parts.append(extrema.Found(number, table, vertices, values))
        frame_values = dict(zip(_REJECTIONS, rejected))
        frame_values |= {name: values.ravel() for name, values in fields.items() if name != "field"}
        return extrema.gather_eddies(parts, frame_values, self.outlines)


@leaf_kernel
def _fill_slopes(
    field: np.ndarray,
    per_dx: np.ndarray,
    per_dy: np.ndarray,
    periodic: stencil.Periodic,
    along_x: np.ndarray,
    along_y: np.ndarray,
    steepest: np.ndarray,
) -> None:
    for j in range(len(field)):
        stencil.row_differences(field, j, periodic, along_x[j], along_y[j])
        for i in range(field.shape[1]):
            x, y = along_x[j, i] * per_dx[j, i], along_y[j, i] * per_dy[j, i]
            along_x[j, i], along_y[j, i], steepest[j, i] = x, y, np.sqrt(x * x + y * y)


def _curvature_at_cores(along_x: np.ndarray, along_y: np.ndarray, table: np.ndarray, grid: Grid) -> np.ndarray:
    """The divergence of the slope, which is worked out only in the cells around each core."""
    curvature, cells = np.empty(grid.shape), np.rint(table[:, [extrema.ROW, extrema.COLUMN]]).astype(int, "C")
    _fill_curvature(along_x, along_y, grid.metric.per_dx, grid.metric.per_dy, grid.periodic, cells, curvature)
    return extrema.at_cores(curvature, table, grid)


@leaf_kernel
def _fill_curvature(
    along_x: np.ndarray,
    along_y: np.ndarray,
    per_dx: np.ndarray,
    per_dy: np.ndarray,
    periodic: stencil.Periodic,
    cells: np.ndarray,
    curvature: np.ndarray,
) -> None:
    ny, nx = curvature.shape
    for core in range(len(cells)):
        for near in range(9):
            j, i = (cells[core, 0] + near // 3 - 1) % ny, (cells[core, 1] + near % 3 - 1) % nx
            across = stencil.difference_at(along_x, j, i, 0, 1, periodic) * per_dx[j, i]
            curvature[j, i] = across + stencil.difference_at(along_y, j, i, 1, 0, periodic) * per_dy[j, i]


def _units_of(variable: str | None) -> str:
    return flow.FIELD_ATTRIBUTES["psi" if variable == "psi" else "ssh"]["units"]


def _usual_variable(ensemble: xr.Dataset) -> str:
    if "ssh" in ensemble or "psi" in ensemble:
        return "ssh" if "ssh" in ensemble else "psi"
    latitude = Grid.from_dataset(ensemble).latitude
    is_geostrophic = latitude is not None and np.nanmax(abs(latitude)) >= flow.EQUATORIAL_BAND
    chosen = "equivalent height" if is_geostrophic else "stream function"
    logger.warning(f"There is no height, so the contours are those of the currents' {chosen}.")
    return _EQUIVALENT if is_geostrophic else "psi"
