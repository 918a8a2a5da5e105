"""`ds.eddy.plot`: chooses the member and time, computes what a figure needs, and has it drawn."""

from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xeddy.core import times, units
from xeddy.core.blocks import Data
from xeddy.core.kinds import Kind, holds_eddies, kind_of
from xeddy.core.times import Moment
from xeddy.core.units import Duration, Length
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss
from xeddy.detection.identification import VERTICES, identify
from xeddy.detection.methods import Method, as_criterion
from xeddy.diagnostics.gradients import QUANTITIES, gradient_field
from xeddy.errors import InputError, listing, one_of
from xeddy.io.grids.standard import read, read_field
from xeddy.plot import charts, following, maps
from xeddy.plot.canvas import new_axes, panels
from xeddy.statistics.census import census
from xeddy.statistics.composites import composite
from xeddy.statistics.consensus import consensus
from xeddy.statistics.counts import count
from xeddy.statistics.following import follow
from xeddy.statistics.lifetimes import survival
from xeddy.statistics.occupancy import occupancy
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.probability import probability


def _select_time(ds: xr.Dataset, time: Moment | None) -> xr.Dataset:
    """One time, by default the first, with its dim kept."""
    if "time" not in ds.dims:
        return ds
    return ds.isel(time=[0 if time is None else times.nearest_index(ds["time"], time)])


def _select_member(ds: xr.Dataset, member: Hashable | None) -> xr.Dataset:
    """Likewise one member."""
    if "member" not in ds.dims:
        return ds
    if member is None:
        return ds.isel(member=[0])
    if member not in ds.indexes["member"]:
        raise InputError(f"There is no member={member!r}. Choose from {listing(ds['member'].values)}.")
    return ds.sel(member=[member])


def _compute_frame(data: Data) -> Data:
    return data.squeeze([dim for dim in ("member", "time") if data.sizes.get(dim) == 1]).compute()


class PlotMethods:
    """Figures of an ensemble, a catalog or scores. Calling it draws the one that suits the Dataset.

    Each method takes `ax=`, passes other keywords on to matplotlib, and returns its main artist or artists.
    `time` and `member` default to the first. Maps of the Earth go on a cartopy projection and need no network.

    Examples
    --------
    >>> import xeddy
    >>> tracks = xeddy.tutorial.ensemble().eddy.track()
    >>> type(tracks.eddy.plot.probability(time="2020-06-10")).__name__
    'QuadMesh'
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def __call__(self, **options: Any) -> Any:
        figures: dict[Kind, Callable[..., Any]] = {
            Kind.CATALOG: self.probability,
            Kind.CONSENSUS: self.consensus,
            Kind.OCCURRENCE: self.distribution,
            Kind.FOLLOWED: self.follow,
            Kind.SCORES: self.reliability,
        }
        return figures.get(kind_of(self._ds), self.field)(**options)

    def _frames_and_outlines(
        self, method: Method, time: Moment | None, members: Callable[[xr.Dataset], xr.Dataset]
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The frames that `members` and `time` select, and their eddies. The criterion sees as much as it needs."""
        ensemble = read(self._ds).ensemble
        criterion, frames = as_criterion(method, ensemble), _select_time(members(ensemble), time)
        if isinstance(criterion, OkuboWeiss) and str(criterion.sigma) == "pooled":
            seen = ensemble
        else:
            seen = members(ensemble) if isinstance(criterion, LAVD) else frames
        return frames, _select_time(members(identify(seen, criterion, vertices=VERTICES)), time)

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
        """A field with the cores and outlines that `method` finds, or with none for `method=None`.

        `variable` is "okubo_weiss", "vorticity", "strain", or a variable of the standard ensemble, such as "ssh".
        """
        frame, eddies = self._frames_and_outlines(method or "okubo_weiss", time, lambda ds: _select_member(ds, member))
        one_of(variable, "variable", dict.fromkeys([*QUANTITIES, *map(str, frame.data_vars)]))
        values = frame[variable] if variable in frame else gradient_field(frame, variable)
        return maps.field(_compute_frame(values), None if method is None else _compute_frame(eddies), ax, **style)

    def outlines(
        self, *, method: Method = "okubo_weiss", time: Moment | None = None, ax: Axes | None = None, **style: Any
    ) -> list[LineCollection]:
        """The outlines of all members over one another, from fields or from what `boundaries` returned."""
        if holds_eddies(self._ds) and "vertex" not in self._ds.dims:
            raise InputError("This catalog has no outlines. Call this on the fields, or on ds.eddy.boundaries().")
        eddies = (
            _select_time(self._ds, time)
            if holds_eddies(self._ds)
            else self._frames_and_outlines(method, time, lambda ds: ds)[1]
        )
        return maps.outlines(eddies.compute(), ax, **style)

    def probability(
        self,
        *,
        time: Moment | None = None,
        radius: Length | None = None,
        polarity: int | str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> QuadMesh:
        """A catalog's probability map, with its base rate."""
        return maps.probability(
            _compute_frame(probability(_select_time(self._ds, time), radius=radius, polarity=polarity)), ax, **style
        )

    def consensus(
        self,
        *,
        time: Moment | None = None,
        radius: Length | None = None,
        min_probability: float = 0.5,
        ax: Axes | None = None,
        **style: Any,
    ) -> list[PathCollection]:
        """The eddies that members agree on, coloured by probability. Those that may be chance are small and pale."""
        catalog = _select_time(self._ds, time).compute()
        agreed = (
            catalog
            if kind_of(catalog) == Kind.CONSENSUS
            else consensus(catalog, radius=radius, min_probability=min_probability)
        )
        return maps.consensus(agreed, catalog, ax, **style)

    def tracks(
        self, *, member: Hashable | None = None, min_lifetime: Duration = 0, ax: Axes | None = None, **style: Any
    ) -> list[LineCollection]:
        """One member's tracks that last `min_lifetime` or more."""
        if "track" not in self._ds:
            raise InputError("This has no tracks. Call it on the result of ds.eddy.track().")
        shortest = (
            units.seconds(min_lifetime, "min_lifetime", sign="non-negative", step=times.usual_step(self._ds["time"]))
            / units.DAY
        )
        return maps.tracks(_select_member(self._ds, member), shortest, ax, **style)

    def counts(self, *, polarity: int | str | None = None, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """The number of eddies over time, with its spread over members."""
        counted = count(self._ds, polarity=polarity).compute()
        counted = counted.expand_dims([dim for dim in ("member", "time") if dim not in counted.dims])
        return charts.counts(counted.transpose("member", "time"), ax or new_axes(), **style)

    def distribution(self, variable: str = "lifetime", *, ax: Axes | None = None, **options: Any) -> Any:
        """One eddy's "lifetime", "area" or "radius" over the members. Choose it as in `occurrence`.

        Lifetimes are weighted by the survival curve, and the share that outlives all those seen to end is hatched.
        """
        names = ("x", "y", "lon", "lat", "time", "radius", "polarity")
        place = {name: options.pop(name) for name in names if name in options}
        found = self._ds if kind_of(self._ds) == Kind.OCCURRENCE else occurrence(self._ds, **place)
        if found.sizes.get("time", 1) > 1:
            raise InputError("One eddy needs one time. Give time=.")
        one_of(variable, "variable", map(str, found.data_vars))
        return charts.distribution(found.compute(), variable, ax or new_axes(), **options)

    def survival(self, *, polarity: int | str | None = None, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """The share of eddies that outlive each lifetime, with its spread over members."""
        curves = survival(self._ds, polarity=polarity).compute()
        return charts.survival(
            curves if "member" in curves.dims else curves.expand_dims("member"), ax or new_axes(), **style
        )

    def occupancy(
        self, *, time: Moment | None = None, polarity: int | str | None = None, ax: Axes | None = None, **style: Any
    ) -> QuadMesh:
        """The probability of being inside an eddy, with its base rate."""
        return maps.probability(_compute_frame(occupancy(_select_time(self._ds, time), polarity=polarity)), ax, **style)

    def follow(self, *, figure: Figure | None = None, ax: Axes | None = None, **options: Any) -> dict[str, Axes]:
        """One eddy's paths, probability, radius and lifetime. Choose it as in `follow`, or call this on that result.

        Returns the four axes by those names. They fill `figure`, or take the place of `ax`.
        """
        names = ("x", "y", "lon", "lat", "time", "radius", "polarity", "eddy_id", "min_probability")
        choice = {name: options.pop(name) for name in names if name in options}
        one = (self._ds if kind_of(self._ds) == Kind.FOLLOWED else follow(self._ds, **choice)).compute()
        one = one.expand_dims([dim for dim in ("member", "time") if dim not in one.dims]).transpose(
            "member", "time", ...
        )
        if not one["found"].any():
            raise InputError("No member has an eddy there. Choose another place or time, or a larger radius.")
        mosaic = [["paths", name] for name in ("probability", "radius", "lifetime")]
        return following.follow(one, panels(mosaic, (11, 6), figure, ax), **options)

    def census(
        self,
        variable: str = "frequency",
        *,
        bin_size: Length | None = None,
        polarity: int | str | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> QuadMesh:
        """The members' mean of one map of a census. Call it on the tracks, or on what `census` returned."""
        counted = census(self._ds, bin_size=bin_size, polarity=polarity) if holds_eddies(self._ds) else self._ds
        one_of(variable, "variable", map(str, counted.data_vars))
        values = counted[variable].compute()
        return maps.census(values.mean("member", keep_attrs=True) if "member" in values.dims else values, ax, **style)

    def composite(
        self, field: xr.DataArray | None = None, *, figure: Figure | None = None, ax: Axes | None = None, **options: Any
    ) -> list[QuadMesh]:
        """The mean of `field` around cyclones and anticyclones. It takes the options of `composite`, or its result."""
        around = self._ds
        if field is not None:
            given = {name: options.pop(name) for name in ("extent", "size", "tolerance") if name in options}
            around = composite(self._ds, read_field(field, keep_time="tolerance" in given), **given)
        elif "samples" not in around:
            raise InputError("Give the field, as in catalog.eddy.plot.composite(ds.sst).")
        around = (around if "polarity" in around.dims else around.expand_dims("polarity")).compute()
        axes = panels([list(map(str, around["polarity"].values))], (10, 4.2), figure, ax)
        return maps.composite(around, list(axes.values()), **options)

    def reliability(self, *, ax: Axes | None = None, **style: Any) -> list[Line2D]:
        """The reliability curve of what `xeddy.score` returned."""
        if kind_of(self._ds) != Kind.SCORES:
            raise InputError(
                "A reliability curve needs a truth. Call this on the result of xeddy.score(catalog, truth)."
            )
        return charts.reliability(self._ds, ax or new_axes(), **style)

    def spread(
        self, fixes: pd.DataFrame | None = None, *, time: Moment | None = None, ax: Axes | None = None, **style: Any
    ) -> QuadMesh:
        """A posterior's spread ratio at `time`, or its median over time, under the trajectories `posterior.fixes`."""
        if "spread_ratio" not in self._ds.coords:
            raise InputError(
                "This has no spread_ratio. Call it on posterior.mean(), or on anything made from a posterior."
            )
        ratio = (self._ds if time is None else _select_time(self._ds, time))["spread_ratio"]
        when = times.span(ratio["time"].variable.set_dims(["time"]))
        if ratio.sizes.get("time", 1) > 1:
            return maps.spread(
                ratio.compute().median("time", keep_attrs=True),
                f"typical day (the median) of {when}",
                fixes,
                ax,
                **style,
            )
        return maps.spread(_compute_frame(ratio), when, fixes, ax, **style)
