"""Compares what two catalogs are of, for every join and every append, and says what the joined catalog is of.

| what | along time | along members |
|---|---|---|
| variable, level, criterion, options of tracking | the same | the same |
| grid, units of time | the same once converted | the same once converted |
| error, length scale and time scale of a draw | the same | the same, where both were drawn |
| seed | the same | another, or other members; else a warning |

What either catalog does not know of itself is not compared. `core/source.py` defines the record.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xeddy.core import alignment, catalog_checks, depths, source, surroundings, units
from xeddy.core.source import Draw, Field, Level, MemberGroup, Source, source_of
from xeddy.errors import InputError, quote_names, warn
from xeddy.tracking.options import TrackingOptions

OTHER_DIM = {"member": "time", "time": "member"}

# Catalogs can be joined only if they agree on these attributes.
_SETTINGS = ("method", *TrackingOptions._fields, "radius", "min_probability", "drift_window", "min_share")
# These attributes may differ between catalogs of one criterion.
_NOT_OF_CRITERION = (
    "understood",
    "run",
    "members",
    "perturb_version",
    "xeddy_version",
    catalog_checks.SIZES,
    source.ATTRIBUTE,
)
# Some stores hold a depth to four digits only.
_LEVEL_TOLERANCE = 1e-3
_ROLE_IN_WORDS = {"u": "velocities", "ssh": "height", "psi": "stream function"}


def converted_like(reference: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """Return a catalog or an ensemble on the grid of `reference` and in its units of time, or refuse it."""
    converted = alignment.on_grid_of(reference, ds)
    if converted is None:
        raise InputError(
            f"The catalogs are on different grids: one has {alignment.describe_grid(reference)}, and the other "
            f"{alignment.describe_grid(ds)}. Identify the eddies on one grid and region."
        )
    if surroundings.are_kept(reference) and surroundings.are_kept(ds):
        # The eddies around a selected region need the same conversion, or the join would have to drop them.
        whole = alignment.on_grid_of(surroundings.whole_catalog(reference), surroundings.whole_catalog(ds))
        if whole is not None:
            converted = surroundings.split_whole(whole, converted, ds["polarity"].data != 0)
    expected, time = alignment.in_time_units_of_first([reference["time"].variable, ds["time"].variable])
    if alignment.describe_clock(expected) != alignment.describe_clock(time):
        raise InputError(
            f"The catalogs have different kinds of time: {alignment.describe_clock(expected)}, and "
            f"{alignment.describe_clock(time)}. Convert them to one calendar."
        )
    return converted.assign_coords(time=time)


def check_joinable(first: xr.Dataset, other: xr.Dataset, dim: str) -> None:
    """Raise an InputError unless two catalogs, which `converted_like` has made alike, can be joined along `dim`."""
    check_same_source(first, other, dim)
    _check_same_labels(first, other, OTHER_DIM[dim])
    _check_same_settings(first, other)
    unshared = sorted(map(str, set(first.data_vars) ^ set(other.data_vars)))
    if unshared or first.sizes.get("vertex") != other.sizes.get("vertex"):
        what = (
            f"only some have {quote_names(unshared)}" if unshared else "their outlines have other numbers of vertices"
        )
        raise InputError(f"The catalogs hold different things: {what}. Drop those variables, or make them alike.")
    if depths.DIM in first.dims and depths.DIM in other.dims:
        metres = first[depths.DIM].values, other[depths.DIM].values
        if metres[0].size != metres[1].size or not depths.are_same(*metres).all():
            raise InputError(
                f"The catalogs have profiles at other depths: one at {depths.describe(metres[0])}, and the other at "
                f"{depths.describe(metres[1])}. Open the same depths for both."
            )


def check_same_source(first: xr.Dataset, other: xr.Dataset, dim: str, *, other_is: str = "the other is") -> None:
    """Refuse two catalogs of different levels or variables, or whose members cannot be joined along `dim`.

    `other_is` are the words with which a message turns to the level of `other`.
    """
    before = source_of(first.attrs)
    after = source_of(other.attrs)
    if _are_other_levels(before.level, after.level):
        raise _other_settings(
            ["depth"],
            f"one is of {before.level}, and {other_is} of {after.level}",
            "Open both with one depth= or level=",
        )
    if all(_is_of_height(catalog) for catalog in (first, other)):
        _check_same_field(before.height, after.height)
    elif not any(_is_of_height(catalog) for catalog in (first, other)):
        _check_same_field(before.currents, after.currents)
    if dim == "time":
        is_selection = any(_is_selected_from_join(catalog) for catalog in (first, other))
        _check_members_continue(before, after, is_selection)
    else:
        _check_members_are_new(_groups_of(first), _groups_of(other))


def joined_attributes(catalogs: Sequence[xr.Dataset], dim: str) -> dict[Any, Any]:
    """Return the attributes of the joined catalog. Its source has only what is true of all the `catalogs`."""
    sources = [source_of(catalog.attrs) for catalog in catalogs]
    attrs = dict(catalogs[0].attrs)
    groups = _shared([each.groups for each in sources])
    are_known = all(each.groups is not None for each in sources)
    if dim == "member" and are_known and (groups is None or len(groups) > 1):
        groups = tuple(group for catalog in catalogs for group in _groups_of(catalog))
    elif groups is None and all(each.draw is not None for each in sources):
        # The draws were found to agree, though they are spelt in other units.
        groups = sources[0].groups
    if groups is None or len(groups) > 1 or groups[0].draw is None:
        for name in Draw._fields:
            if any(not np.array_equal(catalog.attrs.get(name, ""), attrs.get(name, "")) for catalog in catalogs):
                attrs.pop(name, None)
    joined = Source(
        currents=_shared_field([each.currents for each in sources]),
        height=_shared_field([each.height for each in sources]),
        level=_shared_level([each.level for each in sources]),
        height_is_above=all(each.height_is_above for each in sources),
        groups=groups,
    )
    if any(each != sources[0] for each in sources):
        sentences = [line for catalog in catalogs for line in catalog.attrs.get("understood", "").splitlines()]
        attrs["understood"] = "\n".join(dict.fromkeys(sentences))
    elif joined == sources[0]:
        return attrs
    return attrs | joined.as_attribute()


def _shared(values: Sequence[Any]) -> Any:
    """Return the value that all have, or None if they differ."""
    return values[0] if all(value == values[0] for value in values) else None


def _shared_field(fields: Sequence[Field]) -> Field:
    name, role, is_anomaly, _ = (_shared(entries) for entries in zip(*fields))
    return Field(name, role, is_anomaly, tuple(sorted({other for field in fields for other in field.passed_over})))


def _shared_level(levels: Sequence[Level]) -> Level:
    """Return the entries that all the levels know. They were found to agree, up to rounding."""
    return Level(*(None if None in entries else entries[0] for entries in zip(*levels)))


# The variable and the level


def _is_of_height(catalog: xr.Dataset) -> bool:
    """Say whether the eddies were found in the height alone, so that the currents beside it do not matter."""
    return catalog.attrs.get("method") == "ssh_contour" and catalog.attrs.get("variable") == "ssh"


def _are_other_levels(first: Level, second: Level) -> bool:
    """Say whether two levels are known to differ, by the surest entry that both have."""
    for entry in ("depth", "coordinate", "number", "is_below_surface"):
        values = getattr(first, entry), getattr(second, entry)
        if None not in values:
            tolerance = _LEVEL_TOLERANCE if entry == "depth" else 1e-6
            return not math.isclose(*values, rel_tol=tolerance)
    return False


def _check_same_field(first: Field, second: Field) -> None:
    """Refuse two variables that are known to be different quantities, and warn of two that may be.

    Another name is no proof, since data get renamed. It is one if an input held both variables.
    """
    is_anomaly = {first.is_anomaly, second.is_anomaly}
    were_side_by_side = first.name in second.passed_over or second.name in first.passed_over
    # A variable that goes by its role may be any other that xeddy has read.
    are_named = all(field.name not in (None, field.role) for field in (first, second))
    found = f"one is of {_field_in_words(first)}, and the other of {_field_in_words(second)}"
    if is_anomaly == {True, False} or were_side_by_side or (are_named and first.role != second.role):
        option = first.role or "ssh"
        raise _other_settings([option], found, f'Read one variable in both, as in {option}="{first.name}"')
    if are_named and first.name != second.name and None in is_anomaly:
        warn(f"The catalogs may be of different variables: {found}. Check that these are the same quantity.")


def _field_in_words(field: Field) -> str:
    words = f"the {_ROLE_IN_WORDS.get(field.role or '', 'variable')}"
    if field.name is not None:
        words += f" '{field.name}'"
    return f"{words} (an anomaly)" if field.is_anomaly else words


# The members


def _check_members_continue(before: Source, after: Source, is_selection: bool) -> None:
    """Refuse members that were drawn in another way, since their tracks would break at the join.

    `is_selection` says that a catalog may hold any of its recorded draws, so that one shared draw is enough.
    """
    if before.groups is None or after.groups is None:
        return
    earlier_draws = [draw for draw, _ in itertools.groupby(group.draw for group in before.groups)]
    later_draws = [draw for draw, _ in itertools.groupby(group.draw for group in after.groups)]
    if is_selection and not all(_differences_of_draws(*pair) for pair in itertools.product(earlier_draws, later_draws)):
        return
    for earlier, later in itertools.zip_longest(earlier_draws, later_draws):
        differing = _differences_of_draws(earlier, later)
        is_perturbed = any(draw is not None and draw.error is not None for draw in (earlier, later))
        if differing and not is_perturbed:
            # No seed makes the samples of two posteriors continue each other, so there may be nothing to mend.
            warn(
                f"Of these samples of a posterior, {_draws_in_words(earlier, later, ['seed'])}, so tracks may break at "
                "the join. Take all the times from one call of sample."
            )
        elif differing:
            raise _other_settings(
                differing,
                f"{_draws_in_words(earlier, later, differing)}, so the members do not continue each other",
                "Give perturb the same options and seed for both. An append takes the earlier ones for any left out",
            )


def _check_members_are_new(first: Sequence[MemberGroup], second: Sequence[MemberGroup]) -> None:
    """Refuse drawn members that have another spread than the others, and warn of those that may be copies."""
    for one, other in itertools.product(first, second):
        if one.draw is None or other.draw is None:
            continue
        if differing := [name for name in _differences_of_draws(one.draw, other.draw) if name != "seed"]:
            found = _draws_in_words(one.draw, other.draw, differing)
            raise _other_settings(differing, found, "Give perturb the same options for both, with different seeds")
        repeated = sorted(set(one.labels or ()) & set(other.labels or ()))
        if one.draw.seed == other.draw.seed and repeated:
            # They may be drawn around different maps, which the record does not tell.
            warn(
                f"Both catalogs have the members {quote_names(repeated, 3)} of a draw with seed={one.draw.seed}, so "
                "they have the same errors, and around one map each would count twice. Draw one with another seed."
            )


def _groups_of(catalog: xr.Dataset) -> list[MemberGroup]:
    """Return the groups of a catalog's members, each with the labels that it was drawn with, if those are known."""
    groups = source_of(catalog.attrs).groups or ()
    labels = tuple(catalog["member"].values.tolist())
    if len(groups) == 1:
        return [groups[0]._replace(labels=labels if groups[0].draw else (None,) * len(labels))]
    if _is_selected_from_join(catalog):
        return [group._replace(labels=None) for group in groups]
    return list(groups)


def _is_selected_from_join(catalog: xr.Dataset) -> bool:
    """Say whether members were joined and then selected, after which it is unknown which of them are left."""
    groups = source_of(catalog.attrs).groups or ()
    return len(groups) > 1 and sum(len(group.labels or ()) for group in groups) != catalog.sizes.get("member", 1)


def _differences_of_draws(first: Draw | None, second: Draw | None) -> list[str]:
    """Return the names of the options in which two draws differ. None stands for members that were not drawn."""
    if first is None or second is None:
        return [] if first is second else ["error", "seed"]
    differing = [] if _are_same_errors(first.error, second.error) else ["error"]
    return differing + [
        name for name in ("length_scale", "seed", "time_scale") if getattr(first, name) != getattr(second, name)
    ]


def _are_same_errors(first: str | float | None, second: str | float | None) -> bool:
    """Say whether two values of the option `error` name one variable, or are one amount in any units."""
    for unit in ("m", "m s-1"):
        if all(units.converts(error, unit) for error in (first, second)):
            amounts = [units.quantity(error, unit, "error", example="2 cm", sign="any") for error in (first, second)]
            return math.isclose(*amounts, rel_tol=1e-6)
    return first == second


def _draws_in_words(first: Draw | None, second: Draw | None, names: Sequence[str]) -> str:
    def in_words(draw: Draw | None) -> str:
        if draw is None:
            return "was not drawn"
        return "was drawn with " + ", ".join(f"{name}={getattr(draw, name)!r}" for name in names)

    return f"one {in_words(first)}, and the other {in_words(second)}"


# The labels and the criterion


def _check_same_labels(first: xr.Dataset, other: xr.Dataset, dim: str) -> None:
    """Refuse catalogs that differ along the dim that is not joined. Times in other units may differ by rounding."""
    labels = first[dim].values
    other_labels = other[dim].values
    are_rounded = labels.shape == other_labels.shape and other_labels.dtype.kind == "f" and labels.dtype.kind in "fiu"
    if not (
        np.allclose(labels, other_labels, rtol=1e-12, atol=0) if are_rounded else np.array_equal(labels, other_labels)
    ):
        raise InputError(
            f"The catalogs differ along {dim}: one has {labels.size} ({quote_names(labels, 3)}), and the other "
            f"{other_labels.size} ({quote_names(other_labels, 3)}). Select the values that they share, in one order."
        )


def _check_same_settings(first: xr.Dataset, other: xr.Dataset) -> None:
    """Refuse catalogs of different criteria, or of different options of tracking or of the consensus."""

    def differing(names: Sequence[str]) -> list[str]:
        return [name for name in names if not np.array_equal(first.attrs.get(name, ""), other.attrs.get(name, ""))]

    def in_words(names: Sequence[str]) -> str:
        return ", ".join(
            f"{name} is {first.attrs.get(name)} in one and {other.attrs.get(name)} in the other" for name in names
        )

    if names := differing(_SETTINGS):
        raise _other_settings(names, in_words(names), "Make them alike")
    if len(catalog_checks.criterion_checksums(first) | catalog_checks.criterion_checksums(other)) > 1:
        parameters = sorted((first.attrs.keys() | other.attrs.keys()) - {*_NOT_OF_CRITERION, *Draw._fields})
        found = in_words(differing(parameters)) or "they differ from frame to frame"
        raise InputError(
            f"The catalogs were made with other settings (the criterion's parameters): {found}. Make them alike."
        )


def _other_settings(names: Sequence[str], found: str, fix: str) -> InputError:
    return InputError(f"The catalogs were made with other settings ({quote_names(names)}): {found}. {fix}.")
