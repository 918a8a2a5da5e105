"""Describes a catalog in a few sentences, for the command's output and for the report."""

from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core import catalog as schema
from xeddy.core.grid import Grid
from xeddy.core.grid_coordinates import UNOBSERVED_SPREAD_RATIO
from xeddy.core.rows import Rows, compact_rows
from xeddy.statistics.counts import count
from xeddy.statistics.inputs import chunked_with_grid
from xeddy.statistics.lifetimes import median_lifetime
from xeddy.statistics.strong_eddies import StrongEddies


class ConsensusTotals(NamedTuple):
    """How many eddies a consensus has, summed over all its times."""

    min_probability: float  # the option with which it was made
    eddies: int
    significant: int


def describe_catalog(
    catalog: xr.Dataset,
    probability: xr.DataArray,
    agreement: ConsensusTotals,
    survival: xr.DataArray,
    strong: StrongEddies | None,
) -> list[str]:
    """Return the lines that describe a catalog, given its probability map and its computed survival curves.

    The base rate is the area mean of that map. An eddy is significant if the members agree on it beyond chance (see
    `chance.py`). The coordinate `spread_ratio` is the posterior's spread over the prior's, so near 1 where unobserved.
    """
    # `where` spreads a value of each frame over the slots, and blanks it in the empty ones, so then it is left out.
    per_frame = [str(name) for name, variable in catalog.data_vars.items() if "slot" not in variable.dims]
    rejections = [catalog[name] for name in per_frame if name.startswith("rejected_")]
    counts, cyclone_counts, base_rate, rejected_totals = dask.compute(
        count(catalog),
        count(catalog, polarity=1),
        probability["base_rate"],
        [rejection.sum() for rejection in rejections],
    )
    frames_with_data = int(counts.notnull().sum())
    if not frames_with_data:
        return ["No frame holds any data, so there are no eddies. Check the variables, the mask and the region."]

    mean_counts = f"Eddies per frame: {float(counts.mean()):.1f} ({float(cyclone_counts.mean()):.1f} cyclonic)"
    if catalog.sizes["member"] > 1:
        spread = np.sqrt(((counts - counts.mean("member")) ** 2).mean())
        times_with_data = int(counts.notnull().any("member").sum())
        lines = [
            f"{mean_counts}, spread over members {float(spread):.1f}",
            f"Significant, so beyond chance: {agreement.significant / times_with_data:.1f} per time, of "
            f"{agreement.eddies / times_with_data:.1f} with probability {agreement.min_probability:g} or more",
            f"Base rate: {float(base_rate.mean()):.2f} (a core within {probability.attrs['radius'] / 1e3:.3g} km)",
        ]
    else:
        lines = [
            mean_counts,
            "There is one member, so every probability is 0 or 1. Use --perturb, or give an ensemble.",
        ]

    if "spread_ratio" in catalog.coords and counts.sum() > 0:
        unobserved = int(_count_unobserved_eddies(catalog))
        lines.append(
            f"In water with no observations nearby (spread_ratio over {UNOBSERVED_SPREAD_RATIO:g}): "
            f"{unobserved / frames_with_data:.1f} of those eddies per frame, or {unobserved / float(counts.sum()):.0%}"
        )
    if "divergent_share" in per_frame:
        share = float(catalog["divergent_share"].mean())
        lines.append(f"Amplitudes are equivalent heights, which leave out {share:.0%} of the currents' energy")
    if catalog.sizes["time"] > 1:
        lines.append(_describe_lifetimes(survival))
    if strong is not None:
        lines.append(f"Of the strong eddies among them, with {strong.definition}: {_median_in_days(strong.survival)}")
    if frames_with_data < counts.size:
        lines.append(f"Frames with no data, left out: {counts.size - frames_with_data} of {counts.size}")
    for rejection, total in zip(rejections, rejected_totals):
        if total > 0:
            lines.append(f"Rejected per frame: {float(total) / frames_with_data:.1f} {rejection.attrs['long_name']}")
    return lines


def _describe_lifetimes(survival: xr.DataArray) -> str:
    """Return a sentence on the median lifetime, from the members' survival curves."""
    if not (survival["at_risk"] > 0).any():
        return (
            "Lifetimes are unknown: no eddy was seen both to be born and where its death would show. That needs a "
            "longer record or a wider region."
        )
    return f"Median lifetime of the eddies born in the record: {_median_in_days(survival)} (Kaplan-Meier)"


def _median_in_days(survival: xr.DataArray) -> str:
    days, is_lower_bound = median_lifetime(survival)
    return f"more than {days:g} days" if is_lower_bound else f"{days:g} days"


def _count_unobserved_eddies(catalog: xr.Dataset) -> da.Array:
    """Lazily count the cores, over all frames, in water where observations have hardly narrowed the prior."""
    chunked, grid = chunked_with_grid(catalog)
    per_block = da.blockwise(
        _count_unobserved_in_block,
        "mt",
        *(compact_rows(chunked, schema.position_columns(grid)), "mt"),
        *(chunked["spread_ratio"].data, "tyx"),
        *(blocks.as_graph_node(grid), None),
        adjust_chunks={"m": 1, "t": 1},
        meta=np.empty((0, 0), int),
    )
    return per_block.sum()


def _count_unobserved_in_block(rows: Rows, spread_ratio: blocks.Nested, grid: Grid) -> np.ndarray:
    """Count a block's cores where the (time, y, x) spread ratio marks the water as unobserved, as a (1, 1) array."""
    step = rows.frame % rows.shape[1]
    row, column = grid.cells_at(rows.positions)
    at_cores = blocks.only_block(spread_ratio)[step, row, column]
    return np.full((1, 1), np.count_nonzero(at_cores > UNOBSERVED_SPREAD_RATIO))
