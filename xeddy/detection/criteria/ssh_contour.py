"""The criterion of closed contours of sea surface height, or of a stream function."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xeddy.core import flow, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.scale_checks import length_on_grid
from xeddy.detection import contour_table, extrema
from xeddy.detection.criterion import Eddies
from xeddy.detection.slopes import Slopes, laplacian_at_cores, measure_slopes
from xeddy.diagnostics.smoothing import high_pass
from xeddy.diagnostics.stream_function import SHARE_ATTRS, stream_function
from xeddy.errors import logger, one_of, whole_number

# This is in metres. py-eddy-tracker asks for 4 mm, and its levels 2 mm apart lose another millimetre on average.
_USUAL_HEIGHT_AMPLITUDE = 0.005
# A stream function has no usual size, so its least amplitude is this share of the frame's standard deviation.
_USUAL_RELATIVE_AMPLITUDE = 0.05
_EQUIVALENT_HEIGHT = "equivalent_height"


@dataclass(frozen=True)
class SSHContour:
    """Find eddies as closed contours of sea surface height, as the published atlases do.

    The height h is first filtered to remove its long waves. A core is an extremum of h, and its boundary is the
    outermost closed contour that holds no other extremum and meets the limits below, where::

        amplitude = |h at the core - h on the boundary|
        shape_error = area between the boundary and its least-squares circle / area of that circle

    A low is a cyclone, and a high an anticyclone. Speeds and vorticity are those of the filtered height's geostrophic
    flow.

    Parameters
    ----------
    filter_wavelength : float, str or None, default "700 km"
        Waves longer than this are removed first, and a wave of this length keeps half its amplitude. It is in metres,
        or is text with a unit. None keeps all waves.
    min_amplitude : float or str, optional
        The least amplitude, in metres (m2/s for a stream function) or as text such as "2 cm". Another extremum inside
        the boundary is ignored if it is shallower than this. The default is 5 mm of height, or 5% of each frame's
        standard deviation of a stream function.
    max_shape_error : float, default 0.55
        The greatest shape error.
    min_cells : int, default 5
        The least number of cells inside the boundary.
    max_radius : float or str, default "400 km"
        The greatest radius of the circle with the boundary's area, in metres or as text with a unit.
    variable : {"ssh", "psi", "equivalent_height"}, optional
        The field whose contours are taken. The default is the height if there is one, and else the stream function.
        With currents alone, or below the surface, it is the equivalent height, which would give those currents by
        geostrophy. If they have no latitude, or lie wholly within 5 degrees of the equator, it is their stream
        function.

    Raises
    ------
    InputError
        If a parameter cannot be read, or has the wrong sign.

    See Also
    --------
    OkuboWeiss : The default criterion, which uses velocities.
    VectorGeometry : A criterion for noisy velocities.

    Notes
    -----
    For each eddy the catalog gains ``amplitude`` and ``shape_error``. Inside the boundary lies the contour of greatest
    mean speed, which gives ``speed_radius`` (m), ``mean_speed`` (m/s) and the outline ``speed_contour``.

    For each member and time, ``rejected_edge``, ``rejected_weak``, ``rejected_small`` and ``rejected_shape`` count the
    extrema that lay beside land or an edge, or that failed `min_amplitude`, `min_cells` or `max_shape_error`. With an
    equivalent height, ``divergent_share`` is the share of the kinetic energy that this height leaves out.

    References
    ----------
    Chelton, Schlax and Samelson (2011). Global observations of nonlinear mesoscale eddies. Progress in Oceanography.
    doi:10.1016/j.pocean.2011.01.002

    Mason, Pascual and McWilliams (2014). A new sea surface height-based code for oceanic mesoscale eddy tracking.
    Journal of Atmospheric and Oceanic Technology. doi:10.1175/JTECH-D-14-00019.1

    Pegliasco, Delepoulle, Mason, Morrow, Faugère and Dibarboure (2022). META3.1exp: a new global mesoscale eddy
    trajectory atlas derived from altimetry. Earth System Science Data. doi:10.5194/essd-14-1087-2022

    Examples
    --------
    Count the eddies of at least 2 cm in one map, and give the greatest amplitude in metres:

    >>> import xeddy
    >>> eddies = xeddy.tutorial.altimetry(days=1).eddy.identify(xeddy.SSHContour(min_amplitude="2 cm"))
    >>> int(eddies.eddy.count().sum()), round(float(eddies.amplitude.max()), 2)
    (26, 0.11)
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
        """Refuse parameters that cannot be read."""
        if self.variable:
            one_of(self.variable, "variable", ("ssh", "psi", _EQUIVALENT_HEIGHT))
        if self.filter_wavelength:
            units.metres(self.filter_wavelength, "filter_wavelength")
        self._limits(0.0 if self.min_amplitude is None else self.min_amplitude)

    @property
    def variables(self) -> Mapping[str, Column]:
        """The variables added for each eddy: ``amplitude``, ``shape_error``, ``speed_radius`` and ``mean_speed``."""
        return {
            "amplitude": Column("difference between the extremum and the boundary", _units_of(self.variable)),
            "shape_error": Column("area between the boundary and its circle, over the circle's", "1"),
            "speed_radius": Column("radius of the contour of greatest mean speed", "m"),
            "mean_speed": Column("mean speed along that contour", "m s-1"),
        }

    @property
    def frame_variables(self) -> Mapping[str, Column]:
        """The counts of rejected extrema for each member and time, and ``divergent_share`` for an equivalent height."""
        variables = dict(extrema.REJECTION_VARIABLES)
        if self.variable == _EQUIVALENT_HEIGHT:
            variables["divergent_share"] = Column(SHARE_ATTRS["long_name"], "1")
        return variables

    def adapted(self, ensemble: xr.Dataset) -> Self:
        """Fill in the variable, and the least amplitude, that suit an ensemble.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form.

        Returns
        -------
        SSHContour
            A copy with `variable` set, and for a height with `min_amplitude` set. The catalog records this copy's
            parameters.

        See Also
        --------
        SSHContour.fields : The next step, which takes that variable.

        Examples
        --------
        >>> import xeddy
        >>> criterion = xeddy.SSHContour().adapted(xeddy.tutorial.altimetry(days=1).eddy.standardize())
        >>> criterion.variable, criterion.min_amplitude
        ('ssh', 0.005)
        """
        # These calls warn of lengths that do not suit the grid.
        grid = Grid.from_dataset(ensemble)
        length_on_grid(self.max_radius, "max_radius", grid, default=SSHContour.max_radius)
        if self.filter_wavelength:
            length_on_grid(self.filter_wavelength, "filter_wavelength", grid, default=SSHContour.filter_wavelength)
        variable = self.variable or _usual_variable(ensemble)
        min_amplitude = self.min_amplitude
        if min_amplitude is not None:
            units.amplitude(min_amplitude, _units_of(variable), "min_amplitude")
        elif variable != "psi":
            min_amplitude = _USUAL_HEIGHT_AMPLITUDE
        return replace(self, variable=variable, min_amplitude=min_amplitude)

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Choose or derive the field whose contours are taken, without computing it.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form, chunked with dask.

        Returns
        -------
        mapping of str to xarray.DataArray
            Under ``field``, the unfiltered height (m) or stream function (m2/s) on (member, time, y, x). An equivalent
            height comes with its ``divergent_share`` on (member, time).

        Raises
        ------
        InputError
            If the ensemble lacks the height, or lacks the latitude that an equivalent height needs.

        See Also
        --------
        Criterion.fields : The part that this method plays in every criterion.

        Examples
        --------
        Geostrophic currents have next to no divergence, so their equivalent height leaves out little:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.altimetry(days=1).eddy.standardize().chunk()
        >>> fields = xeddy.SSHContour(variable="equivalent_height").fields(ensemble)
        >>> bool(fields["divergent_share"].max() < 0.01)
        True
        """
        if self.variable == "psi":
            return {"field": ensemble["psi"] if "psi" in ensemble else stream_function(ensemble)}
        if self.variable == _EQUIVALENT_HEIGHT:
            # This reports a missing latitude at once, and not when the catalog is computed.
            _ = Grid.from_dataset(ensemble).coriolis
            height = stream_function(ensemble, as_height=True)
            return {"field": height, "divergent_share": height["divergent_share"]}
        return {"field": flow.height_of(ensemble)}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Filter a stack of frames, and find the eddies in it.

        Parameters
        ----------
        fields : mapping of str to numpy.ndarray
            Under ``field``, the (frame, y, x) height in metres or stream function in m2/s.
        grid : Grid
            The grid of the frames.
        outlines : bool
            Whether outlines are needed. This criterion always gives them.

        Returns
        -------
        Eddies
            The eddies, with the values in `variables` and the outlines ``boundary`` and ``speed_contour``. In each
            frame the lows come before the highs.

        See Also
        --------
        Criterion.find : The part that this method plays in every criterion.

        Examples
        --------
        `identify` calls this for each block. The fastest contour lies inside the boundary, as their radii in km show:

        >>> import xeddy
        >>> eddies = xeddy.tutorial.altimetry(days=1).eddy.identify("ssh_contour")
        >>> round(float(eddies.speed_radius.mean()) / 1000), round(float(eddies.radius.mean()) / 1000)
        (36, 40)
        """
        frames = fields["field"]
        if self.filter_wavelength:
            frames = high_pass(frames, grid, units.metres(self.filter_wavelength, "filter_wavelength"))
        frames = frames.astype(float, copy=False)
        psi_per_unit = self._stream_function_per_unit(grid)
        slopes = Slopes(np.empty(grid.shape), np.empty(grid.shape), np.empty(grid.shape))
        searches = []
        rejected_counts = np.zeros((len(extrema.REJECTION_VARIABLES), len(frames)))
        for number, frame in enumerate(frames):
            limits = self._limits(self._min_amplitude_for(fields["field"][number]))
            measure_slopes(frame, grid, slopes)
            # The lows are the minima of the field, and the highs are the minima of its negative.
            for sign in (1, -1):
                table, vertices, rejected = extrema.find_around_minima(
                    sign * frame, slopes.magnitude, limits, grid.metric, grid.periodic
                )
                values = self._eddy_values(table, sign, slopes, psi_per_unit, grid)
                searches.append(contour_table.FrameEddies(number, table, vertices, values))
                rejected_counts[:, number] += rejected
        frame_values = dict(zip(extrema.REJECTION_VARIABLES, rejected_counts))
        frame_values |= {name: values.ravel() for name, values in fields.items() if name != "field"}
        return contour_table.join_frames(searches, frame_values, self.outlines)

    def _limits(self, amplitude: float | str) -> extrema.ContourLimits:
        """Check the least `amplitude` and the other parameters that limit a contour, and return them in SI."""
        unit = _units_of(self.variable)
        return extrema.ContourLimits(
            min_amplitude=units.quantity(amplitude, unit, "min_amplitude", example=f"0.01 {unit}", sign="non-negative"),
            min_cells=whole_number(self.min_cells, "min_cells", minimum=1),
            max_area=np.pi * units.metres(self.max_radius, "max_radius") ** 2,
            max_shape=units.quantity(self.max_shape_error, "1", "max_shape_error", example="0.55"),
            by_convexity=False,
        )

    def _min_amplitude_for(self, unfiltered_frame: np.ndarray) -> float | str:
        """Return `min_amplitude`, or its default for this frame if it is None."""
        if self.min_amplitude is not None:
            return self.min_amplitude
        if self.variable != "psi":
            return _USUAL_HEIGHT_AMPLITUDE
        values = unfiltered_frame[np.isfinite(unfiltered_frame)]
        return _USUAL_RELATIVE_AMPLITUDE * float(values.std()) if values.size else 0.0

    def _stream_function_per_unit(self, grid: Grid) -> np.ndarray:
        """Return the (y, x) factor from the field to a stream function. For a height it is g / f, or NaN if unknown."""
        if self.variable == "psi":
            return np.ones(grid.shape)
        if grid.lat is None:
            return np.full(grid.shape, np.nan)
        return np.full(grid.shape, flow.geostrophic_factor(grid))

    def _eddy_values(
        self, table: np.ndarray, sign: int, slopes: Slopes, psi_per_unit: np.ndarray, grid: Grid
    ) -> dict[str, np.ndarray]:
        """Return the catalog's values for a contour table of lows (`sign` is +1) or of highs (`sign` is -1)."""
        # A low of height is a cyclone in either hemisphere, but a low of the stream function is one only in the north.
        polarity = np.full(len(table), sign)
        if self.variable == "psi":
            polarity *= grid.hemisphere(table[:, contour_table.ROW], table[:, contour_table.COLUMN])
        factor = contour_table.at_cores(psi_per_unit, table, grid)
        return {
            "polarity": polarity,
            "vorticity": factor * laplacian_at_cores(slopes, table, grid),
            "amplitude": table[:, contour_table.AMPLITUDE],
            "shape_error": table[:, contour_table.SHAPE],
            "speed_radius": np.sqrt(table[:, contour_table.SPEED_CONTOUR_AREA] / np.pi),
            # The table's "speed" is the field's slope.
            "mean_speed": abs(factor) * table[:, contour_table.MEAN_SPEED],
        }


def _units_of(variable: str | None) -> str:
    """Return the units of the field that the parameter `variable` names. None stands for a height."""
    return flow.FIELD_ATTRIBUTES["psi" if variable == "psi" else "ssh"]["units"]


def _usual_variable(ensemble: xr.Dataset) -> str:
    """Return the default of the parameter `variable`, and tell the user if that field must be made from currents."""
    if flow.has_height(ensemble):
        return "ssh"
    if "psi" in ensemble:
        return "psi"
    latitude = Grid.from_dataset(ensemble).latitude
    is_geostrophic = latitude is not None and np.nanmax(abs(latitude)) >= flow.EQUATORIAL_BAND
    description = "equivalent height" if is_geostrophic else "stream function"
    reason = "This level lies below the sea surface" if "ssh" in ensemble else "There is no height"
    logger.warning(f"{reason}, so the contours are those of the currents' {description}.")
    return _EQUIVALENT_HEIGHT if is_geostrophic else "psi"
