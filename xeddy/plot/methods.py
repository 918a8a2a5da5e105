"""`ds.eddy.plot`: each method chooses the member and the time, computes what its figure needs, and has it drawn."""

from collections.abc import Callable, Collection, Hashable
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xeddy.core import times, units
from xeddy.core.blocks import Data
from xeddy.core.catalog import polarity_sign
from xeddy.core.kinds import Kind, holds_eddies, kind_of
from xeddy.core.time_matching import step_at
from xeddy.core.times import Moment
from xeddy.core.units import Duration, Length
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss
from xeddy.detection.identification import VERTICES, identify
from xeddy.detection.methods import Method, as_criterion
from xeddy.diagnostics.gradients import QUANTITIES, gradient_field
from xeddy.errors import InputError, one_of, quote_names
from xeddy.io.grids.standard import read, read_field, read_field_of_composite
from xeddy.plot import charts, following, maps, section
from xeddy.plot.canvas import new_axes, panels
from xeddy.plot.titles import with_depth_in_title
from xeddy.statistics.census import census
from xeddy.statistics.composites import composite
from xeddy.statistics.consensus import consensus
from xeddy.statistics.counts import count
from xeddy.statistics.following import follow
from xeddy.statistics.lifetimes import survival
from xeddy.statistics.occupancy import occupancy
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.probability import probability
from xeddy.tracking.tracks import track

# Among a figure's keywords, these go to the statistic that it shows. The others go to matplotlib.
_OCCURRENCE_OPTIONS = ("x", "y", "lon", "lat", "time", "radius", "polarity")
_FOLLOW_OPTIONS = (*_OCCURRENCE_OPTIONS, "eddy_id", "min_probability")
_COMPOSITE_OPTIONS = ("extent", "size", "tolerance")


class PlotMethods:
    """Draw fields, catalogs and scores with matplotlib, as `ds.eddy.plot` of any Dataset.

    Most figures show the result of the `ds.eddy` method of the same name, and `EddyAccessor` explains the terms. Each
    draws on `ax` or in a new figure, passes other keywords on to matplotlib, and returns its main artist or artists.

    A map of the Earth gets a cartopy projection that fits its grid, and needs no network. Land is beige. On a map of
    anything that was made from a posterior, water with no observations nearby is grey.

    Parameters
    ----------
    ds : xarray.Dataset
        The Dataset to draw. It is passed for you when you write `ds.eddy.plot`.

    See Also
    --------
    xeddy.accessor.EddyAccessor.to_report : Write the main figures of a catalog as one HTML page.

    Examples
    --------
    >>> import matplotlib.pyplot as plt, xeddy
    >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
    >>> figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5))
    >>> cyclones = catalog.eddy.plot.probability(polarity="cyclonic", ax=left, cmap="Blues")
    >>> anticyclones = catalog.eddy.plot.probability(polarity="anticyclonic", ax=right, cmap="Reds")
    >>> right.get_title()
    '2020-06-01: base rate 0.06 (marked on the colour bar)'
    >>> plt.close()
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __call__(self, **options: Any) -> Any:
        """Draw the figure that suits the Dataset.

        That is `field` for fields, `probability` for a catalog, `consensus` for a consensus, `distribution` for an
        occurrence, `follow` for a followed eddy, and `reliability` for scores.

        Parameters
        ----------
        **options
            The keywords of that method.

        Returns
        -------
        object
            What that method returns.

        See Also
        --------
        field : The figure of fields.
        probability : The figure of a catalog.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> xeddy.tutorial.ensemble(members=1, days=1, size=32).eddy.plot().axes.get_title()
        '2020-06-01: 15 cores'
        >>> plt.close()
        """
        figures: dict[Kind, Callable[..., Any]] = {
            Kind.CATALOG: self.probability,
            Kind.CONSENSUS: self.consensus,
            Kind.OCCURRENCE: self.distribution,
            Kind.FOLLOWED: self.follow,
            Kind.SCORES: self.reliability,
        }
        return figures.get(kind_of(self._ds), self.field)(**options)

    @with_depth_in_title
    def field(
        self,
        variable: str = "okubo_weiss",
        *,
        method: Method | None = "okubo_weiss",
        time: Moment | None = None,
        member: Hashable | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> QuadMesh:
        """Map one member's field at one time, with the cores and outlines of its eddies.

        Parameters
        ----------
        variable : str, default "okubo_weiss"
            "okubo_weiss", "vorticity", "strain", "normal_strain", "shear_strain", or a variable of the standard
            ensemble, such as "ssh". It is drawn in SI.
        method : str, criterion, callable or None, default "okubo_weiss"
            The criterion that finds the eddies, as in `ds.eddy.identify`. With None, no eddies are drawn.
        time : str or datetime, optional
            Draw the nearest time to this. The default is the first.
        member : int or str, optional
            The label of the member to draw. The default is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `pcolormesh`, such as `cmap`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        matplotlib.collections.QuadMesh
            The field's cells.

        See Also
        --------
        outlines : The eddies of all members together.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> mesh = xeddy.tutorial.altimetry(days=2, size=40).eddy.plot.field("ssh", method="ssh_contour")
        >>> mesh.axes.get_title(), mesh.colorbar.ax.get_ylabel()
        ('2020-06-01: 11 cores', 'sea surface height (m)')
        >>> plt.close()
        """
        ensemble = read(self._ds).ensemble
        member_index = _member_index(ensemble, member)
        frame = _select_time(ensemble.isel(member=[member_index]), time)
        one_of(variable, "variable", dict.fromkeys([*QUANTITIES, *map(str, frame.data_vars)]))
        values = frame[variable] if variable in frame else gradient_field(frame, variable)
        eddies = None
        if method is not None:
            eddies = _computed_frame(_find_outlines(ensemble, method, time, members=[member_index]))
        return maps.field(_computed_frame(values), eddies, ax, **style)

    @with_depth_in_title
    def outlines(
        self, *, method: Method = "okubo_weiss", time: Moment | None = None, ax: Axes | None = None, **style: Any
    ) -> list[LineCollection]:
        """Map the outlines of all members at one time, from fields or from a catalog of `ds.eddy.boundaries`.

        The lines are faint, so they look solid only where the members agree.

        Parameters
        ----------
        method : str, criterion or callable, default "okubo_weiss"
            The criterion that finds the eddies, as in `ds.eddy.identify`. It is for fields only.
        time : str or datetime, optional
            Draw the nearest time to this. The default is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `LineCollection`, such as `linewidths` and `alpha`.

        Returns
        -------
        list of matplotlib.collections.LineCollection
            The outlines of the cyclones, in blue, and those of the anticyclones, in red.

        See Also
        --------
        occupancy : The share of the members whose outlines enclose each cell.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> cyclones, anticyclones = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.plot.outlines()
        >>> cyclones.axes.get_title(), len(cyclones.get_segments())
        ('2020-06-01: outlines of 5 members', 64)
        >>> plt.close()
        """
        if not holds_eddies(self._ds):
            ensemble = read(self._ds).ensemble
            eddies = _find_outlines(ensemble, method, time, members=slice(None))
        elif "vertex" in self._ds.dims:
            eddies = _select_time(self._ds, time)
        else:
            raise InputError("This catalog has no outlines. Call this on the fields, or on ds.eddy.boundaries().")
        return maps.outlines(eddies.compute(), ax, **style)

    @with_depth_in_title
    def probability(
        self,
        *,
        time: Moment | None = None,
        radius: Length | None = None,
        polarity: int | str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> QuadMesh:
        """Map a catalog's probability of a core nearby at one time, with the base rate marked on the colour bar.

        Parameters
        ----------
        time : str or datetime, optional
            Draw the nearest time to this. The default is the first.
        radius : float or str, optional
            How near the core must be, in metres or as text. The default is the larger of 10 km and 1.5 cells.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `pcolormesh`, such as `cmap`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        matplotlib.collections.QuadMesh
            The map's cells.

        See Also
        --------
        xeddy.accessor.EddyAccessor.probability : The values that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> catalog.eddy.plot.probability(radius="20 km").axes.get_title()
        '2020-06-01: base rate 0.14 (marked on the colour bar)'
        >>> plt.close()
        """
        shares = probability(_select_time(self._ds, time), radius=radius, polarity=polarity)
        return maps.probability(_computed_frame(shares), ax, **style)

    @with_depth_in_title
    def consensus(
        self,
        *,
        time: Moment | None = None,
        radius: Length | None = None,
        min_probability: float = 0.5,
        ax: Axes | None = None,
        **style: Any,
    ) -> list[PathCollection]:
        """Map the eddies that the members agree on at one time, from a catalog or from its consensus.

        The cores are coloured by probability. Those on which the members may agree by chance are small and pale.

        Parameters
        ----------
        time : str or datetime, optional
            Draw the nearest time to this. The default is the first.
        radius : float or str, optional
            How near to an eddy a member's core must be, in metres or as text. The default is the larger of 10 km and
            1.5 cells. A consensus keeps its own.
        min_probability : float, default 0.5
            The smallest share of the members that must have an eddy. A consensus keeps its own.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `scatter`, such as `cmap` and `s`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        list of matplotlib.collections.PathCollection
            The cyclones, as circles, and the anticyclones, as triangles.

        See Also
        --------
        xeddy.accessor.EddyAccessor.consensus : The eddies that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> cyclones, anticyclones = catalog.eddy.plot.consensus(min_probability=0.8)
        >>> cyclones.axes.get_title()
        '2020-06-01: 14 eddies with probability ≥ 0.8, 14 significant'
        >>> plt.close()
        """
        catalog = _select_time(self._ds, time).compute()
        if kind_of(catalog) == Kind.CONSENSUS:
            eddies = catalog
        else:
            eddies = consensus(catalog, radius=radius, min_probability=min_probability)
        return maps.consensus(eddies, catalog, ax, **style)

    @with_depth_in_title
    def tracks(
        self, *, member: Hashable | None = None, min_lifetime: Duration = 0, ax: Axes | None = None, **style: Any
    ) -> list[LineCollection]:
        """Map one member's tracks from a tracked catalog, with a dot where each begins.

        Parameters
        ----------
        member : int or str, optional
            The label of the member to draw. The default is the first.
        min_lifetime : float or str, default 0
            The shortest lifetime to draw. Give it as text such as "5 days", since a bare number is in seconds here.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `LineCollection`, such as `linewidths` and `alpha`.

        Returns
        -------
        list of matplotlib.collections.LineCollection
            The tracks of the cyclones, in blue, and those of the anticyclones, in red.

        See Also
        --------
        follow : One eddy's track in every member.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=1, days=10, size=32).eddy.track()
        >>> cyclones, anticyclones = tracks.eddy.plot.tracks(min_lifetime="5 days")
        >>> cyclones.axes.get_title()
        '2020-06-01 to 2020-06-10: 16 tracks of 5 days or more'
        >>> plt.close()
        """
        if "track" not in self._ds:
            raise InputError("This has no tracks. Call it on the result of ds.eddy.track().")
        time_step = times.usual_step(self._ds["time"])
        min_seconds = units.seconds(min_lifetime, "min_lifetime", sign="non-negative", step=time_step)
        catalog = self._ds
        if "member" in catalog.dims:
            catalog = catalog.isel(member=[_member_index(catalog, member)])
        return maps.tracks(catalog, min_seconds / units.DAY, ax, **style)

    @with_depth_in_title
    def counts(self, *, polarity: int | str | None = None, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """Plot a catalog's number of eddies over time, as the members' mean and their 5-95% range.

        Parameters
        ----------
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `plot`, such as `color` and `label`.

        Returns
        -------
        list of matplotlib.lines.Line2D
            One line, which is the mean.

        See Also
        --------
        xeddy.accessor.EddyAccessor.count : The values that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> (mean,) = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.identify().eddy.plot.counts()
        >>> mean.get_ydata().tolist()
        [18.4, 18.2, 18.4, 17.8, 17.8]
        >>> plt.close()
        """
        counts = count(self._ds, polarity=polarity).compute()
        return charts.counts(_with_dims(counts, "member", "time"), ax or new_axes(), **style)

    @with_depth_in_title
    def distribution(self, variable: str = "lifetime", *, ax: Axes | None = None, **options: Any) -> Any:
        """Plot the histogram of one eddy's lifetime or size over the members that have it.

        Call it on a catalog with the eddy's place and time, or on a result of `ds.eddy.occurrence`. Lifetimes are
        weighted by their survival curve, which allows for censored tracks. The last bar is hatched if it stands for
        that lifetime or longer.

        Parameters
        ----------
        variable : str, default "lifetime"
            "lifetime" (drawn in days), "radius" (km), "area" (km2), or another variable of the catalog (SI).
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **options
            `x` and `y`, or `lon` and `lat`, with `time`, `radius` and `polarity`, choose the eddy as in
            `ds.eddy.occurrence`. Other keywords, such as `bins`, go to matplotlib's `hist`.

        Returns
        -------
        matplotlib.container.BarContainer
            The bars, whose heights are probability densities.

        See Also
        --------
        xeddy.accessor.EddyAccessor.occurrence : The values that are drawn.
        xeddy.accessor.EddyAccessor.distribution : The histogram of all eddies, rather than of one.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> bars = catalog.eddy.plot.distribution("radius", x="295 km", y="140 km", radius="20 km")
        >>> bars[0].axes.get_title()
        'found in 4 of 5 members'
        >>> plt.close()
        """
        choice, style = _split_options(options, _OCCURRENCE_OPTIONS)
        eddy = self._ds if kind_of(self._ds) == Kind.OCCURRENCE else occurrence(self._ds, **choice)
        if eddy.sizes.get("time", 1) > 1:
            raise InputError("One eddy needs one time. Give time=.")
        one_of(variable, "variable", map(str, eddy.data_vars))
        return charts.distribution(eddy.compute(), variable, ax or new_axes(), **style)

    @with_depth_in_title
    def survival(self, *, polarity: int | str | None = None, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """Plot the share of a tracked catalog's eddies that live longer than each lifetime.

        The figure has the members' mean and their 5-95% range, for as long as the record can tell.

        Parameters
        ----------
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `plot`, such as `color` and `label`.

        Returns
        -------
        list of matplotlib.lines.Line2D
            One line, which is the mean against the lifetime in days.

        See Also
        --------
        xeddy.accessor.EddyAccessor.survival : The values that are drawn.

        Examples
        --------
        The shares that live longer than 0, 1 and 2 days:

        >>> import matplotlib.pyplot as plt, xeddy
        >>> (mean,) = xeddy.tutorial.ensemble(members=5, days=10, size=32).eddy.track().eddy.plot.survival()
        >>> mean.get_ydata()[:3].round(2).tolist()
        [1.0, 1.0, 0.95]
        >>> plt.close()
        """
        curves = survival(self._ds, polarity=polarity).compute()
        return charts.survival(_with_dims(curves, "member"), ax or new_axes(), **style)

    @with_depth_in_title
    def occupancy(
        self, *, time: Moment | None = None, polarity: int | str | None = None, ax: Axes | None = None, **style: Any
    ) -> QuadMesh:
        """Map a catalog's probability of being inside an eddy at one time, with the base rate on the colour bar.

        Parameters
        ----------
        time : str or datetime, optional
            Draw the nearest time to this. The default is the first.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `pcolormesh`, such as `cmap`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        matplotlib.collections.QuadMesh
            The map's cells.

        See Also
        --------
        xeddy.accessor.EddyAccessor.occupancy : The values that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.boundaries()
        >>> catalog.eddy.plot.occupancy().axes.get_title()
        '2020-06-01: base rate 0.30 (marked on the colour bar)'
        >>> plt.close()
        """
        shares = occupancy(_select_time(self._ds, time), polarity=polarity)
        return maps.probability(_computed_frame(shares), ax, **style)

    @with_depth_in_title
    def follow(self, *, figure: Figure | None = None, ax: Axes | None = None, **options: Any) -> dict[str, Axes]:
        """Plot one eddy's path in each member, its probability and radius over time, and its lifetime.

        Call it on a tracked catalog with the keywords that choose the eddy, or on a result of `ds.eddy.follow`.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure for the panels to fill. By default a new one is made.
        ax : matplotlib.axes.Axes, optional
            Axes of your own layout, which the panels replace.
        **options
            `eddy_id`, or a place and a `time`, with the other keywords of `ds.eddy.follow`. The rest, such as `color`,
            go to matplotlib's `plot`.

        Returns
        -------
        dict of matplotlib.axes.Axes
            The four panels, under the keys "paths", "probability", "radius" and "lifetime".

        Raises
        ------
        xeddy.InputError
            If no member has the eddy.

        See Also
        --------
        xeddy.accessor.EddyAccessor.follow : The values that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.track()
        >>> axes = tracks.eddy.plot.follow(x="295 km", y="140 km", time="2020-06-01")
        >>> axes["paths"].get_title()
        'The cyclonic eddy in 5 of 5 members'
        >>> plt.close()
        """
        choice, style = _split_options(options, _FOLLOW_OPTIONS)
        eddy = self._ds if kind_of(self._ds) == Kind.FOLLOWED else follow(self._ds, **choice)
        eddy = _with_dims(eddy.compute(), "member", "time")
        if not eddy["found"].any():
            raise InputError("No member has an eddy there. Choose another place or time, or a larger radius.")
        return following.follow(eddy, panels(following.PANELS, (11, 6), figure, ax), **style)

    @with_depth_in_title
    def census(
        self,
        variable: str = "frequency",
        *,
        bin_size: Length | None = None,
        polarity: int | str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> QuadMesh:
        """Map the members' mean of one variable of a census, from a tracked catalog or from `ds.eddy.census`.

        A bin with no value is beige like land. For a velocity, that includes water in which no core was followed.

        Parameters
        ----------
        variable : {"frequency", "births", "deaths", "propagation_u", "propagation_v"}, default "frequency"
            The number of cores at one time, the number of tracks that begin or end, or the cores' velocity in m/s.
        bin_size : float or str, optional
            The side of the map's bins, in metres or as text. The default is 4 cells. A census keeps its own.
        polarity : {"cyclonic", "anticyclonic", 1, -1}, optional
            Use only the eddies of this polarity. The default is both. A census keeps its own.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `pcolormesh`, such as `cmap`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        matplotlib.collections.QuadMesh
            The map's bins.

        See Also
        --------
        xeddy.accessor.EddyAccessor.census : The values that are drawn.

        Examples
        --------
        The most births in any bin, as a mean over the members:

        >>> import matplotlib.pyplot as plt, xeddy
        >>> tracks = xeddy.tutorial.ensemble(members=5, days=5, size=32).eddy.track()
        >>> float(tracks.eddy.plot.census("births", bin_size="100 km").get_array().max())
        0.6
        >>> plt.close()
        """
        counted = census(self._ds, bin_size=bin_size, polarity=polarity) if holds_eddies(self._ds) else self._ds
        one_of(variable, "variable", map(str, counted.data_vars))
        values = counted[variable].compute()
        if "member" in values.dims:
            values = values.mean("member", keep_attrs=True)
        return maps.census(values, ax, **style)

    @with_depth_in_title
    def composite(
        self, field: xr.DataArray | None = None, *, figure: Figure | None = None, ax: Axes | None = None, **options: Any
    ) -> list[QuadMesh]:
        """Plot the mean of a field around the cyclones and around the anticyclones of all members.

        Call it on a catalog with the field, or on a result of `ds.eddy.composite`. A dashed circle marks one radius.
        Of a field with depths, this draws the first.

        Parameters
        ----------
        field : xarray.DataArray, optional
            The gridded quantity to average, such as a temperature. A catalog needs it.
        figure : matplotlib.figure.Figure, optional
            An empty figure for the panels to fill. By default a new one is made.
        ax : matplotlib.axes.Axes, optional
            Axes of your own layout, which the panels replace.
        **options
            `extent`, `size` and `tolerance`, as in `ds.eddy.composite`. Other keywords, such as `cmap`, go to
            matplotlib's `pcolormesh`.

        Returns
        -------
        list of matplotlib.collections.QuadMesh
            The cyclones' mean and the anticyclones', on one colour scale.

        See Also
        --------
        xeddy.accessor.EddyAccessor.composite : The values that are drawn.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> heights = xeddy.tutorial.altimetry(days=1, size=40)
        >>> meshes = heights.eddy.identify("ssh_contour").eddy.plot.composite(heights.adt)
        >>> [mesh.axes.get_title() for mesh in meshes]
        ['cyclonic: mean around 3 cores', 'anticyclonic: mean around 8 cores']
        >>> plt.close()
        """
        if field is not None:
            choice, style = _split_options(options, _COMPOSITE_OPTIONS)
            composites = composite(self._ds, read_field_of_composite(field, keep_time="tolerance" in choice), **choice)
        elif "samples" in self._ds:
            style = options
            composites = self._ds
        else:
            raise InputError("Give the field, as in catalog.eddy.plot.composite(ds.sst).")
        if "depth" in composites.dims:
            composites = composites.isel(depth=0)
        composites = _with_dims(composites, "polarity").compute()
        one_row = [[str(polarity) for polarity in composites["polarity"].values]]
        axes = panels(one_row, (10, 4.2), figure, ax)
        return maps.composite(composites, list(axes.values()), **style)

    @with_depth_in_title
    def section(
        self,
        field: xr.DataArray | None = None,
        *,
        direction: str = "east",
        figure: Figure | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> dict[str, Axes]:
        """Plot a vertical cut through one eddy or through a composite, with the members' spread beside it.

        Call it on a catalog with a field that has depths, or on a result of `ds.eddy.composite` of such a field. Each
        member is cut through its own core. Dashed lines mark one radius, and beige has no data.

        Parameters
        ----------
        field : xarray.DataArray, optional
            The quantity to draw, such as a temperature. A catalog needs it.
        direction : {"east", "north"}, default "east"
            The direction in which the cut runs. On a plane, these are x and y.
        figure : matplotlib.figure.Figure, optional
            An empty figure for the panels to fill. By default a new one is made.
        ax : matplotlib.axes.Axes, optional
            Axes of your own layout, which the panels replace.
        **options
            A place or an `eddy_id` chooses one eddy, with the other options of `ds.eddy.follow`. An id with no `time`
            is drawn when it is most probable. Without either, all eddies are averaged, or those of one `polarity`.
            `extent`, `size` and `tolerance` are those of `ds.eddy.composite`. Other keywords, such as `cmap`, go to
            matplotlib's `pcolormesh` of the mean.

        Returns
        -------
        dict of str to matplotlib.axes.Axes
            The panels, under names such as "cyclonic mean" and "cyclonic spread". One member has no spread.

        See Also
        --------
        xeddy.accessor.EddyAccessor.composite : The values that are drawn.
        xeddy.accessor.EddyAccessor.vertical_structure : The top and bottom of each eddy.

        Examples
        --------
        >>> import matplotlib.pyplot as plt, xeddy
        >>> ocean = xeddy.tutorial.water_column(members=3, days=1)
        >>> eddies = ocean.sel(depth=0).eddy.track()
        >>> list(eddies.eddy.plot.section(ocean.thetao, polarity="anticyclonic"))
        ['anticyclonic mean', 'anticyclonic spread']
        >>> plt.close()
        """
        one_of(direction, "direction", section.AXIS_OF_DIRECTION)
        axis = section.AXIS_OF_DIRECTION[direction]
        choice, options = _split_options(options, _FOLLOW_OPTIONS)
        sampling, style = _split_options(options, _COMPOSITE_OPTIONS)
        sign = polarity_sign(choice.get("polarity"))
        if field is None and "samples" not in self._ds:
            raise InputError("Give the field, as in catalog.eddy.plot.section(ocean.thetao).")
        standard = self._ds["mean"] if field is None else read_field(field, keep_depth=True)
        if standard.sizes.get("depth", 1) < 2:
            raise InputError('A section needs several depths. Take the field from open_ensemble(paths, depth="all").')

        if field is None:
            cut = self._ds.interp({"y" if axis == "x" else "x": [0.0]})
        elif choice.keys() & {"eddy_id", "x", "y", "lon", "lat"}:
            cut = section.through_one_eddy(_eddy_at_one_time(self._ds, **choice), standard, axis, **sampling)
        else:
            catalog = _select_time(self._ds, choice["time"]) if "time" in choice else self._ds
            cut = composite(catalog, standard, only_along=axis, **sampling)
        cut = _with_dims(cut, "member", "polarity").squeeze("y" if axis == "x" else "x")
        cut = (cut if sign is None else cut.sel(polarity=[sign])).compute()
        names = section.panel_names(cut)
        return section.draw(cut, axis, panels(names, (5.5 * len(names[0]), 3.8 * len(names)), figure, ax), **style)

    def reliability(self, *, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """Plot how often a true eddy was there against the probability given for it, from a result of `xeddy.score`.

        The curve of a reliable ensemble lies on the diagonal.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `plot`, such as `color` and `label`.

        Returns
        -------
        list of matplotlib.lines.Line2D
            One line, which is the ensemble's curve.

        See Also
        --------
        xeddy.score : Compare a catalog with the true eddies.

        Examples
        --------
        With the first member as the truth, this is how often it has an eddy where all the others do:

        >>> import matplotlib.pyplot as plt, xeddy
        >>> catalog = xeddy.tutorial.ensemble(members=5, days=1, size=32).eddy.identify()
        >>> scores = xeddy.score(catalog.isel(member=slice(1, None)), catalog.isel(member=0))
        >>> (curve,) = scores.eddy.plot.reliability()
        >>> round(float(curve.get_ydata()[-1]), 2)
        0.77
        >>> plt.close()
        """
        if kind_of(self._ds) != Kind.SCORES:
            raise InputError(
                "A reliability curve needs a truth. Call this on the result of xeddy.score(catalog, truth)."
            )
        return charts.reliability(self._ds, ax or new_axes(), **style)

    def spread(
        self, fixes: pd.DataFrame | None = None, *, time: Moment | None = None, ax: Axes | None = None, **style: Any
    ) -> QuadMesh:
        """Map how well the observations constrain a posterior, from its mean or from anything made of its members.

        The map shows the spread ratio: the velocity's standard deviation in the posterior, over that in the prior,
        which knows no observations. Water where it is above 0.9 counts as unobserved, and is grey.

        Parameters
        ----------
        fixes : pandas.DataFrame, optional
            The table `posterior.fixes`, to draw the paths of the floes or satellites. By default none are drawn.
        time : str or datetime, optional
            Draw the nearest time to this. The default is the median over all times.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            Keywords of matplotlib's `pcolormesh`, such as `cmap`. `add_colorbar=False` leaves out the colour bar.

        Returns
        -------
        matplotlib.collections.QuadMesh
            The map's cells.

        See Also
        --------
        xeddy.Posterior.spread_ratio : The values that are drawn.

        Examples
        --------
        The spread ratio in the best observed cell:

        >>> import matplotlib.pyplot as plt, xeddy
        >>> posterior = xeddy.map_sea_level(xeddy.tutorial.along_track(days=2), resolution=0.5)
        >>> mesh = posterior.mean().eddy.plot.spread(posterior.fixes)
        >>> round(float(mesh.get_array().min()), 1)
        0.4
        >>> plt.close()
        """
        if "spread_ratio" not in self._ds.coords:
            raise InputError(
                "This has no spread_ratio. Call it on posterior.mean(), or on anything made from a posterior."
            )
        ds = self._ds if time is None else _select_time(self._ds, time)
        ratio = _computed_frame(ds["spread_ratio"])
        title = maps.time_label(ratio)
        if "time" in ratio.dims:
            ratio = ratio.median("time", keep_attrs=True)
            title = f"typical day (the median) of {title}"
        return maps.spread(ratio, title, fixes, ax, **style)


def _select_time(ds: xr.Dataset, time: Moment | None) -> xr.Dataset:
    """Return the Dataset at the step that answers for `time`, or at its first. The time dim is kept."""
    if "time" not in ds.dims:
        return ds
    return ds.isel(time=[0 if time is None else step_at(ds["time"], time)])


def _eddy_at_one_time(catalog: xr.Dataset, *, time: Moment | None = None, **choice: Any) -> xr.Dataset:
    """Compute the result of `follow` at one time, on (member, time). The default time is the eddy's most probable."""
    if choice.get("eddy_id") is None:
        # A place needs no other time, and no tracks but those of that one.
        eddy = follow(track(catalog if time is None else _select_time(catalog, time)), **choice)
    else:
        choice.pop("polarity", None)
        eddy = follow(catalog, **choice)
    eddy = _with_dims(eddy, "member", "time").compute()
    if time is None:
        return eddy.isel(time=[int(eddy["probability"].fillna(0).values.argmax())])
    return _select_time(eddy, time)


def _member_index(ds: xr.Dataset, member: Hashable | None) -> int:
    """Return the index of the member with this label, or 0 if no label is given."""
    if member is None:
        return 0
    if member not in ds.indexes["member"]:
        raise InputError(f"There is no member={member!r}. Choose from {quote_names(ds['member'].values)}.")
    return int(ds.indexes["member"].get_loc(member))


def _computed_frame(data: Data) -> Data:
    """Compute `data`, and drop its member and time dims where they have the length 1."""
    return data.squeeze([dim for dim in ("member", "time") if data.sizes.get(dim) == 1]).compute()


def _with_dims(data: Data, *dims: str) -> Data:
    """Return `data` with `dims` as its first dims. Any that a selection has dropped come back with the length 1."""
    return data.expand_dims([dim for dim in dims if dim not in data.dims]).transpose(*dims, ...)


def _split_options(options: dict[str, Any], names: Collection[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options that have one of these names, and the others."""
    named = {name: value for name, value in options.items() if name in names}
    others = {name: value for name, value in options.items() if name not in names}
    return named, others


def _find_outlines(ensemble: xr.Dataset, method: Method, time: Moment | None, members: list[int] | slice) -> xr.Dataset:
    """Return the lazy catalog, with outlines, of a standard ensemble at one time. `members` indexes its members.

    The eddies are those that a search of the whole ensemble would find, but no more is searched than that takes.
    """
    criterion = as_criterion(method, ensemble)
    if isinstance(criterion, OkuboWeiss) and str(criterion.sigma) == "pooled":
        # The threshold comes from all members and times.
        catalog = identify(ensemble, criterion, vertices=VERTICES).isel(member=members)
    elif isinstance(criterion, LAVD):
        # The particles run on into later times.
        catalog = identify(ensemble.isel(member=members), criterion, vertices=VERTICES)
    else:
        catalog = identify(_select_time(ensemble.isel(member=members), time), criterion, vertices=VERTICES)
    return _select_time(catalog, time)
