"""`ds.eddy`: the methods that xeddy adds to every xarray Dataset, with their reference documentation.

The work is done elsewhere: a method reads the Dataset, calls one function, and shapes its result. Each imports what it
calls, so that `import xeddy` stays quick.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xeddy.errors import one_of, whole_number

if TYPE_CHECKING:
    import pandas as pd

    from xeddy.core.blocks import Data
    from xeddy.core.times import Moment
    from xeddy.core.units import Duration, Length
    from xeddy.detection.methods import Method
    from xeddy.io.grids.reading import Reading
    from xeddy.io.grids.user_fields import FieldInput
    from xeddy.io.trajectories.reader import TrajectoryInput
    from xeddy.plot.methods import PlotMethods


@xr.register_dataset_accessor("eddy")
class EddyAccessor:
    """Find, track and summarize ocean eddies, as `ds.eddy` of any Dataset once xeddy is imported.

    Some methods take **fields**: gridded velocities, sea surface height or a stream function, in any Dataset that
    `standardize` understands. The others take a **catalog** of eddies, which `identify`, `boundaries` and `track`
    make from fields. Results are lazy if the Dataset is chunked, and computed if it is not. `perturb` is always lazy,
    and tables, files and figures are always computed. Bad input raises `xeddy.InputError`.

    Values are in SI, except lifetimes and ages, which are in days. A length or a duration is given as a number in
    metres or seconds, or as text such as "10 km" or "3 days". The `min_lifetime` of `select` is the exception: like
    a lifetime, it counts days. A time is given as text such as "2020-06-05", or as a value of the time coordinate.
    These terms are used throughout:

    - A **member** is one of an ensemble's equally likely versions of the ocean. A single map is one member.
    - A **frame** is the map of one member at one time.
    - An eddy's **core** is the point at its centre, and its **outline** is its boundary. Its **radius** is that of the
      circle with the outline's area. An argument called `radius` is something else: how near a core must be to count.
    - **Polarity** is +1 for a cyclone and -1 for an anticyclone, in either hemisphere. A plane with no latitude is
      taken to be northern.
    - A **slot** holds one eddy of a frame. Every frame of a catalog has the same number of slots, and the unused ones
      have polarity 0 and NaN values. A slot's number does not identify an eddy across times or members.
    - A **track** is one eddy of one member through time. It is **censored** if its start or its end was not seen, as
      at the ends of the record or the edge of the grid. Its lifetime is then only a lower bound.
    - A **probability** is a share of the members. Those with no data at the place are left out.
    - The **base rate** is the mean of a probability map over the water: what a place scores by chance.
    - The **consensus** is the catalog of the eddies that enough of the members agree on.

    Parameters
    ----------
    ds : xarray.Dataset
        The fields or the catalog. xarray passes it when you write `ds.eddy`.

    See Also
    --------
    xeddy.open_ensemble : Open model or reanalysis files as an ensemble.
    xeddy.run : Find and track the eddies of a long record, and write all results to a folder.

    Examples
    --------
    The radius in km of the largest eddy that all five members have:

    >>> import xeddy
    >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
    >>> eddies = catalog.eddy.consensus(min_probability=1)
    >>> round(float(eddies.radius.max()) / 1e3)
    39
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _read_fields(self, **overrides: Any) -> Reading:
        """Interpret the Dataset as fields.

        The result holds the standard `ensemble`, and can put a field back on the Dataset's own dims.
        """
        from xeddy.io.grids.standard import read

        return read(self._ds, **overrides)

    def _computed_unless_lazy(self, result: Data) -> Data:
        from xeddy.core.blocks import compute_unless_lazy

        return compute_unless_lazy(result, self._ds)

    def _finish(self, result: Data) -> Data:
        """Give a result on the standard dims its CF attributes, and compute it unless the Dataset is chunked."""
        from xeddy.core.cf import with_cf_metadata

        return self._computed_unless_lazy(with_cf_metadata(result))

    def _finish_with_field(self, result: xr.Dataset, field: FieldInput) -> xr.Dataset:
        """Do as `_finish` does, but keep the result lazy if the field that it came from is chunked, or is in files."""
        from xeddy.core.blocks import is_lazy
        from xeddy.core.cf import with_cf_metadata

        is_in_memory = isinstance(field, xr.DataArray | xr.Dataset) and not is_lazy(field)
        return self._finish(result) if is_in_memory else with_cf_metadata(result)

    def _gradient_field(self, name: str) -> xr.DataArray:
        """Return the quantity `name` of the velocity gradient, such as "vorticity", on the Dataset's own dims."""
        from xeddy.diagnostics.gradients import gradient_field

        reading = self._read_fields()
        return self._computed_unless_lazy(reading.restore(gradient_field(reading.ensemble, name)))

    def _lagrangian_field(self, name: str, duration: Duration) -> xr.DataArray:
        """Return the quantity `name` of particle paths, such as "ftle", on the Dataset's own dims."""
        from xeddy.diagnostics.lagrangian import lagrangian_field

        reading = self._read_fields()
        return self._computed_unless_lazy(reading.restore(lagrangian_field(reading.ensemble, name, duration)))

    @property
    def plot(self) -> PlotMethods:
        """The figures of this Dataset, as in `ds.eddy.plot.probability()`. `PlotMethods` lists them."""
        from xeddy.plot.methods import PlotMethods

        return PlotMethods(self._ds)

    # From fields to fields

    def standardize(self, **overrides: Any) -> xr.Dataset:
        """Convert fields to a standard ensemble, with fixed names, dims and units.

        Variables and coordinates are recognized by their CF attributes, and then by their names. Every method that
        takes fields does this itself, so call it only to see what was recognized, or to override that.

        Parameters
        ----------
        **overrides
            Any of the keywords below. What they do not state is read from the Dataset.
        u, v, ssh, psi : str, optional
            The variables that hold the two velocity components, the sea surface height and the stream function.
        x, y, lon, lat, time : str, optional
            The names of the coordinates.
        member : str or list of str, optional
            The member dim. If each member is a variable of its own, the endings of their names, as ["glor", "oras"].
        depth : float or str, optional
            Take the level nearest to this depth, in metres or as text. The default is the level nearest the surface.
        level : int, optional
            Take the level with this index, instead of giving `depth`.
        region : tuple, optional
            The (west, east, south, north) bounds to keep: in degrees, or as lengths on a plane or a projected grid.
        start, end : str or datetime, optional
            The first and the last time to keep.
        periodic : bool or {"x", "y", "xy"}, optional
            The axes that wrap around.
        mask : str, xarray.DataArray or False, optional
            The name of the variable that tells land from water, an array that is true on water, or False to take every
            number as water.
        units : str or dict, optional
            The units of the flow, or units by variable or role, as {"u": "cm/s", "x": "km", "time": "days"}.
        grid : path or xarray.Dataset, optional
            The model's grid file, for coordinates, cell sizes and land.
        time_origin : str or datetime, optional
            The date from which a time axis of plain numbers counts.
        latitude : float, optional
            The latitude of a plane in degrees north, which sets the Coriolis parameter and the hemisphere.
        vectors : {"grid", "geographic"}, optional
            Whether the velocities on a rotated or curvilinear grid point along its axes, or east and north.

        Returns
        -------
        xarray.Dataset
            On (member, time, y, x), with NaN on land: `u` and `v` along the grid's axes in m/s, and `ssh` in m or `psi`
            in m2/s if the input has them. Other variables on the same cells are kept. The attribute `understood` says
            what was recognized.

        Raises
        ------
        xeddy.InputError
            If the flow, its grid or its units are not found, or are ambiguous. The message names the override to give.

        See Also
        --------
        xeddy.open_ensemble : Open files as a standard ensemble.

        Examples
        --------
        >>> import xeddy
        >>> ensemble = xeddy.tutorial.altimetry(days=5, size=40).eddy.standardize(end="2020-06-03")
        >>> print(ensemble.understood)
        Velocities are geostrophic, from the height 'adt'.
        >>> dict(ensemble.u.sizes)
        {'member': 1, 'time': 3, 'y': 40, 'x': 40}
        """
        return self._finish(self._read_fields(**overrides).ensemble)

    def okubo_weiss(self) -> xr.DataArray:
        """Compute the Okubo-Weiss parameter, W = strain^2 - vorticity^2.

        Returns
        -------
        xarray.DataArray
            W in s^-2 on the Dataset's own dims, with NaN on land. It is negative where rotation dominates strain.

        See Also
        --------
        xeddy.OkuboWeiss : The criterion that finds eddies from W.

        References
        ----------
        Okubo (1970), doi:10.1016/0011-7471(70)90059-8. Weiss (1991), doi:10.1016/0167-2789(91)90088-Q.

        Examples
        --------
        The share of the area in which W is below -0.2 standard deviations, the usual threshold for an eddy:

        >>> import xeddy
        >>> w = xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.okubo_weiss()
        >>> round(float((w < -0.2 * w.std()).mean()), 2)
        0.28
        """
        return self._gradient_field("okubo_weiss")

    def vorticity(self) -> xr.DataArray:
        """Compute the relative vorticity, dv/dx - du/dy, with the metric terms of a curved grid.

        Returns
        -------
        xarray.DataArray
            The vorticity in s^-1 on the Dataset's own dims, with NaN on land. It is positive anticlockwise.

        See Also
        --------
        strain : The rate at which the flow deforms.

        Examples
        --------
        The greatest Rossby number, where the Coriolis parameter is 1e-4 per second:

        >>> import xeddy
        >>> vorticity = xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.vorticity()
        >>> round(float(abs(vorticity).max()) / 1e-4, 2)
        0.05
        """
        return self._gradient_field("vorticity")

    def strain(self, *, component: str = "total") -> xr.DataArray:
        """Compute the strain rate, with the metric terms of a curved grid.

        Parameters
        ----------
        component : {"total", "normal", "shear"}, default "total"
            The normal strain is du/dx - dv/dy, and the shear strain is dv/dx + du/dy, along the grid's axes. The
            total is the square root of the sum of their squares.

        Returns
        -------
        xarray.DataArray
            The strain rate in s^-1 on the Dataset's own dims, with NaN on land.

        See Also
        --------
        okubo_weiss : The balance of strain and vorticity.

        Examples
        --------
        The mean strain rate, per day:

        >>> import xeddy
        >>> strain = xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.strain()
        >>> round(float(strain.mean()) * 86400, 2)
        0.11
        """
        one_of(component, "component", ("total", "normal", "shear"))
        return self._gradient_field("strain" if component == "total" else f"{component}_strain")

    def geostrophic_velocity(self) -> xr.Dataset:
        """Compute the geostrophic velocity from the sea surface height.

        It is u = -(g / f) d(ssh)/dy and v = (g / f) d(ssh)/dx, with gravity g and the Coriolis parameter f. At a
        level below the surface, the equivalent height of that level's currents takes the place of ssh.

        Returns
        -------
        xarray.Dataset
            `u` and `v` along the grid's axes, in m/s on the Dataset's own dims. They are NaN on land and within 5
            degrees of the equator.

        Raises
        ------
        xeddy.InputError
            If there is no height, or the grid is a plane with no latitude.

        See Also
        --------
        stream_function : Go the other way, from the velocity to a scalar field.

        Examples
        --------
        The greatest speed, in m/s:

        >>> import numpy as np, xeddy
        >>> velocity = xeddy.tutorial.altimetry(days=1, size=40).eddy.geostrophic_velocity()
        >>> round(float(np.hypot(velocity.u, velocity.v).max()), 2)
        0.42
        """
        from xeddy.diagnostics.geostrophy import geostrophic_velocity

        reading = self._read_fields()
        velocity = geostrophic_velocity(reading.ensemble)
        components = {name: reading.restore(velocity[name]) for name in ("u", "v")}
        return self._computed_unless_lazy(xr.Dataset(components, attrs=velocity.attrs))

    def stream_function(self) -> xr.DataArray:
        """Fit a stream function psi to the velocity, so that u = -dpsi/dy and v = dpsi/dx as nearly as can be.

        The fit is by least squares and needs no boundary condition, so coasts, islands and gaps need no special care.

        Returns
        -------
        xarray.DataArray
            The stream function in m2/s on the Dataset's own dims, with NaN on land. Its mean over each connected
            basin is 0. The coordinate `divergent_share` holds the share of each frame's kinetic energy that the stream
            function leaves out: the divergent flow, and any net flow around a periodic domain.

        Raises
        ------
        xeddy.InputError
            If the grid has more than four million cells.

        See Also
        --------
        xeddy.SSHContour : The criterion that finds eddies as closed contours, also from currents alone.

        Examples
        --------
        From the currents alone, it gives back the stream function that they came from:

        >>> import xarray as xr, xeddy
        >>> ensemble = xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.standardize()
        >>> psi = ensemble[["u", "v"]].eddy.stream_function()
        >>> round(float(xr.corr(psi, ensemble.psi)), 2), round(float(psi.divergent_share.max()), 2)
        (1.0, 0.0)
        """
        from xeddy.diagnostics.stream_function import stream_function

        reading = self._read_fields()
        psi = stream_function(reading.ensemble)
        share = reading.restore_frames(psi["divergent_share"].variable)
        return self._computed_unless_lazy(reading.restore(psi).assign_coords(divergent_share=share))

    def ftle(self, duration: Duration) -> xr.DataArray:
        """Compute the finite-time Lyapunov exponent: the rate at which neighbouring particles separate.

        A particle is released in every cell at every time, and carried by its member's flow. The exponent is the
        logarithm of the greatest stretching over `duration`, divided by the length of that time. A Dataset with one
        time is taken as a steady flow.

        Parameters
        ----------
        duration : float or str
            How long particles are followed, in seconds or as text such as "5 days". A negative one runs backward.

        Returns
        -------
        xarray.DataArray
            The exponent in s^-1 on the Dataset's own dims, at the place and time of release. It is NaN where a
            particle runs aground, leaves the grid, or would outlast the record.

        See Also
        --------
        lavd : How much the same particles rotate.

        Examples
        --------
        The greatest exponent, per day:

        >>> import xeddy
        >>> ftle = xeddy.tutorial.ensemble(members=1, days=3, size=32).eddy.ftle("2 days")
        >>> round(float(ftle.max()) * 86400, 1)
        0.2
        """
        return self._lagrangian_field("ftle", duration)

    def lagrangian_descriptor(self, duration: Duration) -> xr.DataArray:
        """Compute the length of the path of a particle that is released in each cell at each time.

        The sum of the forward and the backward length is the function M of Mancho et al. (2013). A Dataset with one
        time is taken as a steady flow.

        Parameters
        ----------
        duration : float or str
            How long particles are followed, in seconds or as text such as "5 days". A negative one runs backward.

        Returns
        -------
        xarray.DataArray
            The length in metres on the Dataset's own dims, at the place and time of release. It is NaN where the
            particle runs aground, leaves the grid, or would outlast the record.

        See Also
        --------
        ftle : How fast the same particles separate.

        References
        ----------
        Mancho et al. (2013), doi:10.1016/j.cnsns.2013.05.002.

        Examples
        --------
        How many km the water has travelled in the last two days, on average:

        >>> import xeddy
        >>> length = xeddy.tutorial.ensemble(members=1, days=3, size=32).eddy.lagrangian_descriptor("-2 days")
        >>> round(float(length.mean()) / 1e3, 1)
        5.2
        """
        return self._lagrangian_field("lagrangian_descriptor", duration)

    def lavd(self, duration: Duration) -> xr.DataArray:
        """Compute the Lagrangian-averaged vorticity deviation (LAVD), which is greatest in coherent vortices.

        It is the integral of |vorticity - its spatial mean| along the path of a particle that is released in each
        cell at each time. A Dataset with one time is taken as a steady flow.

        Parameters
        ----------
        duration : float or str
            How long particles are followed, in seconds or as text such as "5 days". A negative one runs backward.

        Returns
        -------
        xarray.DataArray
            The LAVD in radians on the Dataset's own dims, at the place and time of release. It is NaN where the
            particle runs aground, leaves the grid, or would outlast the record.

        See Also
        --------
        xeddy.LAVD : The criterion that finds eddies from this field.

        References
        ----------
        Haller et al. (2016), doi:10.1017/jfm.2016.151.

        Examples
        --------
        Water turns at half its vorticity, so the fastest turns by this many radians in two days:

        >>> import xeddy
        >>> lavd = xeddy.tutorial.ensemble(members=1, days=3, size=32).eddy.lavd("2 days")
        >>> round(float(lavd.max()) / 2, 1)
        0.4
        """
        return self._lagrangian_field("lavd", duration)

    def perturb(
        self,
        error: Length = "err",
        *,
        members: int = 50,
        length_scale: Length | None = None,
        time_scale: Duration | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Draw an ensemble around a single map of sea surface height or of currents, from its stated error.

        Each member adds a Gaussian random field whose standard deviation is `error`, and whose correlation is
        exp(-((distance / length_scale)^2 + (lag / time_scale)^2) / 2). Products do not state those two scales, so the
        ones that were assumed are logged and kept in the attributes.

        Parameters
        ----------
        error : str or float, default "err"
            The name of the variable that holds the error, or one value for everywhere, such as "2 cm" or "5 cm/s". A
            bare number is in metres if there is a height, and otherwise in m/s. The default also finds `err_sla` and
            similar names. An error in units of speed is that of each velocity component; the random field is then a
            stream function, so that it adds no divergence.
        members : int, default 50
            The number of members to draw.
        length_scale : float or str, optional
            The errors' correlation length, in metres or as text. By default it is about half the length scale of the
            map's own features, measured in each band of latitude.
        time_scale : float or str, optional
            The errors' correlation time, in seconds or as text. The default is 7 days.
        seed : int, optional
            With a seed, a member's values depend on neither the chunks nor the number of members. By default a new
            one is drawn, and kept in the attribute `seed`.

        Returns
        -------
        xarray.Dataset
            A standard ensemble on (member, time, y, x), which is always lazy. For an error of height it has `ssh` in m
            and the geostrophic `u` and `v` in m/s, and for an error of speed only `u` and `v`. It is NaN on land, and
            where the error is NaN.

        Raises
        ------
        xeddy.InputError
            If the Dataset has several members already, or the error is not found or has no units.

        See Also
        --------
        xeddy.map_sea_level : Draw members from along-track data, which needs no stated error.

        Examples
        --------
        The members' spread of height in cm west of 13°E, where the stated error is from 0.8 to 2 cm:

        >>> import xeddy
        >>> ensemble = xeddy.tutorial.altimetry(days=1, size=40).eddy.perturb("err", members=10, seed=0)
        >>> round(float(ensemble.ssh.sel(x=slice(10, 13)).std("member").mean()) * 100, 1)
        1.3
        """
        from xeddy.core.blocks import is_lazy
        from xeddy.estimation.perturbation.members import perturb
        from xeddy.io.grids.standard import read_repeatably

        return perturb(
            read_repeatably(self._ds).ensemble,
            error=error,
            members=members,
            length_scale=length_scale,
            time_scale=time_scale,
            seed=seed,
            may_read=not is_lazy(self._ds),
        )

    # From fields to eddies

    def identify(self, method: Method = "okubo_weiss", *, max_eddies: int | None = None) -> xr.Dataset:
        """Find the eddies in every member at every time.

        Parameters
        ----------
        method : str, criterion or callable, default "okubo_weiss"
            The criterion: "okubo_weiss", "ssh_contour" (the usual one for altimetry), "vector_geometry" or "lavd". To
            set its parameters, give an instance such as `xeddy.OkuboWeiss(threshold=-0.3)`. It may also be a function
            that takes one (y, x) frame and returns a field that is negative, or true, inside eddies.
        max_eddies : int, optional
            The number of slots, which is the most eddies that a frame may have. The default is one for every 16
            cells, and at least 64.

        Returns
        -------
        xarray.Dataset
            The catalog, on (member, time, slot). An unused slot has polarity 0 and NaN values.

            - `core_x`, `core_y` (m) or `core_lon`, `core_lat` (degrees): the core. A projected grid gives all four.
            - `polarity`: +1 for a cyclone, and -1 for an anticyclone.
            - `area` (m2), `radius` (m): the area inside the outline, and the radius of a circle of that area.
            - `vorticity` (s^-1): the relative vorticity at the core.
            - `closed`: false if land or the grid's edge cuts the outline.
            - `cores`: the number of cores that share the outline.

            Each criterion adds variables of its own, such as `amplitude` (m) from "ssh_contour". The catalog also
            keeps the grid's coordinates, and in `water` the cells that had data.

        Raises
        ------
        xeddy.InputError
            If a frame has more eddies than there are slots. A lazy catalog raises this when it is computed.

        See Also
        --------
        boundaries : The same catalog with the outlines.
        track : The same catalog with the eddies linked through time.
        to_dataframe : A catalog as a table, with no unused slots.

        Examples
        --------
        The radius in km and the amplitude in cm of the strongest eddy:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.identify("ssh_contour")
        >>> strongest = catalog.isel(catalog.amplitude.argmax(...))
        >>> round(float(strongest.radius) / 1e3), round(float(strongest.amplitude) * 100)
        (83, 12)
        """
        from xeddy.detection.identification import identify

        return self._finish(identify(self._read_fields().ensemble, method, max_eddies=max_eddies))

    def mask(self, method: Method = "okubo_weiss") -> xr.DataArray:
        """Mark the grid cells that lie inside eddies.

        Parameters
        ----------
        method : str, criterion or callable, default "okubo_weiss"
            The criterion, as in `identify`.

        Returns
        -------
        xarray.DataArray
            Integers on (member, time, y, x): +1 inside cyclones, -1 inside anticyclones, and 0 elsewhere, land too.

        See Also
        --------
        occupancy : The share of the members in which each cell is inside an eddy.

        Examples
        --------
        The share of the area that cyclones cover:

        >>> import xeddy
        >>> mask = xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.mask()
        >>> round(float((mask == 1).mean()), 2)
        0.15
        """
        from xeddy.detection.identification import mask

        return self._finish(mask(self._read_fields().ensemble, method))

    def boundaries(
        self, method: Method = "okubo_weiss", *, max_eddies: int | None = None, vertices: int = 64
    ) -> xr.Dataset:
        """Find the eddies in every member at every time, and keep their outlines.

        Parameters
        ----------
        method : str, criterion or callable, default "okubo_weiss"
            The criterion, as in `identify`.
        max_eddies : int, optional
            The number of slots, as in `identify`.
        vertices : int, default 64
            The number of points on each outline, from 4 to 4096. The last one repeats the first.

        Returns
        -------
        xarray.Dataset
            The catalog of `identify`, and on (member, time, slot, vertex) either `boundary_x` and `boundary_y` in
            metres or `boundary_lon` and `boundary_lat` in degrees. "ssh_contour" adds the contour of greatest speed as
            `speed_contour_*`. An outline lies unbroken around its core, so it may run past a periodic edge or the
            longitude seam.

        See Also
        --------
        to_geojson : Write the outlines for a GIS.

        Examples
        --------
        The southern and northern ends of the largest eddy:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.boundaries("ssh_contour")
        >>> latitudes = catalog.boundary_lat.isel(catalog.radius.argmax(...))
        >>> round(float(latitudes.min()), 1), round(float(latitudes.max()), 1)
        (-39.9, -37.7)
        """
        from xeddy.detection.identification import identify

        vertices = whole_number(vertices, "vertices", minimum=4, maximum=4096)
        return self._finish(identify(self._read_fields().ensemble, method, max_eddies=max_eddies, vertices=vertices))

    def track(
        self,
        method: Method | None = None,
        *,
        max_distance: Length | None = None,
        max_gap: int = 0,
        linking: str = "distance",
        min_overlap: float | None = None,
        max_eddies: int | None = None,
    ) -> xr.Dataset:
        """Link each member's eddies through time, starting from fields or from a catalog.

        Links are one-to-one, and join eddies of the same polarity. Any tracks that a catalog has are replaced.

        Parameters
        ----------
        method : str, criterion or callable, optional
            The criterion, as in `identify`. It is for fields only, and the default is "okubo_weiss".
        max_distance : float or str, optional
            How far a core may move in a day, in metres or as text. The default is 10 km, or 40 km when linking by
            overlap. However short the time step, a core may move two cells in it.
        max_gap : int, default 0
            The number of time steps in a row for which an eddy may go unseen. No track crosses a hole in the record.
        linking : {"distance", "overlap"}, default "distance"
            Link the nearest cores, or the outlines that overlap most. Overlap also finds splits and merges, and needs
            fields or a catalog from `boundaries`.
        min_overlap : float, optional
            The share of their union that two outlines must have in common. It is for overlap only, and the default is
            0.05.
        max_eddies : int, optional
            The number of slots, as in `identify`. It is for fields only.

        Returns
        -------
        xarray.Dataset
            The catalog of `identify`, with more variables on (member, time, slot):

            - `track`: the track's number within its member, and -1 in an unused slot.
            - `lifetime`, `age` (days): from the track's first time to its last, and to this one.
            - `start_censored`, `end_censored`, `censored`: whether its start, its end, or either was not seen.
            - `split_from`, `merged_into` (by overlap): the track that it split off or merges into, or -1.
            - `splits`, `merges` (by overlap): whether another ever splits off it, and whether it ever merges with one.

        See Also
        --------
        survival : How long the eddies live, allowing for censored tracks.
        histories : A table of the tracks that the members agree on.
        events : A table of the splits and merges.

        Examples
        --------
        The number of tracks in a record of ten days, and their median lifetime in days:

        >>> import xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=1, days=10, size=32).eddy.track(max_gap=1)
        >>> lifetimes = tracks.eddy.to_dataframe().groupby("track").lifetime.first()
        >>> len(lifetimes), float(lifetimes.median())
        (20, 9.0)
        """
        from xeddy.tracking.from_fields import catalog_to_track
        from xeddy.tracking.tracks import track

        catalog = catalog_to_track(self._ds, method, max_eddies=max_eddies, linking=linking)
        return self._finish(
            track(catalog, max_distance=max_distance, max_gap=max_gap, linking=linking, min_overlap=min_overlap)
        )

    # From catalogs to catalogs and statistics

    def motion(self, window: Duration = "7 days", *, ocean: xr.Dataset | None = None) -> xr.Dataset:
        """Add how fast each eddy of a tracked catalog drifts, and whether it carries its water along.

        Parameters
        ----------
        window : float or str, default "7 days"
            The time over which the drift is taken, in seconds or as text. From day to day a core mostly jitters. The
            window is centred on each time, and moves inwards near an end of the track. A shorter track is used whole.
        ocean : xarray.Dataset, optional
            The fields in which the eddies were found. "ssh_contour" and "vector_geometry" give each eddy's
            `mean_speed`, and do not need them. For any other criterion that speed is measured in these, or without
            them is estimated from the eddy's radius and vorticity, which may be wrong by a factor of two. Of a water
            column, the catalog's level is taken.

        Returns
        -------
        xarray.Dataset
            The catalog, with these variables on (member, time, slot). They are NaN for a track of one time.

            - `drift_u`, `drift_v` (m/s): the core's velocity east and north, or along x and y on a plane.
            - `nonlinearity`: the greatest mean speed around the eddy, over the speed of that drift. Above 1, the eddy
              traps water.

        See Also
        --------
        track : Link the eddies into tracks. Tracking again works the motion out anew.

        References
        ----------
        Chelton, Schlax and Samelson (2011). Global observations of nonlinear mesoscale eddies. Progress in
        Oceanography. doi:10.1016/j.pocean.2011.01.002

        Examples
        --------
        The anticyclone of this ocean drifts west by 3 km a day:

        >>> import xeddy
        >>> surface = xeddy.tutorial.water_column(members=1, days=5).sel(depth=0)
        >>> table = surface.eddy.track("ssh_contour").eddy.motion().eddy.to_dataframe().query("polarity == -1")
        >>> round(float(table.drift_u.mean()) * 86.4), bool(table.nonlinearity.min() > 1)
        (-3, True)
        """
        from xeddy.io.grids.standard import read_level
        from xeddy.measurement.currents import depth_of_catalog
        from xeddy.measurement.speeds import with_mean_speed
        from xeddy.tracking.motion import motion

        if ocean is None or "mean_speed" in self._ds:
            return self._finish(motion(self._ds, window))
        currents = read_level(ocean, depth_of_catalog(self._ds))
        return self._finish_with_field(motion(with_mean_speed(self._ds, currents), window), ocean)

    def measure(self, field: FieldInput, *, tolerance: Duration | None = None) -> xr.Dataset:
        """Add a field's value in each eddy of a catalog: at the core, inside, and against the water around it.

        Inside means inside the outline if the catalog is from `boundaries`, and otherwise inside the circle of the
        eddy's radius. Clouds and land are left out, and counted.

        Parameters
        ----------
        field : xarray.DataArray, xarray.Dataset or path
            A named quantity, such as a temperature, or a Dataset or files of several. It may be on another grid. It has
            the catalog's members or only one, and one with no time dim holds at all times.
        tolerance : float or str, optional
            How far the field's nearest time may be from the catalog's, in seconds or as text. By default a time needs a
            mean that covers it, or a snapshot within half of the field's step. Others get NaN, with a warning.

        Returns
        -------
        xarray.Dataset
            The catalog, with five variables for each name, on (member, time, slot). For a field with several depths
            they are profiles, with the dim `depth` too.

            - `<name>_core`, `<name>_mean`: the value at the core, and the mean inside.
            - `<name>_integral`: the integral over the part of the eddy that has values, in the field's unit times m2.
            - `<name>_anomaly`: that mean, less the mean from 1.5 to 2.5 radii.
            - `<name>_coverage`: the share of the eddy's area that has values.

        Raises
        ------
        InputError
            If the field has no name, shares no place or no time with the catalog, or has other members.

        See Also
        --------
        composite : The field's mean pattern around all eddies.
        vertical_structure : How deep each eddy goes.

        Examples
        --------
        At 250 m, the anticyclone is warmer than its surroundings, and the cyclone colder:

        >>> import xeddy
        >>> ocean = xeddy.tutorial.water_column(members=1, days=1)
        >>> eddies = ocean.sel(depth=0).eddy.identify("ssh_contour").eddy.measure(ocean.thetao.sel(depth=250))
        >>> table = eddies.eddy.to_dataframe().sort_values("polarity")
        >>> (table.thetao_anomaly > 0).tolist()
        [True, False]
        """
        from xeddy.io.grids.standard import read_fields
        from xeddy.measurement.values import measure

        fields = read_fields(field, keep_time=tolerance is not None)
        return self._finish_with_field(measure(self._ds, fields, tolerance=tolerance), field)

    def vertical_structure(self, ocean: xr.Dataset, *, min_share: float = 0.1) -> xr.Dataset:
        """Add how far up and down each eddy of a catalog reaches, by following its core from level to level.

        From the catalog's level, an eddy goes on to the next while that has a core of its polarity within its radius
        of the last. A core is a negative minimum of the Okubo-Weiss parameter, whatever criterion found the eddy. To
        find lenses that never reach the surface, start from a catalog of a deep level.

        Parameters
        ----------
        ocean : xarray.Dataset
            The currents at several depths, as `xeddy.open_ensemble` gives them with ``depth="all"``. They have the
            catalog's members, or only one.
        min_share : float, default 0.1
            A level belongs to the eddy only if its core has this share of the greatest vorticity in the column.

        Returns
        -------
        xarray.Dataset
            The catalog, with these variables on (member, time, slot). They are NaN for the rare eddy in which strain
            exceeds rotation throughout.

            - `top`, `bottom`, `strongest_depth` (m): the first level, the last, and that of the greatest vorticity.
            - `bottom_censored`: whether the seabed or the data ended first, so that `bottom` is only a lower bound.
            - `tilt` (m): the horizontal distance between the top and bottom cores.
            - `volume` (m3): that of the water around the cores in which rotation exceeds strain.

            The profiles `profile_lon` and `profile_lat` (or `_x` and `_y`), `profile_radius` and `profile_vorticity`
            have the dim `depth` too, and are NaN above and below the eddy.

        Raises
        ------
        InputError
            If the ocean has one level, does not reach the catalog's, shares no place or time with it, or has other
            members.

        See Also
        --------
        measure : The profile of any field in each eddy.
        xeddy.plot.methods.PlotMethods.section : Draw a vertical cut through an eddy.

        Examples
        --------
        The bottoms of the anticyclone and of the cyclone, in metres:

        >>> import xeddy
        >>> ocean = xeddy.tutorial.water_column(members=5, days=1)
        >>> eddies = ocean.sel(depth=0).eddy.identify("ssh_contour").eddy.vertical_structure(ocean)
        >>> eddies.eddy.consensus().eddy.to_dataframe().sort_values("polarity").bottom.tolist()
        [750.0, 350.0]
        """
        from xeddy.io.grids.standard import read_column
        from xeddy.measurement.vertical import vertical_structure

        return self._finish_with_field(vertical_structure(self._ds, read_column(ocean), min_share=min_share), ocean)

    def select(
        self,
        *,
        region: Sequence[Length] | None = None,
        start: Moment | None = None,
        end: Moment | None = None,
        polarity: int | str | None = None,
        min_lifetime: Duration | None = None,
        min_radius: Length | None = None,
        min_amplitude: float | str | None = None,
    ) -> xr.Dataset:
        """Keep the eddies of a catalog that meet all the conditions given.

        Use this rather than `where` to choose a region. It cuts the grid too, so that base rates stay right. The
        answer for a place inside the region, such as its `occupancy`, stays that of the whole catalog.

        Parameters
        ----------
        region : tuple, optional
            The (west, east, south, north) bounds within which cores must lie: in degrees, or as lengths on a plane or
            a projected grid.
        start, end : str or datetime, optional
            The first and the last time to keep.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            The polarity to keep.
        min_lifetime : float or str, optional
            The shortest lifetime, in days or as text. It needs a catalog with tracks.
        min_radius : float or str, optional
            The smallest radius, in metres or as text.
        min_amplitude : float or str, optional
            The smallest amplitude, in the unit of `amplitude` or as text such as "2 cm". It needs a catalog from
            "ssh_contour" or from an atlas.

        Returns
        -------
        xarray.Dataset
            The catalog, with the slots of all other eddies emptied. A track keeps its whole lifetime, however little
            of it is left. With `region`, the eddies outside are kept apart, in coordinates such as `outside_radius`.

        See Also
        --------
        xeddy.concat : Join catalogs along members or time.

        Examples
        --------
        The number of eddies, and of those that are cyclones with a radius of 40 km or more:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.identify("ssh_contour")
        >>> large_cyclones = catalog.eddy.select(polarity="cyclonic", min_radius="40 km")
        >>> catalog.eddy.count().item(), large_cyclones.eddy.count().item()
        (11.0, 3.0)
        """
        from xeddy.statistics.selection import select

        selection = select(
            self._ds,
            region=region,
            start=start,
            end=end,
            polarity=polarity,
            min_lifetime=min_lifetime,
            min_radius=min_radius,
            min_amplitude=min_amplitude,
        )
        return self._finish(selection)

    def count(self, polarity: int | str | None = None) -> xr.DataArray:
        """Count the eddies of a catalog in each member at each time.

        Parameters
        ----------
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.DataArray
            The number of cores on (member, time). It is NaN in a frame with no data, so that a mean over members
            leaves that frame out.

        See Also
        --------
        census : Count the eddies by place.

        Examples
        --------
        The number of cyclones in each member:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> catalog.eddy.count("cyclonic").sel(time="2020-06-01").values.tolist()
        [7.0, 10.0, 10.0, 10.0, 8.0]
        """
        from xeddy.statistics.counts import count

        return self._finish(count(self._ds, polarity=polarity))

    def probability(self, radius: Length | None = None, *, polarity: int | str | None = None) -> xr.DataArray:
        """Map the probability of an eddy: the share of a catalog's members that have a core near each cell.

        Parameters
        ----------
        radius : float or str, optional
            How near the core must be, in metres or as text. The default is the larger of 10 km and 1.5 cells.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.DataArray
            The probability on (time, y, x), from 0 to 1. It is NaN where no member has data, as on land. The
            coordinate `base_rate` is its mean over the water at each time. A probability near that says nothing.

        See Also
        --------
        occupancy : The probability of being anywhere inside an eddy.
        occurrence : The probability at one place, with each member's eddy there.

        References
        ----------
        Covington et al., arXiv:2405.12342.

        Examples
        --------
        The highest probability, and what a place scores by chance:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> probability = catalog.eddy.probability("20 km")
        >>> float(probability.max()), round(probability.base_rate.item(), 2)
        (1.0, 0.14)
        """
        from xeddy.statistics.probability import probability

        return self._finish(probability(self._ds, radius=radius, polarity=polarity))

    def occupancy(self, polarity: int | str | None = None) -> xr.DataArray:
        """Map the share of a catalog's members in which each cell is inside an eddy.

        Inside means inside the outline if the catalog is from `boundaries`, and otherwise inside the circle of the
        eddy's radius.

        Parameters
        ----------
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.DataArray
            The share on (time, y, x), from 0 to 1. It is NaN where no member has data, as on land. The coordinate
            `base_rate` is its mean over the water at each time.

        See Also
        --------
        probability : The probability of a core nearby.
        colocate : The same share at points in space and time.

        Examples
        --------
        The share of the area that is inside an eddy in most members:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.boundaries()
        >>> round(float((catalog.eddy.occupancy() > 0.5).mean()), 2)
        0.28
        """
        from xeddy.statistics.occupancy import occupancy

        return self._finish(occupancy(self._ds, polarity=polarity))

    def occurrence(
        self,
        *,
        x: Length | None = None,
        y: Length | None = None,
        lon: float | None = None,
        lat: float | None = None,
        time: Moment | None = None,
        radius: Length | None = None,
        polarity: int | str | None = None,
    ) -> xr.Dataset:
        """Give the probability of an eddy at one place, and each member's nearest eddy there.

        Parameters
        ----------
        x, y : float or str, optional
            The place on a plane or a projected grid, in metres or as text.
        lon, lat : float, optional
            The place on the Earth in degrees east and north, instead of `x` and `y`.
        time : str or datetime, optional
            Use only the catalog's time that is nearest to this. By default every time is used.
        radius : float or str, optional
            How near the core must be, in metres or as text. The default is the larger of 10 km and 1.5 cells.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.Dataset
            These variables, which have no time dim if `time` is given:

            - `probability` (time): the share of members with such a core. It is NaN if none has data, as on land.
            - `has_data`, `found` (member, time): whether the member has data at the place, and such a core.
            - `distance` (member, time): from the place to the nearest such core in metres, or NaN if there is none.
            - The catalog's variables for that eddy, such as `radius`. With no eddy they are as in an unused slot.

        Raises
        ------
        xeddy.InputError
            If the place is outside the grid, or the time is outside the record.

        See Also
        --------
        follow : That eddy through time, in each member.

        Examples
        --------
        The probability of an eddy near a mooring, and its median radius in km:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> mooring = catalog.eddy.occurrence(x="295 km", y="140 km", time="2020-06-01", radius="20 km")
        >>> float(mooring.probability), round(float(mooring.radius.median()) / 1e3)
        (0.8, 30)
        """
        from xeddy.statistics.occurrence import occurrence

        return self._finish(
            occurrence(self._ds, x=x, y=y, lon=lon, lat=lat, time=time, radius=radius, polarity=polarity)
        )

    def consensus(self, radius: Length | None = None, *, min_probability: float = 0.5) -> xr.Dataset:
        """Group the members' cores into the eddies that enough of the members agree on.

        A member gives at most one core to an eddy, and a core belongs to at most one eddy. Members that have nothing
        in common agree on some eddies too, so look at `significant`.

        Parameters
        ----------
        radius : float or str, optional
            How near to an eddy a member's core must be, in metres or as text. The default is the larger of 10 km and
            1.5 cells.
        min_probability : float, default 0.5
            The smallest share of the members that must have an eddy.

        Returns
        -------
        xarray.Dataset
            A catalog on (time, slot), with each time's most probable eddies first:

            - `core_*`, `position_spread` (m): the mean of the members' cores, and their rms distance from it.
            - `probability`, `members`: the share and the number of the members that have the eddy.
            - `chance`: the share that would have such a core there if the members were unrelated.
            - `significant`: whether the agreement is beyond chance, with false discoveries held to 5% at each time.
            - The members' median of `radius` and of their other values, in the catalog's units. Areas, radii,
              amplitudes and lifetimes also have the 5% and 95% quantiles, as in `radius_q05` and `radius_q95`.
            - `boundary_*`, if the catalog has outlines: that of the most typical member, moved to the mean core.
            - `eddy_id` and `censored_share`, if the catalog has tracks: a number that names the eddy through time,
              and the share of its members whose lifetime is only a lower bound.

        See Also
        --------
        histories : One row for the whole life of each of these eddies.
        follow : One of these eddies through time, in every member.

        Examples
        --------
        The number of eddies that four of five members have, and the 5-95% range of the first one's radius in km:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> eddies = catalog.eddy.consensus(min_probability=0.8).eddy.to_dataframe()
        >>> len(eddies), round(eddies.radius_q05[0] / 1e3), round(eddies.radius_q95[0] / 1e3)
        (14, 31, 33)
        """
        from xeddy.statistics.consensus import consensus

        return self._finish(consensus(self._ds, radius=radius, min_probability=min_probability))

    def follow(
        self,
        *,
        x: Length | None = None,
        y: Length | None = None,
        lon: float | None = None,
        lat: float | None = None,
        time: Moment | None = None,
        radius: Length | None = None,
        polarity: int | str | None = None,
        eddy_id: int | None = None,
        min_probability: float = 0.5,
    ) -> xr.Dataset:
        """Give one eddy through time in each member of a tracked catalog.

        Choose the eddy by `eddy_id`, or by a time and a place that is inside it or near its core. At the times when
        the consensus has the eddy, the result has the cores that the consensus grouped, and its probability. At other
        times it has the group of cores under `min_probability` that the members' tracks lead to, if there is one.

        Parameters
        ----------
        x, y : float or str, optional
            The place on a plane or a projected grid, in metres or as text.
        lon, lat : float, optional
            The place on the Earth in degrees east and north, instead of `x` and `y`.
        time : str or datetime, optional
            The time at which the eddy is at that place. A catalog with one time needs none.
        radius : float or str, optional
            The radius of the consensus, in metres or as text. A core this near to the place counts as being there. The
            default is the larger of 10 km and 1.5 cells.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Look only for this polarity at the place. The default is both.
        eddy_id : int, optional
            The eddy's id in `consensus` or `histories` of this catalog.
        min_probability : float, default 0.5
            The value of the consensus, on which its ids depend. A less probable eddy can still be chosen by its place.

        Returns
        -------
        xarray.Dataset
            These variables:

            - `found` (member, time): whether the member has the eddy at that time.
            - The catalog's variables on (member, time), such as `radius`. They are NaN where the member does not have
              the eddy, so flags and ids are floats here.
            - `probability` (time): the share of the members with data there that have the eddy, or NaN with no data.
            - `birth`, `death` (member): the first and last time at which the member has the eddy, which are only bounds
              if it is censored. On a model calendar they are in days from the catalog's first time.

        See Also
        --------
        histories : The ids of all the eddies, with a summary of each.
        xeddy.plot.methods.PlotMethods.follow : Draw this result.

        Examples
        --------
        The eddy's probability on each day, and its lifetime in each member:

        >>> import xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.track()
        >>> eddy = tracks.eddy.follow(x="295 km", y="140 km", time="2020-06-01")
        >>> eddy.probability.values.tolist()
        [0.8, 1.0, 1.0, 1.0, 1.0]
        >>> eddy.lifetime.max("time").values.tolist()
        [4.0, 4.0, 4.0, 4.0, 3.0]
        """
        from xeddy.statistics.following import follow

        place = {"x": x, "y": y, "lon": lon, "lat": lat, "time": time, "polarity": polarity}
        return self._finish(follow(self._ds, eddy_id=eddy_id, radius=radius, min_probability=min_probability, **place))

    def census(self, bin_size: Length | None = None, *, polarity: int | str | None = None) -> xr.Dataset:
        """Map where the eddies of a tracked catalog are found, are born and die, and which way they move.

        Parameters
        ----------
        bin_size : float or str, optional
            The side of the map's bins, in metres or as text. It is rounded to whole cells, and the default is 4 cells.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.Dataset
            Maps of the whole record on (member, y, x), with NaN in bins that have no data:

            - `frequency`: the mean number of cores in the bin at one time.
            - `births`, `deaths`: the number of tracks that begin and end there. A censored start or end is not counted.
            - `propagation_u`, `propagation_v` (m/s): the cores' mean velocity, east and north, or along x and y on a
              plane. They are also NaN where no core was followed to the next time.

        See Also
        --------
        count : Count the eddies by time.

        Examples
        --------
        The number of eddies that are born in each member:

        >>> import xeddy
        >>> census = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.track().eddy.census("100 km")
        >>> census.births.sum(["y", "x"]).values.tolist()
        [2.0, 0.0, 2.0, 2.0, 4.0]
        """
        from xeddy.statistics.census import census

        return self._finish(census(self._ds, bin_size=bin_size, polarity=polarity))

    def distribution(
        self, variable: str = "lifetime", *, bins: Sequence[float] | None = None, polarity: int | str | None = None
    ) -> xr.DataArray:
        """Make each member's histogram of lifetime, radius or another variable of a catalog.

        For "lifetime" each track counts once, and a censored one counts at its lower bound, so use `survival` to say
        how long eddies live. For any other variable, an eddy counts once at each of its times.

        Parameters
        ----------
        variable : str, default "lifetime"
            The name of a variable that has one value for each eddy.
        bins : sequence of float, optional
            The bins' lower edges, ascending and in the variable's unit: days for a lifetime, metres for a radius. The
            last bin has no upper edge, and values below the first are not counted. Only "lifetime", "radius",
            "speed_radius" and "area" have a default, of 41 bins that suit the record or the grid.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.DataArray
            The number of tracks or of eddies on (member, bin). The coordinate `bin` holds the lower edges.

        See Also
        --------
        survival : The distribution of lifetimes, allowing for censored tracks.

        Examples
        --------
        The members' mean number of eddies with a radius under 20 km, from 20 to 30 km, and of 30 km or more:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> catalog.eddy.distribution("radius", bins=[0, 20e3, 30e3]).mean("member").values.tolist()
        [4.2, 6.2, 7.8]
        """
        from xeddy.statistics.distributions import distribution

        return self._finish(distribution(self._ds, variable, bins=bins, polarity=polarity))

    def survival(self, polarity: int | str | None = None) -> xr.DataArray:
        """Estimate the share of eddies that live longer than each lifetime, from a tracked catalog.

        This is the Kaplan-Meier curve. A track counts only at the ages at which its death would have been seen, so not
        beside an open edge, missing data or an end of the record. One whose start was not seen is left out, since its
        age is unknown. In a selected region or period, a track counts from the age at which it enters until it leaves.

        Parameters
        ----------
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.

        Returns
        -------
        xarray.DataArray
            The share on (member, lifetime), with `lifetime` in days. It is NaN for a member in which no track was
            at risk. The coordinate `at_risk` holds the number of tracks that each value rests on. Where that is 0 the
            curve stays level, and is only an upper bound.

        See Also
        --------
        distribution : A plain histogram of the lifetimes.

        References
        ----------
        Kaplan and Meier (1958), doi:10.1080/01621459.1958.10501452.

        Examples
        --------
        The share of new eddies that live longer than three days:

        >>> import xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=5, days=10, size=32).eddy.track()
        >>> round(float(tracks.eddy.survival().sel(lifetime=3).mean("member")), 2)
        0.85
        """
        from xeddy.statistics.lifetimes import survival

        return self._finish(survival(self._ds, polarity=polarity))

    def sensitivity(self, method: Method | Sequence[Method] | None = None, **choices: Any) -> xr.Dataset:
        """Show how much the count, the size and the lifetime of the eddies depend on your choices, and on the member.

        Each option that is given as a list becomes a dim, and every combination is tracked. The eddies are found only
        once for all the combinations with one `method`.

        Parameters
        ----------
        method : str, criterion, callable or list of them, optional
            The criterion, as in `track`. It is for fields only. To vary one of its parameters, list criteria, as in
            ``[xeddy.OkuboWeiss(threshold=-0.2), xeddy.OkuboWeiss(threshold=-0.4)]``.
        **choices
            The other options of `track`, and `min_amplitude`, `min_radius` and `min_lifetime` of `select`, which apply
            after tracking. Each is one value or a list. In a list, None stands for the default.

        Returns
        -------
        xarray.Dataset
            On `member` and a dim for each list, whose coordinate holds its values:

            - `count`: the mean number of eddies at a time.
            - `radius` (m): the median over the eddies at all times.
            - `lifetime` (days): the median of the member's `survival` curve. It is NaN if no birth was seen.
            - `lifetime_censored`: whether that is a lower bound, since the curve never falls to a half.

            `variance_share`, on (quantity, source), splits the variance of each of the first three. The sources are
            "member", each choice, and "interaction", which is what only their combinations explain. The shares add up
            to 1, or are all 0 if the answer never changes.

        Raises
        ------
        InputError
            If an option is unknown, if a list is empty or repeats a value, or if there are over 200 combinations.

        See Also
        --------
        track : The options, and their defaults.
        survival : The whole curve of lifetimes for one set of choices.

        Notes
        -----
        A choice's share grows with the range of its list, so list the values that you could defend in a paper.
        `method` is also an option of xarray's `sel`, so choose a criterion as in ``sel({"method": "ssh_contour"})``.

        Examples
        --------
        The count does not depend on how eddies are linked, and the lifetime does:

        >>> import xeddy
        >>> ds = xeddy.tutorial.ensemble(members=4, days=12, size=48)
        >>> shares = ds.eddy.sensitivity(max_distance=["3 km", "10 km"], max_gap=[0, 2]).variance_share
        >>> shares.sel(quantity="count").round(1).to_series().to_dict()
        {'member': 1.0, 'max_distance': 0.0, 'max_gap': 0.0, 'interaction': 0.0}
        >>> shares.sel(quantity="lifetime").round(1).to_series().to_dict()
        {'member': 0.1, 'max_distance': 0.0, 'max_gap': 0.9, 'interaction': 0.0}
        """
        from xeddy.statistics.sensitivity import sensitivity

        return self._finish(sensitivity(self._ds, choices if method is None else {"method": method, **choices}))

    def composite(
        self, field: FieldInput, *, extent: float = 2.0, size: int = 41, tolerance: Duration | None = None
    ) -> xr.Dataset:
        """Average a field around the cores of a catalog, with distances scaled by each eddy's radius.

        Parameters
        ----------
        field : xarray.DataArray, xarray.Dataset or path
            Any gridded quantity, such as a temperature. It may be on another grid. It has the catalog's members or no
            member dim, and one with no time dim holds at all times. A climatology along `month`, `season` or
            `dayofyear` holds in any year. A Dataset or files have one gridded variable, and may have bounds of time.
        extent : float, default 2.0
            How far the composite reaches from the core along each axis, in radii.
        size : int, default 41
            The number of points along each side of the composite.
        tolerance : float or str, optional
            How far the field's nearest time may be from the catalog's, in seconds or as text. If it is given, times
            with no match are left out with a warning. By default each needs a mean that covers it, or a snapshot within
            half of the field's time step.

        Returns
        -------
        xarray.Dataset
            On (member, polarity, y, x): the field's `mean` in its own unit, and in `samples` the number of eddies that
            have a value there. The mean is NaN where that is 0. `x` and `y` are in radii, east and north of the core,
            or along the axes of a plane. A field with several depths gives the dim `depth` too.

        See Also
        --------
        xeddy.plot.methods.PlotMethods.composite : Draw this result.
        xeddy.plot.methods.PlotMethods.section : Draw a vertical cut through it.

        Examples
        --------
        The mean sea level in cm at the cores of cyclones, and of anticyclones:

        >>> import xeddy
        >>> heights = xeddy.tutorial.altimetry(days=1, size=40)
        >>> composite = heights.eddy.identify("ssh_contour").eddy.composite(heights.adt)
        >>> at_core = composite["mean"].sel(member=0, x=0, y=0) * 100
        >>> round(float(at_core.sel(polarity=1))), round(float(at_core.sel(polarity=-1)))
        (-11, 6)
        """
        from xeddy.io.grids.standard import read_field_of_composite
        from xeddy.statistics.composites import composite

        standard_field = read_field_of_composite(field, keep_time=tolerance is not None)
        result = composite(self._ds, standard_field, extent=extent, size=size, tolerance=tolerance)
        return self._finish_with_field(result, field)

    # From catalogs to tables and files

    def histories(self, radius: Length | None = None, *, min_probability: float = 0.5) -> pd.DataFrame:
        """Summarize the whole life of each eddy that the members of a tracked catalog agree on.

        Parameters
        ----------
        radius : float or str, optional
            How near a member's core must be, as in `consensus`, in metres or as text. The default is the larger of
            10 km and 1.5 cells.
        min_probability : float, default 0.5
            The smallest share of the members that must have an eddy.

        Returns
        -------
        pandas.DataFrame
            One row for each `eddy_id` of that consensus, with its `polarity` and these columns:

            - `first_time`, `last_time`, `first_lon`, `last_x`, ...: when and where it enters and leaves the consensus.
            - `duration` (days): the time between those two.
            - `times`: the number of time steps at which it is in the consensus.
            - `distance` (m): the length of its path.
            - `mean_probability`, `significant_share`: its mean probability, and the share of those steps at which the
              members agree on it more than chance would.
            - `radius` (m), `amplitude`, and what `measure`, `motion` and `vertical_structure` have added: the members'
              median of their means over time. A flag becomes a share, as `bottom_censored_share`.
            - `lifetime` (days): the members' median for the track that is part of the eddy for longest.
            - `censored_share`: the share of those lifetimes that are only lower bounds.

            Each median comes with the 5% and 95% quantiles, as in `lifetime_q05` and `lifetime_q95`.

        See Also
        --------
        follow : One of these eddies through time, in every member.

        Examples
        --------
        For how many days the largest eddy is seen, and how many km it travels:

        >>> import xeddy
        >>> histories = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.track().eddy.histories()
        >>> largest = histories.loc[histories.radius.idxmax()]
        >>> float(largest.duration), round(largest.distance / 1e3)
        (2.0, 2)
        """
        from xeddy.statistics.histories import histories

        return histories(self._ds, radius=radius, min_probability=min_probability)

    def colocate(
        self,
        points: TrajectoryInput,
        *,
        tolerance: Duration | None = None,
        radius: Length | None = None,
        min_probability: float = 0.5,
        **overrides: Any,
    ) -> pd.DataFrame:
        """Tell whether points, such as profiles or drifter fixes, lie inside the eddies of a catalog, and in which.

        Inside means inside the outline if the catalog is from `boundaries`, and otherwise inside the circle of the
        eddy's radius. A consensus will do as the catalog, and each of its eddies then counts with its probability.

        Parameters
        ----------
        points : pandas.DataFrame, xarray.Dataset or path
            A table or trajectories, with a time and a place in each row.
        tolerance : float or str, optional
            How far the catalog's nearest time may be from a point's, in seconds or as text. The default is half of the
            catalog's time step. A date with no hour is that day, and a mean answers for all of its interval.
        radius : float or str, optional
            That of the consensus whose eddies are named, in metres or as text. The default is the larger of 10 km and
            1.5 cells.
        min_probability : float, default 0.5
            That of the same consensus.
        **overrides
            Those of `xeddy.open_trajectories`, to name unusual columns or to state their units.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of `points`, in their order, with these added:

            - `p_cyclone`, `p_anticyclone`: the share of members in which the point is inside such an eddy.
            - `distance` (m), `distance_in_radii`: the members' median distance to the nearest core, and the same in
              radii of that eddy. They are NaN if half of the members have no eddy at all.
            - `eddy_id`, `eddy_age` (days), `eddy_radius` (m): of the consensus's eddy that most members put the point
              in, however few those are. They are NaN if no member puts it in one, and the first two need tracks.
            - `eddy_east`, `eddy_north` (m): the point's place from that eddy's core, or along x and y on a plane.

            All are NaN for a row that is outside the record, off the grid, on land or unreadable. A name that
            `points` has already gets the prefix `eddy_`.

        See Also
        --------
        occupancy : The same shares as a map.

        Examples
        --------
        >>> import pandas as pd, xeddy
        >>> ensemble = xeddy.tutorial.altimetry(days=1, size=40).eddy.perturb("err", members=5, seed=0)
        >>> profiles = pd.DataFrame({"time": "2020-06-01 10:00", "lon": [11.2, 12.0], "lat": [-38.6, -40.3]})
        >>> colocated = ensemble.eddy.boundaries("ssh_contour").eddy.colocate(profiles)
        >>> colocated[["lon", "lat", "p_cyclone", "p_anticyclone"]]
            lon   lat  p_cyclone  p_anticyclone
        0  11.2 -38.6        1.0            0.0
        1  12.0 -40.3        0.4            0.0
        """
        from xeddy.statistics.colocation import colocate

        return colocate(
            self._ds, points, tolerance=tolerance, radius=radius, min_probability=min_probability, **overrides
        )

    def events(self) -> pd.DataFrame:
        """List the splits and merges in a catalog that was tracked with `linking="overlap"`.

        For the probability that one eddy splits, take the members' mean of `splits` in its `occurrence`.

        Returns
        -------
        pandas.DataFrame
            One row for each event, with its `member` and `time`. `event` is "split" if the track numbered `track`
            begins by splitting off the track `other`, and "merge" if it ends by merging into `other`. `polarity` and
            `core_*` are those of `track` at that time.

        See Also
        --------
        track : Link the eddies by overlap.

        Examples
        --------
        >>> import xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=5, days=10, size=32).eddy.track(linking="overlap")
        >>> tracks.eddy.events().groupby("event").size().to_dict()
        {'merge': 8, 'split': 9}
        """
        from xeddy.statistics.table import events

        return events(self._ds)

    def to_atlas(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write a catalog as NetCDF files in the style of the META eddy atlas, which py-eddy-tracker opens.

        An eddy with no outline is written as a circle.

        Parameters
        ----------
        folder : path
            The folder to write into. It is made if it does not exist.
        overwrite : bool, default False
            Replace the atlas in that folder, if there is one.

        Returns
        -------
        list of pathlib.Path
            The files Cyclonic.nc and Anticyclonic.nc. With several members there is a pair in each of the subfolders
            member_0, member_1 and so on.

        Raises
        ------
        xeddy.InputError
            If the catalog has no longitudes and latitudes, or no real dates from 1678 to 2261.

        See Also
        --------
        xeddy.open_atlas : Read such files as a catalog.

        Examples
        --------
        >>> import tempfile, xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.boundaries("ssh_contour")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in catalog.eddy.to_atlas(folder)]
        ['Cyclonic.nc', 'Anticyclonic.nc']
        """
        from xeddy.io.exchange.atlas import to_atlas

        return to_atlas(self._ds, folder, overwrite=overwrite)

    def to_csv(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write a catalog or a consensus as a CSV file, with one row for each eddy at each time.

        A label that a spreadsheet would run as a formula gets a leading apostrophe.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Replace the file if it exists.

        See Also
        --------
        to_dataframe : The table that is written, with its columns and units.

        Examples
        --------
        >>> import pathlib, tempfile, xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.identify()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "eddies.csv")
        ...     catalog.eddy.to_csv(path)
        ...     print(path.read_text().splitlines()[0])
        member,time,core_lon,core_lat,polarity,area,radius,closed,cores,vorticity,okubo_weiss
        """
        from xeddy.io.exchange.writing import checked_output_path, write_csv

        write_csv(self.to_dataframe(), checked_output_path(path, overwrite=overwrite))

    def to_report(
        self,
        path: str | PathLike[str],
        *,
        fields: xr.Dataset | None = None,
        title: str | None = None,
        radius: Length | None = None,
        min_probability: float = 0.5,
        overwrite: bool = False,
    ) -> None:
        """Write a catalog's report: one HTML page that needs no network.

        The page has maps of the members' eddies, the tracks with a table from which to follow one, and the counts,
        sizes and lifetimes. It shows the eddies of `consensus`. A catalog with no tracks is tracked first, with the
        defaults of `track`. One with no outlines has its eddies drawn as circles.
        A consensus has no members left to show, so call this on the catalog that it was made from.

        Parameters
        ----------
        path : path
            The file to write, whose name ends in ".html".
        fields : xarray.Dataset, optional
            The ensemble, or a single field, to draw under the eddies. It must have the catalog's times, and may be on
            another grid. Its height is drawn for "ssh_contour" and for an atlas, and otherwise its vorticity. By
            default only the land is drawn.
        title : str, optional
            The page's title. The default names the catalog's span of time.
        radius : float or str, optional
            How near a member's core must be, as in `consensus`, in metres or as text. The default is the larger of
            10 km and 1.5 cells. To get the eddy ids of a run's tables, give that run's `radius` and `min_probability`.
        min_probability : float, default 0.5
            The smallest share of the members that must have an eddy.
        overwrite : bool, default False
            Replace the file if it exists.

        See Also
        --------
        xeddy.run : Find the eddies, and write the report beside the catalog and its tables.

        Examples
        --------
        >>> import pathlib, tempfile, xeddy
        >>> heights = xeddy.tutorial.altimetry(days=3, size=40)
        >>> cyclones = heights.eddy.boundaries("ssh_contour").eddy.select(polarity="cyclonic")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     page = pathlib.Path(folder, "cyclones.html")
        ...     cyclones.eddy.to_report(page, fields=heights, title="Cyclones in June")
        ...     "<h1>Cyclones in June</h1>" in page.read_text("utf-8")
        True
        """
        from xeddy.plot.report.of_catalog import write_report

        write_report(
            self._ds,
            path,
            fields=fields,
            title=title,
            overwrite=overwrite,
            radius=radius,
            min_probability=min_probability,
        )

    def to_geojson(self, path: str | PathLike[str] | None = None, *, overwrite: bool = False) -> dict[str, Any]:
        """Convert the outlines of a catalog from `boundaries`, or of its consensus, to GeoJSON.

        Parameters
        ----------
        path : path, optional
            A file to write as well. By default none is written.
        overwrite : bool, default False
            Replace the file if it exists.

        Returns
        -------
        dict
            A FeatureCollection with a polygon for each eddy at each time, whose properties are the eddy's row of
            `to_dataframe`, with the time as text. An outline that crosses the date line is cut in two there. An eddy
            with no outline has a null geometry.

        Raises
        ------
        xeddy.InputError
            If the catalog has no outlines in longitude and latitude.

        See Also
        --------
        to_atlas : Write the eddies for py-eddy-tracker.

        Examples
        --------
        The first eddy's shape, and its radius in km:

        >>> import xeddy
        >>> catalog = xeddy.tutorial.altimetry(days=1, size=40).eddy.boundaries("ssh_contour")
        >>> eddy = catalog.eddy.to_geojson()["features"][0]
        >>> eddy["geometry"]["type"], round(eddy["properties"]["radius"] / 1e3)
        ('Polygon', 58)
        """
        from xeddy.io.exchange.geojson import feature_collection
        from xeddy.io.exchange.writing import checked_output_path

        catalog = self._ds.compute()
        collection = feature_collection(catalog, EddyAccessor(catalog).to_dataframe())
        if path is not None:
            checked_output_path(path, overwrite=overwrite).write_text(json.dumps(collection), "utf-8")
        return collection

    def to_dataframe(self) -> pd.DataFrame:
        """Convert a catalog or a consensus to a table, with one row for each eddy at each time.

        Returns
        -------
        pandas.DataFrame
            The columns are `member` (except for a consensus), `time`, and every variable that has one value for each
            eddy, in the catalog's units. Outlines and unused slots are left out. Rows are in order of member and time.

        See Also
        --------
        histories : One row for the whole life of each eddy.
        to_csv : Write this table to a file.

        Examples
        --------
        >>> import xeddy
        >>> table = xeddy.tutorial.altimetry(days=1, size=40).eddy.identify("ssh_contour").eddy.to_dataframe()
        >>> table.nlargest(2, "amplitude")[["core_lon", "core_lat", "polarity"]].round(1).reset_index(drop=True)
           core_lon  core_lat  polarity
        0      11.2     -38.6         1
        1      13.3     -39.3         1
        """
        from xeddy.statistics.table import to_dataframe

        return to_dataframe(self._ds)
