"""How much the usual answers depend on the options of `track`, beside how much they depend on the member."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import catalog as schema
from xeddy.core import provenance
from xeddy.core.rows import Rows, compact_rows, join_blocks
from xeddy.errors import InputError, quote_names
from xeddy.statistics.counts import count
from xeddy.statistics.lifetimes import median_lifetimes, survival
from xeddy.statistics.selection import select
from xeddy.tracking.from_fields import catalog_to_track
from xeddy.tracking.tracks import track

MOST_COMBINATIONS = 200

# The options, by the step that takes them. Eddies are found once for each combination of the first.
_DETECTION = ("method", "max_eddies")
_TRACKING = ("linking", "max_distance", "max_gap", "min_overlap")
_SELECTION = ("min_amplitude", "min_radius", "min_lifetime")

_ANSWERS = {
    "count": {"long_name": "mean number of eddies at a time", "units": "1"},
    "radius": {"long_name": "median radius of the eddies at all times", "units": "m"},
    "lifetime": {"long_name": "median lifetime, by Kaplan-Meier", "units": "day"},
}
# A variance under this share of an answer's square is only rounding.
_ROUNDING = 1e-20


def sensitivity(ds: xr.Dataset, choices: Mapping[str, Any]) -> xr.Dataset:
    """Return each member's lazy answers for every combination of the `choices`, and what their variance comes from."""
    known = (*_DETECTION, *_TRACKING, *_SELECTION)
    if unknown := [name for name in choices if name not in known]:
        raise InputError(
            f"{quote_names(unknown)} is no option of track. The choices are {quote_names(known)}. To vary a "
            "criterion's parameter, list criteria, as in method=[xeddy.OkuboWeiss(), xeddy.OkuboWeiss(threshold=-0.4)]."
        )
    varied = {name: list(value) for name, value in choices.items() if _is_list(value)}
    labels = {name: _labels(name, values) for name, values in varied.items()}
    shape = [len(values) for values in varied.values()]
    if math.prod(shape) > MOST_COMBINATIONS:
        raise InputError(
            f"The lists make {math.prod(shape)} combinations, and the limit is {MOST_COMBINATIONS}. Shorten them."
        )

    combinations = [{**choices, **dict(zip(varied, values))} for values in itertools.product(*varied.values())]
    answers = [_answers(catalog) for catalog in _tracked_catalogs(ds, combinations)]
    variables = {}
    for name in answers[0]:
        stacked = da.stack([answer[name].data for answer in answers], axis=1).rechunk({1: -1})
        variables[name] = (
            ("member", *varied),
            stacked.reshape(-1, *shape),
            _ANSWERS.get(str(name), answers[0][name].attrs),
        )
    result = xr.Dataset(variables, {"member": answers[0]["member"].variable, **labels})

    shares = [_variance_shares(result[name]) for name in _ANSWERS]
    attrs = {"long_name": "share of the variance over the members and the choices", "units": "1"}
    result["variance_share"] = (("quantity", "source"), da.stack(shares), attrs)
    sources = ["member", *varied, "interaction"]
    result = result.assign_coords(quantity=np.array(list(_ANSWERS), object), source=np.array(sources, object))
    fixed = {name: value for name, value in choices.items() if name not in varied}
    return result.assign_attrs(provenance.attributes({}, **{name: _label(value) for name, value in fixed.items()}))


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _labels(name: str, values: list[Any]) -> np.ndarray:
    """Return the coordinate of a choice: its numbers as they are, and anything else as text."""
    are_numbers = all(isinstance(value, numbers.Real) for value in values)
    labels = np.array(values) if are_numbers else np.array([str(_label(value)) for value in values], object)
    if not labels.size or np.unique(labels).size < labels.size:
        raise InputError(f"{name} must list one or more different values, but lists {quote_names(labels)}.")
    return labels


def _label(value: Any) -> Any:
    """Name one value of a choice. A criterion goes by its name, with the parameters that are not its defaults."""
    if value is None:
        return "default"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        changed = []
        for field in dataclasses.fields(value):
            given = getattr(value, field.name)
            if isinstance(given, xr.DataArray):
                changed.append(f"{field.name}=a map")
            elif given != field.default:
                changed.append(f"{field.name}={given}")
        name = getattr(value, "name", type(value).__name__)
        return f"{name}({', '.join(changed)})" if changed else name
    return value if isinstance(value, str | numbers.Real) else getattr(value, "__name__", str(value))


def _tracked_catalogs(ds: xr.Dataset, combinations: list[dict[str, Any]]) -> list[xr.Dataset]:
    """Return the lazy catalog of each combination. Those that share a step share its tasks."""
    needs_outlines = any(options.get("linking") == "overlap" for options in combinations)
    found: dict[tuple[int, ...], xr.Dataset] = {}
    tracked: dict[tuple[int, ...], xr.Dataset] = {}
    catalogs = []
    for options in combinations:
        # Each value is the same object in every combination that has it, and criteria need not be hashable.
        of_detection = tuple(id(options.get(name)) for name in _DETECTION)
        of_tracking = (*of_detection, *(id(options.get(name)) for name in _TRACKING))
        if of_detection not in found:
            linking = "overlap" if needs_outlines else "distance"
            catalog = catalog_to_track(ds, options.get("method"), max_eddies=options.get("max_eddies"), linking=linking)
            found[of_detection] = schema.chunk_catalog(catalog)
        if of_tracking not in tracked:
            tracking = {name: options[name] for name in _TRACKING if options.get(name) is not None}
            if needs_outlines and tracking.get("linking") != "overlap":
                # It is meant for the combinations that link by overlap.
                tracking.pop("min_overlap", None)
            tracked[of_tracking] = track(found[of_detection], **tracking)
        conditions = {name: options[name] for name in _SELECTION if options.get(name) is not None}
        catalogs.append(select(tracked[of_tracking], **conditions) if conditions else tracked[of_tracking])
    return catalogs


def _answers(catalog: xr.Dataset) -> xr.Dataset:
    """Return the lazy answers of a tracked catalog, along its members."""
    rows = compact_rows(catalog, ["radius"])
    radius = da.blockwise(_median_radii, "m", rows, "mt", meta=np.empty(0))
    lifetime, is_lower_bound = median_lifetimes(survival(catalog))
    return xr.Dataset(
        {
            "count": count(catalog).mean("time"),
            "radius": ("member", radius),
            "lifetime": lifetime,
            "lifetime_censored": is_lower_bound.assign_attrs(long_name="the median lifetime is a lower bound"),
        }
    )


def _median_radii(time_blocks: list[Rows]) -> np.ndarray:
    """Return the median radius of each member of a block, or NaN if it has no eddy."""
    rows = join_blocks([time_blocks])
    medians = np.full(rows.shape[0], np.nan)
    for member in range(rows.shape[0]):
        radii = rows.of_member(member).columns["radius"]
        if np.isfinite(radii).any():
            medians[member] = np.median(radii[np.isfinite(radii)])
    return medians


def _variance_shares(answer: xr.DataArray) -> da.Array:
    """Return the lazy share of an answer's variance that each of its dims explains alone, and then the rest."""
    whole = answer.data.rechunk(-1)
    return da.blockwise(
        _split_variance,
        ("source",),
        whole,
        answer.dims,
        new_axes={"source": whole.ndim + 1},
        concatenate=True,
        meta=np.empty(0),
    )


def _split_variance(values: np.ndarray) -> np.ndarray:
    """Do the analysis of variance of a (member, choice, ...) array. A member that lacks an answer is left out."""
    values = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    if not values.size:
        return np.full(values.ndim + 1, np.nan)
    if values.var() <= _ROUNDING * np.mean(values**2):
        return np.zeros(values.ndim + 1)
    # Every combination is there once, so a dim's own variance is that of the means at each of its values.
    means = [np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).mean(axis=1) for axis in range(values.ndim)]
    shares = np.array([mean.var() for mean in means]) / values.var()
    return np.append(shares, max(1 - shares.sum(), 0.0))
