"""Refuses an append that would not give the result of one run over all the times."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xeddy.core import catalog_checks, times
from xeddy.core.grid import Grid
from xeddy.core.source import source_of
from xeddy.detection.criteria.lavd import LAVD
from xeddy.detection.criteria.okubo_weiss import has_pooled_sigma
from xeddy.detection.identification import identify
from xeddy.errors import InputError, quote_names
from xeddy.estimation.perturbation.versions import warn_if_noise_differs
from xeddy.runs.identify_options import DEFAULT_METHOD, IdentifyOptions
from xeddy.runs.measuring import Measurement, measured_catalog
from xeddy.statistics.inputs import search_radius
from xeddy.tracking.compatibility import check_joinable, check_same_source
from xeddy.tracking.tracks import track, without_tracks

_USUAL_MIN_PROBABILITY = 0.5


def check_same_method(earlier: IdentifyOptions, given: IdentifyOptions) -> None:
    """Refuse another method, before it is handed the parameters of the earlier one."""
    if given.method is not None and given.method != (earlier.method or DEFAULT_METHOD):
        raise _other_settings(["method"])


def check_appendable(
    earlier_catalog: xr.Dataset,
    earlier: IdentifyOptions,
    ensemble: xr.Dataset,
    options: IdentifyOptions,
    measurements: Sequence[Measurement],
) -> None:
    """Refuse to add the eddies of `ensemble` to a catalog that was made with the `earlier` options, unless they fit."""
    criterion = options.criterion(ensemble)
    if isinstance(criterion, LAVD) or has_pooled_sigma(criterion):
        raise InputError(
            "With lavd or --sigma pooled, later times change the eddies of earlier ones, so they cannot be appended. "
            "Run on all the times with --overwrite. Giving --sigma as a number there allows appends."
        )
    later_catalog = identify(ensemble, criterion, vertices=options.vertices)
    check_same_source(earlier_catalog, later_catalog, "time", other_is="the new times are")
    if differing := _differences(_settings_in_effect(earlier, ensemble), _settings_in_effect(options, ensemble)):
        raise _other_settings(differing)
    check_joinable(without_tracks(earlier_catalog), measured_catalog(later_catalog, measurements), "time")
    _check_later(earlier_catalog["time"], ensemble["time"])
    warn_if_noise_differs(earlier_catalog.attrs, ensemble)


def _settings_in_effect(options: IdentifyOptions, ensemble: xr.Dataset) -> dict[str, Any]:
    """Return every setting that shapes the eddies of `ensemble`, with its default filled in, and in SI if it can be."""
    first_time = ensemble.isel(time=[0]).drop_attrs(deep=False).assign_attrs(source_of(ensemble.attrs).as_attribute())
    # A lazy catalog records the settings of its criterion and of its tracking, and nothing is computed for that.
    catalog = identify(first_time, options.criterion(first_time), vertices=options.vertices)
    settings = dict(track(catalog, **options.tracking).attrs)
    del settings[catalog_checks.SIZES]
    settings["outlines"] = options.vertices
    settings["measure"] = options.measure
    settings["vertical"] = options.vertical
    settings["radius"] = search_radius(options.agreement.get("radius"), Grid.from_dataset(ensemble))
    settings["min_probability"] = options.agreement.get("min_probability", _USUAL_MIN_PROBABILITY)
    return settings


def _differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return sorted(name for name in before.keys() | now.keys() if before.get(name) != now.get(name))


def _check_later(earlier: xr.DataArray, new: xr.DataArray) -> None:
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
