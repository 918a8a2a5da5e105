"""Turns the sums of a verification into its scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xeddy.verification.eddy_sums import EDDY_SUMS
from xeddy.verification.resampling import Cases, Statistic, blocks_of_time, with_intervals
from xeddy.verification.scoring_rules import BRIER_SUMS, RELIABILITY_BINS, brier_scores, ratio, reliability_curve
from xeddy.verification.sizes import UNKNOWN_SIZE, SizeClasses
from xeddy.verification.sources import SOURCES
from xeddy.verification.totals import Totals

_COUNTS = ("hits", "misses", "false_alarms")
_SKILLS = ["brier_skill", "calibrated_brier_skill"]
_CASES: Cases = {
    "pod": ("hits", "misses"),
    "far": ("confirmed", "false_alarms"),
    "csi": _COUNTS,
    "frequency_bias": ("in_forecast", "in_reference"),
    "position_error": ("hits",),
    "brier_skill": ("weight",),
    "calibrated_brier_skill": ("weight",),
}
# What each score is, its units, and the least and the greatest value that it can have.
_SCORES = {
    "pod": ("probability of detection: hits over the reference's eddies", "1", 0, 1),
    "far": ("false alarm ratio: false alarms over the forecast's eddies", "1", 0, 1),
    "csi": ("critical success index: hits over hits, misses and false alarms", "1", 0, 1),
    "frequency_bias": ("the forecast's eddies over the reference's", "1", 0, np.inf),
    "position_error": ("mean distance between the cores of a hit", "m", 0, np.inf),
    "brier_skill": ("fair Brier skill over the base rate, for a core within the radius", "1", -np.inf, 1),
    "calibrated_brier_skill": ("Brier skill once each probability is replaced by how often it came true", "1", 0, 1),
}
_LEAD_ATTRS = {"long_name": "time since the start of the forecast", "units": "day"}


def _eddy_scores(sums: xr.Dataset) -> xr.Dataset:
    return xr.Dataset(
        {
            "pod": ratio(sums["hits"], sums["hits"] + sums["misses"]),
            "far": ratio(sums["false_alarms"], sums["confirmed"] + sums["false_alarms"]),
            "csi": ratio(sums["hits"], sums["hits"] + sums["misses"] + sums["false_alarms"]),
            "frequency_bias": ratio(sums["in_forecast"], sums["in_reference"]),
            "position_error": ratio(sums["distance"], sums["hits"]),
        }
    )


def _brier_skills(sums: xr.Dataset) -> xr.Dataset:
    return brier_scores(sums)[_SKILLS]


@dataclass(frozen=True, eq=False)
class Skill:
    """The sums of a finished verification, from which any of its scores can be had."""

    totals: Totals
    sources: Sequence[str]
    leads: np.ndarray | None  # in days, or None for a plain record
    sizes: SizeClasses | None

    @cached_property
    def _eddy_sums(self) -> list[xr.Dataset]:
        """The sums of eddies on (unit, source, lead, size_class), by blocks of time and by patches."""
        tables = (self.totals.eddies_by_time, self.totals.eddies_by_patch)
        return self._as_arrays(*tables, EDDY_SUMS, "size_class", np.unique(tables[0]["size_class"]).astype(int))

    @cached_property
    def _cell_sums(self) -> list[xr.Dataset]:
        """The sums of cells on (unit, source, lead, bin), by blocks of time and by patches."""
        tables = (self.totals.cells_by_time, self.totals.cells_by_patch)
        return [sums.drop_vars("bin") for sums in self._as_arrays(*tables, BRIER_SUMS, "bin", range(RELIABILITY_BINS))]

    def _as_arrays(
        self, by_time: pd.DataFrame, by_patch: pd.DataFrame, names: Sequence[str], dim: str, labels: ArrayLike
    ) -> list[xr.Dataset]:
        """Return the sums `names` of both tables on (unit, source, lead, `dim`), with zeros where they have no row."""
        leads = np.zeros(1) if self.leads is None else self.leads
        coords = {"source": np.array(self.sources, object), "lead": leads, dim: np.asarray(labels)}
        arrays = []
        for table, unit in ((by_time, blocks_of_time(by_time["unit"].to_numpy())), (by_patch, by_patch["unit"])):
            source = np.searchsorted([SOURCES.index(name) for name in self.sources], table["source"])
            index = (
                np.asarray(unit, int),
                source,
                leads.searchsorted(table["lead"]),
                coords[dim].searchsorted(table[dim]),
            )
            sums = np.zeros((index[0].max(initial=0) + 1, *map(len, coords.values()), len(names)))
            np.add.at(sums, index, table[list(names)].to_numpy())
            variables = {name: (("unit", *coords), sums[..., number]) for number, name in enumerate(names)}
            arrays.append(xr.Dataset(variables, coords))
        return arrays

    def scores(self, *, by_size: bool = False, by_lead: bool = True) -> xr.Dataset:
        """Return every score with its interval, the counts, and the members' reliability curve."""
        pooled = [] if by_lead and self.leads is not None else ["lead"]
        eddy_sums = [sums.sum(pooled) if pooled else sums for sums in self._eddy_sums]
        cell_sums = [sums.sum(pooled) if pooled else sums for sums in self._cell_sums]
        eddy_sums = [self._by_size(sums) if by_size else sums.sum("size_class") for sums in eddy_sums]
        scores = with_intervals(_eddy_scores, eddy_sums, _CASES)
        scores = scores.assign(with_intervals(_brier_skills, cell_sums, _CASES))
        for name, (long_name, units, lowest, highest) in _SCORES.items():
            long_names = {
                name: long_name,
                f"{name}_q05": f"lower end of the 90% interval of {name}",
                f"{name}_q95": f"upper end of the 90% interval of {name}",
            }
            for variable, text in long_names.items():
                scores[variable] = scores[variable].clip(lowest, highest).assign_attrs(long_name=text, units=units)
        for name in _COUNTS:
            long_name = f"{name.replace('_', ' ')}, summed over the members and the times"
            scores[name] = eddy_sums[0][name].sum("unit").astype(int).assign_attrs(long_name=long_name)

        of_members = self._cell_sums[0].sel(source="members", drop=True).sum(["unit", "lead"])
        scores = scores.assign(reliability_curve(of_members))
        scores["base_rate"] = brier_scores(of_members)["base_rate"]
        scores["scored_share"] = ratio(of_members["weight"].sum(), xr.DataArray(self.totals.common_area)).clip(max=1)
        if "lead" in scores.dims:
            scores["lead"].attrs = _LEAD_ATTRS
        return scores.transpose("source", ...)

    def _by_size(self, sums: xr.Dataset) -> xr.Dataset:
        """Return sums along the size's own dim, whose coordinate is the lower edge of each class."""
        assert self.sizes is not None
        name = self.sizes.name
        units = self.sizes.units
        edges = self.sizes.edges
        sums = sums.isel(size_class=sums["size_class"].values != UNKNOWN_SIZE)
        size_class = sums["size_class"].values
        coords = {
            name: (name, edges[size_class], {"long_name": f"lower edge of the class of {name}", "units": units}),
            "upper_edge": (name, edges[size_class + 1], {"long_name": "upper edge of that class", "units": units}),
        }
        return sums.rename(size_class=name).assign_coords(coords)

    def advantage(self, source: str, over: str) -> xr.Dataset:
        """Return by how much one source's `csi` and Brier skills exceed another's, with the intervals of that.

        All leads after the start are pooled, at the times at which both sources are scored. Both lose the same units in
        turn, so what they share cancels.
        """

        def difference(statistic: Statistic) -> Statistic:
            def of_sums(sums: xr.Dataset) -> xr.Dataset:
                scores = statistic(sums)
                return scores.sel(source=source, drop=True) - scores.sel(source=over, drop=True)

            return of_sums

        paired = replace(self, totals=self.totals.where_comparable(source, over))
        leads = {}
        if self.leads is not None and self.leads.max() > 0:
            leads["lead"] = self.leads > 0
        eddy_sums = [sums.isel(leads).sum(["lead", "size_class"]) for sums in paired._eddy_sums]
        cell_sums = [sums.isel(leads).sum("lead") for sums in paired._cell_sums]
        of_eddies = with_intervals(difference(_eddy_scores), eddy_sums, _CASES)
        return of_eddies.assign(with_intervals(difference(_brier_skills), cell_sums, _CASES))
