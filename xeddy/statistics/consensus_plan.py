"""The checked options of a consensus, and the variables that it will have."""

import numbers
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import times, units
from xeddy.core.catalog import COLUMNS, Column
from xeddy.core.grid_coordinates import SPREAD_RATIO_ATTRS
from xeddy.errors import InputError, warn
from xeddy.statistics.agreement import holds_places
from xeddy.statistics.inputs import search_radius
from xeddy.statistics.over_members import QUANTILES
from xeddy.statistics.places import RegionalGrid, catalog_for_places
from xeddy.tracking.tracks import EVENT_COLUMNS, TRACK_COLUMNS

# These variables get only their median over the members. Other real numbers get the 5% and 95% quantiles too.
_MEDIAN_ALONE = {"vorticity", *schema.OF_CRITERIA} - {"amplitude", "speed_radius"}
# Where cells are larger than this many metres, a radius of up to 1 was probably meant as min_probability.
_LARGEST_LABORATORY_CELL = 10


@dataclass(frozen=True, eq=False)
class ConsensusPlan:
    """A catalog of members, with the checked options of its consensus."""

    catalog: xr.Dataset  # chunked into blocks, and whole even if the user's is a selected region
    grid: RegionalGrid
    radius: float  # the search radius in metres, within which the members' cores count as one eddy
    min_probability: float

    @classmethod
    def from_arguments(
        cls, catalog: xr.Dataset, radius: units.Length | None = None, min_probability: float = 0.5
    ) -> Self:
        """Check the user's catalog and options, and fill in the default radius."""
        if not isinstance(min_probability, numbers.Real) or not 0 <= min_probability <= 1:
            raise InputError(f"min_probability must lie between 0 and 1, but is {min_probability!r}.")
        chunked, grid = catalog_for_places(catalog)
        if isinstance(radius, numbers.Real) and 0 < radius <= 1 and grid.cell_size > _LARGEST_LABORATORY_CELL:
            warn(f"The first argument is radius, here {radius:g} m. For a share, write min_probability={radius:g}.")
            # With its unit written out, the radius gets no second warning for being small.
            radius = f"{radius} m"
        return cls(chunked, grid, search_radius(radius, grid), float(min_probability))

    def without_outlines(self) -> Self:
        """Return the plan of the same consensus with no outlines and no profiles, which saves reading them."""
        unneeded = [*schema.outline_variables(self.catalog), *schema.profile_variables(self.catalog)]
        return replace(self, catalog=self.catalog.drop_vars(unneeded))

    @cached_property
    def days(self) -> np.ndarray:
        """The catalog's times, in days from the first."""
        seconds = times.in_seconds(self.catalog["time"])
        return (seconds - seconds[0]) / units.DAY

    @property
    def core_variables(self) -> list[str]:
        """The members' variables that the consensus summarizes and that do not depend on tracks."""
        catalog = self.catalog
        left_out = {*TRACK_COLUMNS, *EVENT_COLUMNS, *schema.CONSENSUS_COLUMNS, "eddy_id"}
        names = [
            *schema.eddy_variables(catalog),
            *schema.outline_variables(catalog),
            *schema.profile_variables(catalog),
        ]
        return [name for name in names if name not in left_out and catalog[name].dtype.kind in "fiub"]

    @property
    def track_variables(self) -> list[str]:
        """The members' variables from which the consensus gets its lifetimes, ages and ids."""
        return [name for name in ("track", "lifetime", "censored", "age") if name in self.catalog]

    @property
    def averaged_variables(self) -> list[str]:
        """The members' variables of which an eddy's history holds the mean over time."""
        sizes = [name for name in ("radius", "amplitude") if name in self.catalog]
        added = [name for name in schema.added_variables(self.catalog) if not holds_places(name, has_extra_dim=False)]
        return sizes + [name for name in added if self.catalog[name].dtype.kind in "fb"]

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The description, unit and dtype of each variable of the consensus, by its name."""
        catalog = self.catalog
        columns = {name: COLUMNS[name] for name in schema.position_columns(self.grid)} | schema.CONSENSUS_COLUMNS
        for name in self.core_variables:
            if name not in columns:
                columns |= _columns_over_members(catalog[name])
        if "lifetime" in catalog:
            columns |= _columns_over_members(catalog["lifetime"])
            if "censored" in catalog:
                columns["censored_share"] = Column("share of those members whose lifetime is a lower bound", "1")
        if "age" in catalog:
            columns |= _columns_over_members(catalog["age"])
        if "track" in catalog:
            columns["eddy_id"] = COLUMNS["eddy_id"]
        if "spread_ratio" in catalog.coords:
            columns["spread_ratio"] = Column(f"{SPREAD_RATIO_ATTRS['long_name']}, at the core", "1")
        return columns


def _columns_over_members(variable: xr.DataArray) -> dict[str, Column]:
    """Describe what the consensus makes of one of the members' variables. Only real numbers get quantiles."""
    name = str(variable.name)
    column = schema.column_of(variable)
    if variable.dtype.kind != "f" or holds_places(name, variable.ndim > len(schema.DIMS)):
        return {name: column}
    levels = {"": 0.5} if name in _MEDIAN_ALONE or name.startswith("rejected_") else QUANTILES
    columns = {}
    for suffix, level in levels.items():
        statistic = f"{level:.0%} quantile" if suffix else "median"
        columns[name + suffix] = Column(f"{statistic} of {name} over members", column.units)
    return columns
