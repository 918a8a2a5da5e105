"""Refuses an append that would not give the result of one run over all the times."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.core import catalog_checks, times
from xeddy.core.grid import Grid
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.okubo_weiss import OkuboWeiss
from xeddy.detection.criterion import Criterion
from xeddy.detection.identification import identify
from xeddy.errors import InputError, quote_names
from xeddy.estimation.perturbation.members import parameters_of_draw
from xeddy.estimation.perturbation.versions import warn_if_noise_differs
from xeddy.io.grids.assembling.levels import noted_level
from xeddy.runs.identify_options import DEFAULT_METHOD, IdentifyOptions
from xeddy.statistics.inputs import search_radius
from xeddy.tracking.joining import check_joinable
from xeddy.tracking.tracks import track, without_tracks

_USUAL_MIN_PROBABILITY = 0.5


def check_same_method(earlier: IdentifyOptions, given: IdentifyOptions) -> None:
    """Refuse another method, before it is handed the parameters of the earlier one."""
    if given.method is not None and given.method != (earlier.method or DEFAULT_METHOD):
        raise _other_settings(["method"])


def check_appendable(
    earlier_catalog: xr.Dataset, earlier: IdentifyOptions, ensemble: xr.Dataset, options: IdentifyOptions
) -> None:
    """Refuse to add the eddies of `ensemble` to a catalog that was made with the `earlier` options, unless they fit."""
    criterion = options.criterion(ensemble)
    if isinstance(criterion, LAVD) or has_pooled_sigma(criterion):
        raise InputError(
            "With lavd or --sigma pooled, later times change the eddies of earlier ones, so they cannot be appended. "
            "Run on all the times with --overwrite. Giving --sigma as a number there allows appends."
        )
    _check_same_level(earlier_catalog, ensemble)
    _check_same_draw(earlier_catalog, ensemble)
    if differing := _differences(_settings_in_effect(earlier, ensemble), _settings_in_effect(options, ensemble)):
        raise _other_settings(differing)
    check_joinable(without_tracks(earlier_catalog), identify(ensemble, criterion, vertices=options.vertices), "time")
    _check_later(earlier_catalog["time"], ensemble["time"])
    warn_if_noise_differs(earlier_catalog.attrs, ensemble)


def has_pooled_sigma(criterion: Criterion) -> bool:
    """Say whether the criterion takes one Okubo-Weiss sigma from the whole record."""
    return isinstance(criterion, OkuboWeiss) and isinstance(criterion.sigma, str) and criterion.sigma == "pooled"


def _settings_in_effect(options: IdentifyOptions, ensemble: xr.Dataset) -> dict[str, Any]:
    """Return every setting that shapes the eddies of `ensemble`, with its default filled in, and in SI if it can be."""
    first_time = ensemble.isel(time=[0]).drop_attrs(deep=False)
    # A lazy catalog records the settings of its criterion and of its tracking, and nothing is computed for that.
    catalog = identify(first_time, options.criterion(first_time), vertices=options.vertices)
    settings = dict(track(catalog, **options.tracking).attrs)
    del settings[catalog_checks.SIZES]
    settings["outlines"] = options.vertices
    settings["radius"] = search_radius(options.agreement.get("radius"), Grid.from_dataset(ensemble))
    settings["min_probability"] = options.agreement.get("min_probability", _USUAL_MIN_PROBABILITY)
    return settings


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))


def _check_same_level(earlier_catalog: xr.Dataset, ensemble: xr.Dataset) -> None:
    """Compare the levels that were really read, since the user may have opened either ensemble beforehand."""
    before = noted_level(earlier_catalog.attrs.get("understood", ""))
    now = noted_level(ensemble.attrs.get("understood", ""))
    if before.place != now.place and (before.was_asked_for or now.was_asked_for):
        raise InputError(
            f"The earlier output was made with other settings ('depth'): it is of {before.place or 'the surface'}, and "
            f"the new times are of {now.place or 'the surface'}. Open them with the earlier depth= or level=."
        )


def _check_same_draw(earlier_catalog: xr.Dataset, ensemble: xr.Dataset) -> None:
    """Refuse members that `perturb` drew in another way, since they would not continue the earlier ones."""
    before = parameters_of_draw(earlier_catalog.attrs)
    differing = _differences(before, parameters_of_draw(ensemble.attrs))
    if differing:
        earlier_draw = ", ".join(f"{name}={value!r}" for name, value in before.items())
        fix = f"Draw them as before, with {earlier_draw}" if before else "The earlier members were not drawn"
        raise InputError(
            f"The earlier output was made with other settings ({quote_names(differing)}), so the new members do not "
            f"continue the earlier ones. {fix}. Options of perturb that an append leaves out are the earlier ones."
        )


def _check_later(earlier: xr.DataArray, new: xr.DataArray) -> None:
    has_model_calendar = "O" in (earlier.dtype.kind, new.dtype.kind)
    if has_model_calendar and type(earlier.values[0]) is not type(new.values[0]):
        raise InputError("The new times are on another calendar than the earlier ones. Convert them.")
    if times.in_seconds(new).min() <= times.in_seconds(earlier).max():
        raise InputError(
            f"The new times ({times.describe_span(new)}) overlap or precede those already there "
            f"({times.describe_span(earlier)}). Give only later ones, or choose them with --start (in Python, start=)."
        )


def _other_settings(names: list[str]) -> InputError:
    return InputError(
        f"The earlier output was made with other settings ({quote_names(names)}). Leave those options out, and the "
        "append takes the earlier ones. To change them, run on all the times with --overwrite (in Python, "
        "overwrite=True)."
    )
