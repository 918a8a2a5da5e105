"""The protocol that every eddy criterion follows, and the form in which it returns its eddies."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr

from xeddy.core.catalog import Column
from xeddy.core.grid import Grid


class Outlines(NamedTuple):
    """Hold one polygon for each eddy, with the vertices of all of them in one array.

    The polygon of eddy k is ``vertices[starts[k]:stops[k]]``. It does not repeat its first vertex, and it runs on past
    a periodic edge. Eddies may share a polygon.

    Parameters
    ----------
    starts : numpy.ndarray of int, shape (eddy,)
        The row of `vertices` at which each eddy's polygon begins.
    stops : numpy.ndarray of int, shape (eddy,)
        One past the row at which it ends. It equals the start for an eddy that has no polygon.
    vertices : numpy.ndarray of float, shape (vertex, 2)
        The vertices as fractional (row, column) indices of the grid. Whole numbers are the centres of cells.

    See Also
    --------
    Eddies : What a criterion returns, which holds its outlines.

    Examples
    --------
    The first eddy has a square for its outline, and the second a triangle:

    >>> import numpy as np
    >>> import xeddy
    >>> square = [[1, 1], [1, 3], [3, 3], [3, 1]]
    >>> triangle = [[5, 5], [5, 8], [7.5, 6]]
    >>> outlines = xeddy.Outlines(np.array([0, 4]), np.array([4, 7]), np.array(square + triangle))
    >>> outlines.vertices[outlines.starts[1] : outlines.stops[1]].tolist()
    [[5.0, 5.0], [5.0, 8.0], [7.5, 6.0]]
    """

    starts: np.ndarray
    stops: np.ndarray
    vertices: np.ndarray


@dataclass(frozen=True)
class Eddies:
    """Hold the eddies that a criterion found in a stack of frames.

    A frame is one (y, x) map, of one member at one time. Positions are fractional indices of the grid, and xeddy turns
    them into coordinates when it builds the catalog.

    Parameters
    ----------
    frame : numpy.ndarray of int, shape (eddy,)
        The place of each eddy's frame in the stack. The eddies must be sorted by it.
    row, column : numpy.ndarray of float, shape (eddy,)
        The fractional indices of each core, along y and along x.
    values : mapping of str to numpy.ndarray of shape (eddy,)
        The criterion's own `variables`, and these five: ``polarity`` (+1 cyclonic, -1 anticyclonic), ``area`` (m2),
        ``closed`` (whether neither land nor an edge cuts the boundary), ``cores`` (how many cores share the boundary)
        and ``vorticity`` (1/s, at the core).
    frame_values : mapping of str to numpy.ndarray of shape (frame,), optional
        The values of the criterion's `frame_variables`. By default there are none.
    outlines : mapping of str to Outlines, optional
        The polygons for each name in the criterion's `outlines`. They are needed only when `find` is asked for them.
    cells : numpy.ndarray of int, shape (cell, 3), optional
        The (eddy, row, column) of each cell of the eddies that wind round a periodic domain, and so have no polygon.
        By default there are none.

    See Also
    --------
    Criterion : The protocol whose method `find` returns this.
    Outlines : The form of the polygons.

    Examples
    --------
    A stack of three frames has a cyclone in the first, and an anticyclone in the last:

    >>> import numpy as np
    >>> import xeddy
    >>> eddies = xeddy.Eddies(
    ...     frame=np.array([0, 2]),
    ...     row=np.array([10.5, 31.0]),
    ...     column=np.array([4.2, 17.8]),
    ...     values={
    ...         "polarity": np.array([1, -1]),
    ...         "area": np.array([2e9, 5e9]),
    ...         "closed": np.array([True, True]),
    ...         "cores": np.array([1, 1]),
    ...         "vorticity": np.array([1e-5, -2e-5]),
    ...     },
    ... )
    >>> np.bincount(eddies.frame).tolist()
    [1, 0, 1]
    """

    frame: np.ndarray
    row: np.ndarray
    column: np.ndarray
    values: Mapping[str, np.ndarray]
    frame_values: Mapping[str, np.ndarray] = field(default_factory=dict)
    outlines: Mapping[str, Outlines] = field(default_factory=dict)
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 3), np.int64))


@runtime_checkable
class Criterion(Protocol):
    """Define an eddy criterion, which any call takes as ``method=``.

    A class follows this protocol if it has the four attributes and two methods below; it need not inherit from it.
    xeddy calls `fields` once, cuts those fields into blocks of whole (y, x) frames, and calls `find` on each block.
    Make the class a frozen dataclass, and its parameters are recorded in the catalog's attributes.

    See Also
    --------
    Eddies : What `find` returns.
    Column : The description of a variable.
    OkuboWeiss : The default criterion.

    Examples
    --------
    This criterion takes the lowest point of each frame's stream function as a cyclone of a fixed radius. It gives no
    outlines, so it serves for `identify`, but not for `boundaries` or `mask`.

    >>> import dataclasses
    >>> import numpy as np
    >>> import xeddy
    >>> @dataclasses.dataclass(frozen=True)
    ... class DeepestLow:
    ...     radius: float = 20e3
    ...
    ...     name = "deepest_low"
    ...     variables = {"psi": xeddy.Column("stream function at the core", "m2 s-1")}
    ...     frame_variables = {}
    ...     outlines = ("boundary",)
    ...
    ...     def fields(self, ensemble):
    ...         return {"psi": ensemble["psi"]}
    ...
    ...     def find(self, fields, grid, *, outlines):
    ...         count = len(fields["psi"])
    ...         psi = fields["psi"].reshape(count, -1)
    ...         row, column = np.unravel_index(psi.argmin(axis=1), grid.shape)
    ...         values = {
    ...             "polarity": np.ones(count, int),
    ...             "area": np.full(count, np.pi * self.radius**2),
    ...             "closed": np.full(count, True),
    ...             "cores": np.ones(count, int),
    ...             "vorticity": np.full(count, np.nan),
    ...             "psi": psi.min(axis=1),
    ...         }
    ...         return xeddy.Eddies(np.arange(count), row.astype(float), column.astype(float), values)
    >>> eddies = xeddy.tutorial.ensemble(members=1, days=3).eddy.identify(DeepestLow())
    >>> (eddies.eddy.to_dataframe().core_x / 1000).tolist()
    [81.25, 81.25, 81.25]
    >>> eddies.attrs["method"], eddies.attrs["radius"]
    ('deepest_low', 20000.0)
    """

    @property
    def name(self) -> str:
        """The criterion's name, which the catalog records as its attribute ``method``."""

    @property
    def variables(self) -> Mapping[str, Column]:
        """The variables that the criterion adds for each eddy, beside those that every catalog has."""

    @property
    def frame_variables(self) -> Mapping[str, Column]:
        """The variables that the criterion adds for each member and time.

        Those named ``rejected_<rule>`` count the candidates that a rule turned down.
        """

    @property
    def outlines(self) -> tuple[str, ...]:
        """The names of the outlines that the criterion gives each eddy, of which the first is "boundary"."""

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Choose or derive the fields that `find` needs, without computing them.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form, on (member, time, y, x), in SI units, and chunked with dask.

        Returns
        -------
        mapping of str to xarray.DataArray
            The fields by name. The first is a lazy field on (member, time, y, x) that is NaN where there is no data.
            The others may lack some of those dims.

        See Also
        --------
        Criterion.find : The method that gets these fields.

        Examples
        --------
        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=2, days=3).eddy.standardize().chunk()
        >>> list(xeddy.OkuboWeiss().fields(ensemble))
        ['u', 'v']
        """

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Find the eddies in a stack of frames.

        It is called for each block of members and times, perhaps from several threads or processes at once.

        Parameters
        ----------
        fields : mapping of str to numpy.ndarray
            A block of each field that the method `fields` named, as a (frame, y, x) array. A field that has no y and x
            comes as (frame, 1, 1).
        grid : Grid
            The grid. It has `shape`, `periodic` (along y, along x), the coordinates `x`, `y`, `lon` and `lat`, and the
            (y, x) area of the cells in m2 as `metric.area`.
        outlines : bool
            Whether the result must hold the eddies' outlines.

        Returns
        -------
        Eddies
            The eddies of all the frames, in the order of the frames.

        See Also
        --------
        Criterion.fields : The method that names the fields.

        Examples
        --------
        A criterion can build on another's `find`. This one takes the eddies of the reversed flow:

        >>> import xeddy
        >>> class Reversed(xeddy.OkuboWeiss):
        ...     def find(self, fields, grid, *, outlines):
        ...         return super().find({"u": -fields["u"], "v": -fields["v"]}, grid, outlines=outlines)
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1)
        >>> bool((ensemble.eddy.identify(Reversed()).polarity == -ensemble.eddy.identify().polarity).all())
        True
        """


@runtime_checkable
class Adaptable(Protocol):
    """A criterion that has defaults which depend on the data."""

    def adapted(self, ensemble: xr.Dataset) -> Criterion:
        """Return the criterion with those defaults filled in for this ensemble. Calling it again changes nothing."""


def rejection_variables(**descriptions: str) -> dict[str, Column]:
    """Describe the `frame_variables` that count rejected candidates, from each rule's name and description."""
    return {f"rejected_{rule}": Column(description, "1", np.int32, 0) for rule, description in descriptions.items()}


def polarity_of(vorticity: np.ndarray, row: np.ndarray, column: np.ndarray, grid: Grid) -> np.ndarray:
    """Return +1 for cyclones and -1 for anticyclones, from the sign of the vorticity at cores at fractional indices."""
    spin = np.where(vorticity < 0, -1, 1).astype(np.int8)
    return spin * grid.hemisphere(row, column)


def keep_eddies(eddies: Eddies, is_kept: np.ndarray) -> Eddies:
    """Return the eddies for which the boolean array `is_kept` is true."""
    values = {name: array[is_kept] for name, array in eddies.values.items()}
    outlines = {
        name: Outlines(starts[is_kept], stops[is_kept], vertices)
        for name, (starts, stops, vertices) in eddies.outlines.items()
    }
    # The first column of `cells` holds the numbers of eddies, which change when some are dropped.
    new_number = np.cumsum(is_kept) - 1
    cells = eddies.cells[is_kept[eddies.cells[:, 0]]]
    cells[:, 0] = new_number[cells[:, 0]]
    return Eddies(
        eddies.frame[is_kept], eddies.row[is_kept], eddies.column[is_kept], values, eddies.frame_values, outlines, cells
    )
