"""`ds.eddy`, which only forwards.

Each method imports what it calls, so that `import xeddy` stays quick.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from xeddy.errors import InputError, one_of, whole_number

if TYPE_CHECKING:
    import pandas as pd

    from xeddy.core.blocks import Data
    from xeddy.core.times import Moment
    from xeddy.core.units import Duration, Length
    from xeddy.detection.methods import Method
    from xeddy.io.grids.standard import Reading
    from xeddy.io.trajectories.reader import Trajectories
    from xeddy.plot.methods import PlotMethods


@xr.register_dataset_accessor("eddy")
class EddyAccessor:
    """Eddy methods for fields (any Dataset that `standardize` understands) and for catalogs.

    Results are lazy where the Dataset is chunked, and computed where it is not. A length or duration is
    a number in SI or text such as "10 km" or "3 days".
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _reading(self, **overrides: Any) -> Reading:
        from xeddy.io.grids.standard import read

        return read(self._ds, **overrides)

    def _on_own_dims(self, result: Data) -> Data:
        from xeddy.core.blocks import compute_unless_lazy

        return compute_unless_lazy(result, self._ds)

    def _result(self, result: Data) -> Data:
        from xeddy.core.cf import described

        return self._on_own_dims(described(result))

    def _gradient(self, name: str) -> xr.DataArray:
        from xeddy.diagnostics.gradients import gradient_field

        reading = self._reading()
        return self._on_own_dims(reading.restore(gradient_field(reading.ensemble, name)))

    @property
    def plot(self) -> PlotMethods:
        """Figures: `field`, `outlines`, `probability`, `consensus`, `tracks`, `counts`, `distribution` and more."""
        from xeddy.plot.methods import PlotMethods

        return PlotMethods(self._ds)

    # Fields

    def standardize(self, **overrides: Any) -> xr.Dataset:
        """The Dataset as a standard ensemble: `u` and `v` in m/s on (member, time, y, x), NaN on land.

        The attribute `understood` says what was recognized. Each guess has an override.

        Parameters
        ----------
        u, v, ssh, psi : str
            The variables that hold the velocity components, the height and the stream function.
        x, y, lon, lat, time : str
            The coordinates.
        member : str or list of str
            The member dim, or the endings of the variables that are members, as ["glor", "oras"].
        depth : length
            Take the level nearest to this depth. The default is the one nearest the surface.
        level : int
            Take the level with this index.
        region : (west, east, south, north)
            In degrees, or in lengths on a plane or a map.
        start, end : str
            The first and last time to keep.
        periodic : bool or {"x", "y", "xy"}
            The axes that wrap around.
        mask : str, DataArray or False
            The land mask by name, an array that is true on water, or False to take every number as water.
        units : str or dict
            The flow's units, or units by variable or role, as {"u": "cm/s", "x": "km", "time": "days"}.
        grid : path or Dataset
            The model's grid file, for coordinates, cell sizes and land.
        time_origin : str
            The date from which a time axis with no epoch counts.
        latitude : float
            The latitude of a plane, for the Coriolis parameter and the hemisphere.
        vectors : {"grid", "geographic"}
            Whether velocities on a turned grid point along its axes, or east and north.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.altimetry().eddy.standardize(end="2020-06-03").u.shape
        (1, 3, 80, 80)
        """
        return self._result(self._reading(**overrides).ensemble)

    def okubo_weiss(self) -> xr.DataArray:
        """W = strain^2 - vorticity^2 in s^-2, on the Dataset's own dims (Okubo 1970; Weiss 1991).

        It is negative where rotation dominates.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.altimetry().eddy.okubo_weiss().dims
        ('time', 'latitude', 'longitude')
        """
        return self._gradient("okubo_weiss")

    def vorticity(self) -> xr.DataArray:
        """dv/dx - du/dy in s^-1, with the sphere's metric terms, on the Dataset's own dims.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble().eddy.vorticity().units
        's-1'
        """
        return self._gradient("vorticity")

    def strain(self, *, component: str = "total") -> xr.DataArray:
        """The strain rate in s^-1: "normal" (du/dx - dv/dy), "shear" (dv/dx + du/dy) or their "total" norm.

        Examples
        --------
        >>> import xeddy
        >>> bool(xeddy.tutorial.ensemble().eddy.strain().min() >= 0)
        True
        """
        one_of(component, "component", ("total", "normal", "shear"))
        return self._gradient("strain" if component == "total" else f"{component}_strain")

    def geostrophic_velocity(self) -> xr.Dataset:
        """u = -(g / f) d(ssh)/dy and v = (g / f) d(ssh)/dx in m/s, on the Dataset's own dims.

        They point along the grid's axes, and are NaN within 5 degrees of the equator.

        Examples
        --------
        >>> import xeddy
        >>> list(xeddy.tutorial.altimetry().eddy.geostrophic_velocity().data_vars)
        ['u', 'v']
        """
        from xeddy.diagnostics.geostrophy import geostrophic_velocity

        reading = self._reading()
        velocity = geostrophic_velocity(reading.ensemble)
        return self._on_own_dims(
            xr.Dataset({name: reading.restore(velocity[name]) for name in "uv"}, attrs=velocity.attrs)
        )

    def stream_function(self) -> xr.DataArray:
        """The psi in m2/s whose u = -dpsi/dy and v = dpsi/dx fit the velocity best, on the Dataset's own dims.

        Coasts, islands and gaps need no special care, and each basin has the mean 0. The coordinate `divergent_share`
        holds each frame's share of the kinetic energy that is left out.

        Examples
        --------
        >>> import xeddy
        >>> currents = xeddy.tutorial.ensemble().eddy.standardize()[["u", "v"]]
        >>> bool(currents.eddy.stream_function().divergent_share.max() < 0.01)
        True
        """
        from xeddy.diagnostics.stream_function import stream_function

        reading = self._reading()
        psi = stream_function(reading.ensemble)
        share = reading.restore_frames(psi["divergent_share"].variable)
        return self._on_own_dims(reading.restore(psi).assign_coords(divergent_share=share))

    def _lagrangian(self, name: str, duration: Duration) -> xr.DataArray:
        from xeddy.diagnostics.lagrangian import lagrangian_field

        reading = self._reading()
        return self._on_own_dims(reading.restore(lagrangian_field(reading.ensemble, name, duration)))

    def ftle(self, duration: Duration) -> xr.DataArray:
        """The finite-time Lyapunov exponent in s^-1: ln(the flow map's greatest stretching) / |duration|.

        Particles start in every cell at every time, and a negative `duration` runs backward. The result is NaN
        where a particle beaches, leaves, or outlasts the record. A single frame is taken as a steady flow.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble(members=1, days=4).eddy.ftle("2 days").units
        's-1'
        """
        return self._lagrangian("ftle", duration)

    def lagrangian_descriptor(self, duration: Duration) -> xr.DataArray:
        """The length in metres of each cell's trajectory over `duration`, as in `ftle`.

        The sum of the forward and the backward one is the function M of Mancho et al. (2013).

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble(members=1, days=4).eddy.lagrangian_descriptor("-2 days").units
        'm'
        """
        return self._lagrangian("lagrangian_descriptor", duration)

    def lavd(self, duration: Duration) -> xr.DataArray:
        """The integral of |vorticity - its spatial mean| along each trajectory, in radians (Haller et al. 2016).

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble(members=1, days=4).eddy.lavd("2 days").units
        'radian'
        """
        return self._lagrangian("lavd", duration)

    def perturb(
        self,
        error: Length = "err",
        *,
        members: int = 50,
        length_scale: Length | None = None,
        time_scale: Duration | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """A lazy ensemble around one map of height, with geostrophic velocities, or of currents.

        Each member adds a Gaussian field whose standard deviation is `error` (a variable's name, or one
        length) and whose correlation is exp(-((distance / length_scale)^2 + (lag / time_scale)^2) / 2). No
        product states the two scales. By default the length is derived from each map's own, by latitude, and the time
        is 7 days. The default error is the variable `err`, or else `err_sla`. A cell with no error has no data.

        An `error` in units of speed, such as "5 cm/s", is that of each component of the velocity. The Gaussian field
        is then a stream function, so the members differ by flows with no divergence, and have no height.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.altimetry().eddy.perturb("err", members=5, seed=0).u.shape
        (5, 10, 80, 80)
        """
        from xeddy.core.blocks import is_lazy
        from xeddy.estimation.perturbation.members import perturb

        ensemble = self._reading().ensemble
        return perturb(
            ensemble,
            error=error,
            members=members,
            length_scale=length_scale,
            time_scale=time_scale,
            seed=seed,
            may_read=not is_lazy(self._ds),
        )

    # Fields to eddies

    def identify(self, method: Method = "okubo_weiss", *, max_eddies: int | None = None) -> xr.Dataset:
        """The (member, time, slot) catalog of the eddies that `method` finds.

        `method` is "okubo_weiss", "ssh_contour", "vector_geometry" or "lavd"; one of their classes with its
        parameters; or a function of one frame that returns a field which is negative, or true, inside eddies.
        `max_eddies` is the number of slots, by default one for every 16 cells. A frame with more eddies
        raises an error.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble().eddy.identify().radius.dims
        ('member', 'time', 'slot')
        """
        from xeddy.detection.identification import identify

        return self._result(identify(self._reading().ensemble, method, max_eddies=max_eddies))

    def mask(self, method: Method = "okubo_weiss") -> xr.DataArray:
        """(member, time, y, x): +1 inside cyclones, -1 inside anticyclones and 0 elsewhere.

        Examples
        --------
        >>> import xeddy
        >>> int(xeddy.tutorial.ensemble().eddy.mask().min())
        -1
        """
        from xeddy.detection.identification import mask

        return self._result(mask(self._reading().ensemble, method))

    def boundaries(
        self, method: Method = "okubo_weiss", *, max_eddies: int | None = None, vertices: int = 64
    ) -> xr.Dataset:
        """The catalog with closed outlines: `boundary_x` and `boundary_y`, or `boundary_lon` and `boundary_lat`.

        An outline lies unbroken around its core, so it may run past a periodic edge or the longitude seam.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.altimetry().eddy.boundaries().boundary_lon.dims
        ('member', 'time', 'slot', 'vertex')
        """
        from xeddy.detection.identification import identify

        vertices = whole_number(vertices, "vertices", minimum=4, maximum=4096)
        return self._result(identify(self._reading().ensemble, method, max_eddies=max_eddies, vertices=vertices))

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
        """The catalog with `track`, `lifetime`, `age` (both in days) and `censored`, from fields or a catalog.

        Links are one-to-one and within one polarity. A track is censored where its start or its end went unseen.

        Parameters
        ----------
        method, max_eddies
            As in `identify`, where the Dataset holds fields.
        max_distance
            How far a core may move per day of elapsed time: 10 km by default, or 40 km linking by overlap. A link may
            always span two cells.
        max_gap
            How many steps in a row an eddy may go unseen.
        linking, min_overlap
            "overlap" links outlines that share `min_overlap` (0.05) or more of their union. It adds `split_from`,
            `merged_into`, `splits` and `merges`; see `events`.

        Examples
        --------
        >>> import xeddy
        >>> float(xeddy.tutorial.ensemble(days=20).eddy.track().lifetime.max())
        19.0
        """
        from xeddy.core.kinds import holds_eddies
        from xeddy.detection.identification import VERTICES, identify
        from xeddy.tracking.tracks import track

        catalog = self._ds
        if not holds_eddies(catalog):
            catalog = identify(
                self._reading().ensemble,
                method or "okubo_weiss",
                max_eddies=max_eddies,
                vertices=VERTICES if linking == "overlap" else None,
            )
        elif method is not None or max_eddies is not None:
            raise InputError("This is a catalog already, so method= and max_eddies= cannot apply. Drop them.")
        return self._result(
            track(catalog, max_distance=max_distance, max_gap=max_gap, linking=linking, min_overlap=min_overlap)
        )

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
        """The part of a catalog that meets all of these. Every statistic of it is right, base rates too.

        `region` is (west, east, south, north), in degrees, or in lengths on a plane or a map. It keeps the eddies
        whose cores lie inside, and cuts the grid. A bare `min_lifetime` counts days, as `lifetime` does. Tracks keep
        their whole lifetimes, whatever part of them is left.

        Examples
        --------
        >>> import xeddy
        >>> tracks = xeddy.tutorial.altimetry().eddy.track("ssh_contour")
        >>> bool(tracks.eddy.select(region=(10, 15, -42, -37), min_lifetime=5).core_lon.max() <= 15)
        True
        """
        from xeddy.statistics.selection import select

        part = select(
            self._ds,
            region=region,
            start=start,
            end=end,
            polarity=polarity,
            min_lifetime=min_lifetime,
            min_radius=min_radius,
            min_amplitude=min_amplitude,
        )
        return self._result(part)

    # Catalogs to statistics

    def count(self, polarity: int | str | None = None) -> xr.DataArray:
        """(member, time): the number of cores, of one `polarity` ("cyclonic" or "anticyclonic") or of both.

        It is NaN where a member has no data, so that a mean over members leaves that member out.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble().eddy.identify().eddy.count().dims
        ('member', 'time')
        """
        from xeddy.statistics.counts import count

        return self._result(count(self._ds, polarity=polarity))

    def probability(self, radius: Length | None = None, *, polarity: int | str | None = None) -> xr.DataArray:
        """(time, y, x): the share of members with a core within `radius` (Covington et al., arXiv:2405.12342).

        `radius` defaults to the larger of 10 km and 1.5 cells. A member with no data in a cell is left out there.
        The coordinate `base_rate` is the area mean at each time: what a point scores by chance.

        Examples
        --------
        >>> import xeddy
        >>> chance = xeddy.tutorial.ensemble().eddy.identify().eddy.probability(radius="10 km")
        >>> float(chance.max()), chance.base_rate.dims
        (1.0, ('time',))
        """
        from xeddy.statistics.probability import probability

        return self._result(probability(self._ds, radius=radius, polarity=polarity))

    def occupancy(self, polarity: int | str | None = None) -> xr.DataArray:
        """(time, y, x): the share of members in which the cell is inside an eddy, with its `base_rate`.

        Inside means inside the outline where the catalog has outlines, and otherwise inside the circle of `radius`.

        Examples
        --------
        >>> import xeddy
        >>> float(xeddy.tutorial.ensemble().eddy.boundaries().eddy.occupancy("cyclonic").max())
        1.0
        """
        from xeddy.statistics.occupancy import occupancy

        return self._result(occupancy(self._ds, polarity=polarity))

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
        """The `probability` of a core within `radius` of one place, at one `time` or at all.

        For each member it also gives `has_data`, `found`, and the `distance` and variables of the nearest such core.
        Members with no data at the place are left out, so on land the probability is NaN.

        Examples
        --------
        >>> import xeddy
        >>> tracks = xeddy.tutorial.ensemble().eddy.track()
        >>> tracks.eddy.occurrence(x="200 km", y="100 km", time="2020-06-10").lifetime.dims
        ('member',)
        """
        from xeddy.statistics.occurrence import occurrence

        found = occurrence(self._ds, x=x, y=y, lon=lon, lat=lat, time=time, radius=radius, polarity=polarity)
        return self._result(found)

    def consensus(self, radius: Length | None = None, *, min_probability: float = 0.5) -> xr.Dataset:
        """(time, slot): the eddies that at least `min_probability` of the members have within `radius`.

        A member gives at most one core to an eddy, and a core belongs to at most one. Each eddy has its
        mean position, `probability`, `position_spread`, and the median of the members' values, with the 5% and 95%
        quantiles (`_q05`, `_q95`) of sizes and lifetime. Its outline, where the catalog has them, is that of the most
        typical member. With tracks it has an `eddy_id`, which names one eddy through time.

        Unrelated members agree on many eddies too. `chance` is the share of them that would have such a core there,
        and `significant` marks the eddies whose agreement is beyond chance, with false discoveries held to 5%.

        Examples
        --------
        >>> import xeddy
        >>> likely = xeddy.tutorial.ensemble().eddy.track().eddy.consensus(min_probability=0.8)
        >>> float(likely.probability.min())
        0.8
        """
        from xeddy.statistics.consensus import consensus

        return self._result(consensus(self._ds, radius=radius, min_probability=min_probability))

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
        """(member, time): one eddy's whole track in each member, with NaN where it does not exist.

        Choose it by a place and a time, which takes each member's nearest core within `radius`. Or give the `eddy_id`
        of a consensus, with that consensus's `radius` and `min_probability`, which takes each member's track that is
        part of it longest. `probability` is the share of members that have it at each time. `birth` and `death` are
        each member's first and last time of it, which are only bounds where it is censored.

        Examples
        --------
        >>> import xeddy
        >>> one = xeddy.tutorial.ensemble().eddy.track().eddy.follow(eddy_id=0)
        >>> one.radius.dims, one.probability.dims, one.birth.dims
        (('member', 'time'), ('time',), ('member',))
        """
        from xeddy.statistics.following import follow

        place = {"x": x, "y": y, "lon": lon, "lat": lat, "time": time, "polarity": polarity}
        return self._result(follow(self._ds, eddy_id=eddy_id, radius=radius, min_probability=min_probability, **place))

    def census(self, bin_size: Length | None = None, *, polarity: int | str | None = None) -> xr.Dataset:
        """(member, y, x) maps of `frequency`, `births`, `deaths`, `propagation_u` and `propagation_v`.

        Bins are about `bin_size` wide, 4 cells by default, and NaN on land. A track's censored start or end is no
        birth or death.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble().eddy.track().eddy.census("50 km").births.shape
        (10, 8, 8)
        """
        from xeddy.statistics.census import census

        return self._result(census(self._ds, bin_size=bin_size, polarity=polarity))

    def distribution(
        self, variable: str = "lifetime", *, bins: Sequence[float] | None = None, polarity: int | str | None = None
    ) -> xr.DataArray:
        """(member, bin): how many tracks have each "lifetime", or how many eddies each "radius" or other value.

        `bins` holds lower edges, in the variable's units; the last bin has no upper edge. Every track that is
        present counts once, and a censored one at its lower bound, so use `survival` to say how long eddies live.

        Examples
        --------
        >>> import xeddy
        >>> lifetimes = xeddy.tutorial.ensemble().eddy.track().eddy.distribution(bins=[0, 5, 10])
        >>> lifetimes.quantile([0.05, 0.95], "member").shape
        (2, 3)
        """
        from xeddy.statistics.distributions import distribution

        return self._result(distribution(self._ds, variable, bins=bins, polarity=polarity))

    def survival(self, polarity: int | str | None = None) -> xr.DataArray:
        """(member, lifetime): the share of eddies that outlive each lifetime, in days (Kaplan and Meier 1958).

        A track whose end went unseen counts for as long as it was seen. One whose start went unseen is left out,
        since its age is unknown. The coordinate `at_risk` holds the tracks that each value rests on. Where it is 0
        the curve stays level, and is only an upper bound.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.ensemble().eddy.track().eddy.survival().mean("member").dims
        ('lifetime',)
        """
        from xeddy.statistics.lifetimes import survival

        return self._result(survival(self._ds, polarity=polarity))

    def composite(
        self, field: xr.DataArray, *, extent: float = 2.0, size: int = 41, tolerance: Duration | None = None
    ) -> xr.Dataset:
        """(member, polarity, y, x): the `mean` of `field` around the cores, out to `extent` radii, and its `samples`.

        The field may be on another grid, and has the catalog's members or no such dim. Each time of the catalog takes
        the field's nearest, which must lie within half of the field's step. Given a `tolerance`, it must lie within
        that instead, and times that have none are left out.

        Examples
        --------
        >>> import xeddy
        >>> ds = xeddy.tutorial.altimetry()
        >>> around = ds.eddy.identify().eddy.composite(ds.adt)["mean"].sel(x=0, y=0, member=0)
        >>> bool(around.sel(polarity=1) < 0 < around.sel(polarity=-1))
        True
        """
        from xeddy.core.blocks import is_lazy
        from xeddy.io.grids.standard import read_field
        from xeddy.statistics.composites import composite

        result = composite(
            self._ds, read_field(field, keep_time=tolerance is not None), extent=extent, size=size, tolerance=tolerance
        )
        return result if is_lazy(field) else self._result(result)

    # Tables and files. These compute.

    def histories(self, radius: Length | None = None, *, min_probability: float = 0.5) -> pd.DataFrame:
        """One row for each `eddy_id` of the consensus with these options.

        `first_` and `last_` give its time and place at each end, `duration` the days between, and `times` how often
        it is in the consensus. `distance` is the length of its path. `lifetime`, `radius` and `amplitude` are medians
        over the members, with `_q05` and `_q95`: of the lifetime of each one's main track, and of its mean over time.

        Examples
        --------
        >>> import xeddy
        >>> float(xeddy.tutorial.ensemble(days=20).eddy.track().eddy.histories().duration.max())
        19.0
        """
        from xeddy.statistics.histories import histories

        return histories(self._ds, radius=radius, min_probability=min_probability)

    def colocate(self, points: Trajectories, *, tolerance: Duration | None = None, **overrides: Any) -> pd.DataFrame:
        """The rows of `points`, in order and with their own columns, and whether each is in an eddy.

        `p_cyclone` and `p_anticyclone` are the shares of members in which it is inside one, as in `occupancy`.
        `distance` and `distance_in_radii` are medians over members, to the nearest core. A row outside the record, off
        the grid or on land gets NaN.

        Parameters
        ----------
        points
            A DataFrame, a file or trajectories, with a time and a place in each row.
        tolerance
            How far in time the nearest frame may be: by default half the catalog's step.
        **overrides
            Those of `xeddy.open_trajectories`.

        Examples
        --------
        >>> import pandas as pd, xeddy
        >>> floats = pd.DataFrame({"time": ["2020-06-05 10:00"], "lon": [14.2], "lat": [-38.5], "salinity": [35.1]})
        >>> list(xeddy.tutorial.altimetry().eddy.identify().eddy.colocate(floats).columns[3:])
        ['salinity', 'p_cyclone', 'p_anticyclone', 'distance', 'distance_in_radii']
        """
        from xeddy.statistics.colocation import colocate

        return colocate(self._ds, points, tolerance=tolerance, **overrides)

    def events(self) -> pd.DataFrame:
        """The splits and merges among tracks by overlap: `track` splits off, or merges into, `other`.

        The probability that one eddy splits is the mean over members of `splits` in its `occurrence`.

        Examples
        --------
        >>> import xeddy
        >>> sorted(set(xeddy.tutorial.ensemble().eddy.track(linking="overlap").eddy.events().event))
        ['merge', 'split']
        """
        from xeddy.statistics.table import events

        return events(self._ds)

    def to_atlas(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write META-style files that py-eddy-tracker opens, and return their paths. See `xeddy.open_atlas`.

        They are Cyclonic.nc and Anticyclonic.nc, under member_0, member_1, ... where there are several members.
        """
        from xeddy.io.exchange.atlas import to_atlas

        return to_atlas(self._ds, folder, overwrite=overwrite)

    def to_csv(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `to_dataframe`. A label that a spreadsheet would run as a formula gets a leading apostrophe."""
        from xeddy.io.exchange.writing import new_file, write_csv

        write_csv(self.to_dataframe(), new_file(path, overwrite=overwrite))

    def to_report(
        self,
        path: str | PathLike[str],
        *,
        fields: xr.Dataset | None = None,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a catalog's report: one HTML page that needs no network.

        The page has maps of the members' eddies, the tracks with a table from which to follow one, and the counts,
        sizes and lifetimes. It shows the eddies of `consensus` with its default options. A catalog with no tracks is
        tracked first, with the defaults of `track`. One with no outlines has its eddies drawn as circles.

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
        from xeddy.plot.report_of_catalog import write_report

        write_report(self._ds, path, fields=fields, title=title, overwrite=overwrite)

    def to_geojson(self, path: str | PathLike[str] | None = None, *, overwrite: bool = False) -> dict[str, Any]:
        """The outlines of `boundaries`, or of their consensus, as a GeoJSON FeatureCollection, and in any `path`.

        Examples
        --------
        >>> import xeddy
        >>> xeddy.tutorial.altimetry(days=1).eddy.boundaries().eddy.to_geojson()["type"]
        'FeatureCollection'
        """
        from xeddy.io.exchange.geojson import feature_collection
        from xeddy.io.exchange.writing import new_file

        catalog = self._ds.compute()
        collection = feature_collection(catalog, EddyAccessor(catalog).to_dataframe())
        if path is not None:
            new_file(path, overwrite=overwrite).write_text(json.dumps(collection), "utf-8")
        return collection

    def to_dataframe(self) -> pd.DataFrame:
        """A catalog or consensus as a table with one row per eddy. This computes it.

        Examples
        --------
        >>> import xeddy
        >>> list(xeddy.tutorial.ensemble().eddy.identify().eddy.to_dataframe().columns[:5])
        ['member', 'time', 'core_x', 'core_y', 'polarity']
        """
        from xeddy.statistics.table import to_dataframe

        return to_dataframe(self._ds)
