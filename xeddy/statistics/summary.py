"""A run's result in a few sentences."""

from typing import NamedTuple

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks
from xeddy.core import catalog as schema
from xeddy.core.catalog import Rows
from xeddy.core.grid import UNOBSERVED, Grid
from xeddy.statistics.counts import count
from xeddy.statistics.lifetimes import median_lifetime
from xeddy.statistics.probability import member_blocks


class Agreement(NamedTuple):
    """The rows of a consensus, over all times."""

    min_probability: float
    eddies: int
    significant: int


def summarize(
    catalog: xr.Dataset, probability: xr.DataArray, agreement: Agreement, survival: xr.DataArray
) -> list[str]:
    """`probability` is the catalog's map, and `survival` its computed curves."""
    rules = [str(name) for name in catalog.data_vars if str(name).startswith("rejected_")]
    counts, cyclones, base_rate, *rejected = dask.compute(
        count(catalog), count(catalog, polarity=1), probability["base_rate"], *(catalog[name].sum() for name in rules)
    )
    frames, times = int(counts.notnull().sum()), int(counts.notnull().any("member").sum())
    if not frames:
        return ["No frame holds any data, so there are no eddies. Check the variables, the mask and the region."]
    found = f"Eddies per frame: {float(counts.mean()):.1f} ({float(cyclones.mean()):.1f} cyclonic)"
    if catalog.sizes["member"] > 1:
        spread = np.sqrt(((counts - counts.mean("member")) ** 2).mean())
        lines = [
            f"{found}, spread over members {float(spread):.1f}",
            f"Significant, so beyond chance: {agreement.significant / times:.1f} per time, of "
            f"{agreement.eddies / times:.1f} with probability {agreement.min_probability:g} or more",
            f"Base rate: {float(base_rate.mean()):.2f} (a core within {probability.attrs['radius'] / 1e3:.3g} km)",
        ]
    else:
        lines = [found, "There is one member, so every probability is 0 or 1. Use --perturb, or give an ensemble."]
    if "spread_ratio" in catalog.coords and counts.sum() > 0:
        unobserved = int(_count_unobserved(catalog))
        lines.append(
            f"Where the prior alone speaks (spread_ratio over {UNOBSERVED:g}): {unobserved / frames:.1f} of those "
            f"eddies per frame, or {unobserved / float(counts.sum()):.0%}"
        )
    if "divergent_share" in catalog:
        share = float(catalog["divergent_share"].mean())
        lines.append(f"Amplitudes are equivalent heights, which leave out {share:.0%} of the currents' energy")
    if catalog.sizes["time"] > 1:
        lines.append(_describe_lifetimes(survival))
    if frames < counts.size:
        lines.append(f"Frames with no data, left out: {counts.size - frames} of {counts.size}")
    return lines + [
        f"Rejected per frame: {float(total) / frames:.1f} {catalog[name].attrs['long_name']}"
        for name, total in zip(rules, rejected)
        if total > 0
    ]


def _describe_lifetimes(survival: xr.DataArray) -> str:
    if not (survival["at_risk"] > 0).any():
        return "Lifetimes are unknown: no eddy was seen to be born. That needs a longer record."
    days, is_bound = median_lifetime(survival)
    median = f"more than {days:g}" if is_bound else f"{days:g}"
    return f"Median lifetime of the eddies born in the record: {median} days (Kaplan-Meier)"


def _count_unobserved(catalog: xr.Dataset) -> da.Array:
    blocked, grid = member_blocks(catalog)
    rows, ratio = schema.compact(blocked, schema.position_columns(grid)), blocked["spread_ratio"].data
    return da.blockwise(
        _unobserved_in_block,
        "mt",
        *(rows, "mt", ratio, "tyx", blocks.share(grid), None),
        adjust_chunks={"m": 1, "t": 1},
        meta=np.empty((0, 0), int),
    ).sum()


def _unobserved_in_block(rows: Rows, nested: blocks.Nested, grid: Grid) -> np.ndarray:
    ratio = blocks.only_block(nested)[(rows.frame % rows.shape[1], *grid.cells_at(rows.positions))]
    return np.full((1, 1), np.count_nonzero(ratio > UNOBSERVED))
