"""The criterion of rotationally coherent vortices, by the Lagrangian-averaged vorticity deviation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xeddy.core import times, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.detection import contour_table, extrema
from xeddy.detection.criterion import Eddies, polarity_of
from xeddy.diagnostics.gradients import gradient_field
from xeddy.diagnostics.lagrangian import lagrangian_field
from xeddy.errors import whole_number

_USUAL_DURATION = 10 * units.DAY


@dataclass(frozen=True)
class LAVD:
    """Find eddies as water that keeps turning together, by the Lagrangian-averaged vorticity deviation (LAVD).

    A particle is released in every cell at each time t0, and along its trajectory x(t)::

        LAVD = integral from t0 to t0 + duration of |vorticity(x(t), t) - spatial mean of vorticity(t)| dt

    A core is a maximum of LAVD, and its boundary is the outermost nearly convex contour around it. Times with less than
    `duration` of record after them have no data.

    Parameters
    ----------
    duration : float or str, optional
        How long the water must stay together, in seconds or as text such as "4 days". The default is 10 days, or half
        the record if that is shorter.
    max_deficiency : float, default 0.02
        The greatest area that the boundary's convex hull may add to it, as a share of its own area.
    min_amplitude : float, default 0.3
        The least excess of LAVD at the core over that on the boundary, in radians.
    min_cells : int, default 9
        The least number of cells inside the boundary.

    Raises
    ------
    InputError
        If a parameter cannot be read, or is not positive.

    See Also
    --------
    OkuboWeiss : A criterion that needs only one time.
    xarray.Dataset.eddy.lavd : The field of LAVD itself.

    Notes
    -----
    The catalog gains ``lavd``, the value at each core in radians. For each member and time, ``rejected_edge``,
    ``rejected_weak``, ``rejected_small`` and ``rejected_shape`` count the maxima that lay beside land or an edge, or
    that failed `min_amplitude`, `min_cells` or `max_deficiency`.

    References
    ----------
    Haller, Hadjighasem, Farazmand and Huhn (2016). Defining coherent vortices objectively from the vorticity. Journal
    of Fluid Mechanics. doi:10.1017/jfm.2016.151

    Examples
    --------
    In a record of six days, only the first two have four more days after them:

    >>> import xeddy
    >>> eddies = xeddy.tutorial.ensemble(members=1, days=6).eddy.identify(xeddy.LAVD("4 days"))
    >>> eddies.eddy.count().notnull().values[0].tolist()
    [True, True, False, False, False, False]
    """

    duration: units.Duration | None = None
    max_deficiency: float = 0.02
    min_amplitude: float = 0.3
    min_cells: int = 9

    name: ClassVar[str] = "lavd"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"lavd": Column("LAVD at the core", "radian")}
    frame_variables: ClassVar[Mapping[str, Column]] = extrema.REJECTION_VARIABLES

    def __post_init__(self) -> None:
        """Refuse parameters that cannot be read."""
        if self.duration is not None:
            units.seconds(self.duration, "duration")
        self._limits()

    def _limits(self) -> extrema.ContourLimits:
        """Check the parameters that limit a contour, and return them as numbers."""
        return extrema.ContourLimits(
            min_amplitude=units.quantity(self.min_amplitude, "radian", "min_amplitude", example="0.3"),
            min_cells=whole_number(self.min_cells, "min_cells", minimum=1),
            max_area=np.inf,
            max_shape=units.quantity(self.max_deficiency, "1", "max_deficiency", example="0.02"),
            by_convexity=True,
        )

    def adapted(self, ensemble: xr.Dataset) -> Self:
        """Fill in the duration that suits an ensemble.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form.

        Returns
        -------
        LAVD
            A copy whose `duration` is a number of seconds. The catalog records this copy's parameters.

        See Also
        --------
        LAVD.fields : The next step, which uses the duration.

        Examples
        --------
        Seven daily maps span six days, so the duration is three:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=7).eddy.standardize()
        >>> xeddy.LAVD().adapted(ensemble).duration / 86400
        3.0
        """
        if self.duration is not None:
            return replace(self, duration=units.seconds(self.duration, "duration"))
        record_length = float(np.ptp(times.in_seconds(ensemble["time"])))
        # A single time is taken as a steady flow, which lasts for any duration.
        if record_length == 0:
            return replace(self, duration=_USUAL_DURATION)
        return replace(self, duration=min(_USUAL_DURATION, record_length / 2))

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Derive the fields that `find` needs, without computing them.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form, chunked with dask.

        Returns
        -------
        mapping of str to xarray.DataArray
            The lazy fields ``lavd`` (radians) and ``vorticity`` (1/s), on (member, time, y, x).

        Raises
        ------
        InputError
            If the duration is longer than the record.

        See Also
        --------
        Criterion.fields : The part that this method plays in every criterion.

        Examples
        --------
        The greatest LAVD over two days, in radians:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=3).eddy.standardize().chunk()
        >>> round(float(xeddy.LAVD("2 days").fields(ensemble)["lavd"].max()), 1)
        2.6
        """
        lavd = lagrangian_field(ensemble, "lavd", self.duration or _USUAL_DURATION)
        return {"lavd": lavd, "vorticity": gradient_field(ensemble, "vorticity")}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Find the eddies in a stack of frames.

        Parameters
        ----------
        fields : mapping of str to numpy.ndarray
            The (frame, y, x) arrays ``lavd`` (radians) and ``vorticity`` (1/s).
        grid : Grid
            The grid of the frames.
        outlines : bool
            Whether outlines are needed. This criterion always gives them.

        Returns
        -------
        Eddies
            The eddies, with the value ``lavd`` and the outline ``boundary``.

        See Also
        --------
        Criterion.find : The part that this method plays in every criterion.

        Examples
        --------
        `identify` calls this for each block. A stricter limit on convexity leaves fewer eddies:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=5)
        >>> criteria = [xeddy.LAVD("4 days", max_deficiency=limit) for limit in (0.02, 0.0001)]
        >>> [int(ensemble.eddy.identify(criterion).eddy.count().sum()) for criterion in criteria]
        [53, 42]
        """
        limits = self._limits()
        searches = []
        rejected_counts = []
        for frame, (lavd, vorticity) in enumerate(zip(fields["lavd"], fields["vorticity"])):
            # The cores are the maxima of LAVD, which are the minima of its negative.
            table, vertices, rejected = extrema.find_around_minima(
                -lavd.astype(float), None, limits, grid.metric, grid.periodic
            )
            core_vorticity = contour_table.at_cores(vorticity, table, grid)
            row, column = table[:, contour_table.ROW], table[:, contour_table.COLUMN]
            values = {
                "vorticity": core_vorticity,
                "polarity": polarity_of(core_vorticity, row, column, grid),
                "lavd": contour_table.at_cores(lavd, table, grid),
            }
            searches.append(contour_table.FrameEddies(frame, table, vertices, values))
            rejected_counts.append(rejected)
        frame_values = dict(zip(self.frame_variables, np.transpose(rejected_counts)))
        return contour_table.join_frames(searches, frame_values, self.outlines)
