"""The Okubo-Weiss criterion: its parameters, and the ways to choose its scale sigma."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import xarray as xr
from dask.graph_manipulation import bind

from xeddy.core import alignment, blocks, units
from xeddy.core.catalog import Column
from xeddy.core.grid import Grid
from xeddy.core.scale_checks import length_on_grid
from xeddy.detection import minima, regions
from xeddy.detection.criterion import Criterion, Eddies, keep_eddies, rejection_variables
from xeddy.detection.okubo_weiss_search import area_moments, search_frames
from xeddy.diagnostics.gradients import gradient_frames
from xeddy.errors import InputError

# Dividing by this in place of an area of zero gives a sigma of 0, and not NaN.
_TINY_AREA = 1e-300
# `OkuboWeiss` refuses a sigma of zero, which is what a flow at rest has.
LEAST_SIGMA = 1e-300


@dataclass(frozen=True)
class OkuboWeiss:
    """Find eddies where rotation dominates strain, by the Okubo-Weiss parameter W.

    With subscripts for derivatives::

        W = strain^2 - vorticity^2 = (u_x - v_y)^2 + (v_x + u_y)^2 - (v_x - u_y)^2

    A core is a local minimum of W below ``threshold * sigma``, and its boundary is the contour of that level around it.
    A boundary holds water that turns one way only. Several cores may share it, and then each is given its whole area.

    Parameters
    ----------
    threshold : float, default -0.2
        The level, in units of `sigma`. It must be negative.
    sigma : {"snapshot", "pooled"}, float or xarray.DataArray, default "snapshot"
        The scale of W. "snapshot" is the area-weighted spatial standard deviation of W in each member at each time.
        "pooled" is that of the whole Dataset, which is then read twice. A number is in 1/s2, and so is a DataArray,
        which lies on some or all of the ensemble's coordinates.
    min_radius : float or str, optional
        Eddies of a smaller radius are left out. It is in metres, or is text such as "10 km". By default all are kept.
    split : bool, default False
        Whether to give each core its own part of a shared boundary, which is the cells from which W falls towards it.

    Raises
    ------
    InputError
        If a parameter cannot be read, or has the wrong sign.

    See Also
    --------
    SSHContour : The criterion to use on altimetry.
    xarray.Dataset.eddy.okubo_weiss : The field W itself.

    Notes
    -----
    The catalog gains ``okubo_weiss``, the value of W at each core in 1/s2. For each member and time it gains ``sigma``
    (its mean, if it varies in space), ``rejected_weak`` (negative minima that do not reach the level),
    ``rejected_edge`` (minima beside land or an edge) and ``rejected_small`` (eddies under `min_radius`).

    References
    ----------
    Okubo (1970). Horizontal dispersion of floatable particles in the vicinity of velocity singularities such as
    convergences. Deep-Sea Research. doi:10.1016/0011-7471(70)90059-8

    Weiss (1991). The dynamics of enstrophy transfer in two-dimensional hydrodynamics. Physica D.
    doi:10.1016/0167-2789(91)90088-Q

    Examples
    --------
    A stricter threshold leaves fewer eddies:

    >>> import xeddy
    >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1)
    >>> int(ensemble.eddy.identify(xeddy.OkuboWeiss()).eddy.count().sum())
    67
    >>> int(ensemble.eddy.identify(xeddy.OkuboWeiss(threshold=-2)).eddy.count().sum())
    24
    """

    threshold: float = -0.2
    sigma: str | float | xr.DataArray = "snapshot"
    min_radius: units.Length | None = None
    split: bool = False

    name: ClassVar[str] = "okubo_weiss"
    outlines: ClassVar[tuple[str, ...]] = ("boundary",)
    variables: ClassVar[Mapping[str, Column]] = {"okubo_weiss": Column("Okubo-Weiss parameter at the core", "s-2")}
    frame_variables: ClassVar[Mapping[str, Column]] = {
        "sigma": Column("scale of the Okubo-Weiss threshold (its mean, if it varies in space)", "s-2"),
        **rejection_variables(
            weak="minima of OW above the threshold",
            edge="minima beside land or the domain's edge",
            small="eddies smaller than min_radius",
        ),
    }

    def __post_init__(self) -> None:
        """Refuse parameters that cannot be read."""
        if not isinstance(self.threshold, numbers.Real) or not -np.inf < self.threshold < 0:
            raise InputError(
                f"threshold must be negative, since rotation makes OW negative, but is {self.threshold!r}. "
                "The usual value is -0.2."
            )
        if isinstance(self.sigma, str) and self.sigma not in ("snapshot", "pooled"):
            raise InputError(f'sigma must be "snapshot", "pooled", a number or a DataArray, but is {self.sigma!r}.')
        if not isinstance(self.sigma, str | xr.DataArray):
            units.quantity(self.sigma, "s-2", "sigma", example="1e-11")
        if self.min_radius is not None:
            units.metres(self.min_radius, "min_radius", sign="non-negative")
        if self.split not in (True, False):
            raise InputError(f"split must be True or False, but is {self.split!r}.")

    def fields(self, ensemble: xr.Dataset) -> Mapping[str, xr.DataArray]:
        """Choose the fields that `find` needs, without computing them.

        Parameters
        ----------
        ensemble : xarray.Dataset
            The ensemble in standard form, chunked with dask.

        Returns
        -------
        mapping of str to xarray.DataArray
            The velocities ``u`` and ``v`` (m/s) on (member, time, y, x), and ``sigma`` (1/s2) unless it is "snapshot".

        Raises
        ------
        InputError
            If `sigma` is a DataArray that does not match the ensemble's coordinates.

        See Also
        --------
        Criterion.fields : The part that this method plays in every criterion.

        Examples
        --------
        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=2, days=3).eddy.standardize().chunk()
        >>> sigma = xeddy.OkuboWeiss(sigma="pooled").fields(ensemble)["sigma"]
        >>> print(f"{float(sigma):.1e}")
        4.5e-11
        """
        # This warns of a length that does not suit the grid.
        length_on_grid(self.min_radius or 0, "min_radius", Grid.from_dataset(ensemble), sign="non-negative")
        u, v = ensemble["u"], ensemble["v"]
        if isinstance(self.sigma, xr.DataArray):
            return {"u": u, "v": v, "sigma": _aligned_with_ensemble(self.sigma, ensemble)}
        if self.sigma == "snapshot":
            return {"u": u, "v": v}
        if self.sigma != "pooled":
            return {"u": u, "v": v, "sigma": xr.DataArray(float(self.sigma))}
        sigma = pooled_sigma(ensemble)
        # The velocities are read again once sigma is known. Sharing the first pass would keep every chunk in memory.
        u_again, v_again = bind((u.data, v.data), sigma.data)
        return {"u": u.copy(data=u_again), "v": v.copy(data=v_again), "sigma": sigma}

    def find(self, fields: Mapping[str, np.ndarray], grid: Grid, *, outlines: bool) -> Eddies:
        """Find the eddies in a stack of frames.

        Parameters
        ----------
        fields : mapping of str to numpy.ndarray
            The (frame, y, x) velocities ``u`` and ``v`` in m/s. If there is no ``sigma``, each frame's own is used.
        grid : Grid
            The grid of the frames.
        outlines : bool
            Whether to keep the outlines. The search is quicker without them.

        Returns
        -------
        Eddies
            The eddies, with the value ``okubo_weiss`` and, if asked for, the outline ``boundary``.

        Raises
        ------
        InputError
            If sigma has a negative value.

        See Also
        --------
        Criterion.find : The part that this method plays in every criterion.

        Examples
        --------
        `identify` calls this for each block. With `split`, no two cores share a boundary:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1)
        >>> [int(ensemble.eddy.identify(xeddy.OkuboWeiss(split=split)).cores.max()) for split in (False, True)]
        [2, 1]
        """
        has_sigma = "sigma" in fields
        sigma = np.array(fields["sigma"], float) if has_sigma else np.empty((0, 1, 1))
        if (sigma < 0).any():
            raise InputError("sigma has negative values. It is a standard deviation; the sign belongs to threshold.")
        options = regions.RegionOptions(by_rotation=True, split=bool(self.split), keep_outlines=outlines)
        result = search_frames(
            fields["u"], fields["v"], has_sigma, sigma, float(self.threshold), grid.metric, grid.periodic, options
        )
        is_small = np.zeros(len(result.table), bool)
        if self.min_radius is not None:
            min_radius = units.metres(self.min_radius, "min_radius", sign="non-negative")
            is_small = result.table[:, minima.AREA] < np.pi * min_radius**2
        frames_of_small = result.table[is_small, minima.FRAME].astype(int)
        frame_values = {
            "sigma": result.sigma,
            "rejected_weak": result.weak_counts,
            "rejected_edge": result.edge_counts,
            "rejected_small": np.bincount(frames_of_small, minlength=len(result.sigma)),
        }
        eddies = regions.as_eddies(result.table, result.shapes, options, grid, "okubo_weiss", frame_values)
        return keep_eddies(eddies, ~is_small) if is_small.any() else eddies


def has_pooled_sigma(criterion: object) -> bool:
    """Say whether a criterion takes one Okubo-Weiss sigma from the whole record."""
    return isinstance(criterion, OkuboWeiss) and isinstance(criterion.sigma, str) and criterion.sigma == "pooled"


def with_sigma_computed(criterion: Criterion, ensemble: xr.Dataset) -> Criterion:
    """Return a criterion with the number in place of any pooled sigma, which takes a pass through the ensemble."""
    if not (isinstance(criterion, OkuboWeiss) and has_pooled_sigma(criterion)):
        return criterion
    return replace(criterion, sigma=max(float(pooled_sigma(ensemble)), LEAST_SIGMA))


def pooled_sigma(ensemble: xr.Dataset) -> xr.DataArray:
    """Return the lazy area-weighted standard deviation of W, in 1/s2, over all members, times and cells."""
    grid = blocks.as_graph_node(Grid.from_dataset(ensemble))
    results = blocks.apply_per_block(_block_moments, [ensemble["u"].data, ensemble["v"].data], grid)
    moments = blocks.field_from_results(results, 0, float, (1, 3))
    water_area, integral, square_integral = moments.sum(axis=(0, 1, 2))
    water_area = np.maximum(water_area, _TINY_AREA)
    variance = square_integral / water_area - (integral / water_area) ** 2
    return xr.DataArray(np.sqrt(np.maximum(variance, 0)))


def _block_moments(u: np.ndarray, v: np.ndarray, grid: Grid) -> tuple[np.ndarray]:
    """Return the three `area_moments` of W for each frame of a block, as a (member, time, 1, 3) array in a tuple."""
    frames = gradient_frames(blocks.as_frames(u), blocks.as_frames(v), grid, "okubo_weiss")
    moments = [area_moments(frame.astype(float), grid.metric.area) for frame in frames]
    return (np.reshape(moments, (*u.shape[:2], 1, 3)),)


def _aligned_with_ensemble(sigma: xr.DataArray, ensemble: xr.Dataset) -> xr.DataArray:
    """Return a user's `sigma` with the standard names of dims, and its values in the order of the ensemble's."""
    renames = {dim: "y" for dim in sigma.dims if str(dim).startswith("lat")}
    renames |= {dim: "x" for dim in sigma.dims if str(dim).startswith("lon")}
    sigma = sigma.reset_coords(drop=True).rename(renames)
    for dim in sigma.dims:
        mismatch = InputError(
            f"sigma does not match the ensemble along '{dim}'. Build it on the coordinates of ds.eddy.standardize()."
        )
        if dim not in blocks.DIMS:
            raise mismatch
        if dim in sigma.indexes and dim in ("x", "y"):
            is_longitude = ensemble[dim].attrs.get("units") == "degrees_east"
            indices = alignment.find_points(ensemble[dim].values, sigma[dim].values, is_longitude=is_longitude)
            if indices is None:
                raise mismatch
            sigma = sigma.isel({dim: indices})
        elif dim in sigma.indexes:
            try:
                sigma = sigma.sortby(dim).sel({dim: ensemble[dim].values})
            except KeyError as error:
                raise mismatch from error
        if sigma.sizes[dim] != ensemble.sizes[dim]:
            raise mismatch
    return sigma
