"""The forecasts that `verify` is given: a dict by start, an archive in files, or a plain record."""

import contextlib
import datetime
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import intervals
from xeddy.errors import InputError
from xeddy.io import fingerprints
from xeddy.io.exchange.eddy_table import EddyTable
from xeddy.io.grids.conventions import FORECAST_START
from xeddy.io.grids.forecast_archive import ForecastArchive, recognize_archive
from xeddy.io.grids.forecast_axes import is_by_lead, with_valid_time
from xeddy.io.grids.overrides import Overrides
from xeddy.verification.opening import Opened, Side, files_of, holds_fields, open_side

# An atlas is read from so many days before the first forecast, which takes in its start.
_DAYS_BEFORE = 29


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Forecasts that are opened one at a time. A plain record is one forecast, whose start is None."""

    starts: list[Hashable | None]  # in order of time
    open: Callable[[Any], Opened]

    @classmethod
    def of(cls, forecast: Side | Mapping[Any, Side], overrides: Mapping[str, Any], *, prefer_fields: bool) -> Self:
        """Take a dict by start, an archive of forecasts or a plain record. `overrides` are of `open_forecasts`."""
        if isinstance(forecast, Mapping) and not isinstance(forecast, xr.Dataset):
            if not forecast:
                raise InputError("The dict of forecasts is empty. Check what made it.")
            starts: list[Any] = list(forecast)
            # Keys of mixed types cannot be sorted, and their order only saves time.
            with contextlib.suppress(TypeError):
                starts = sorted(starts)
            return cls(
                starts, lambda start: open_side(_dated(forecast[start], start), overrides, prefer_fields=prefer_fields)
            )

        archive: ForecastArchive | None = None
        if not isinstance(forecast, pd.DataFrame):
            source = forecast if isinstance(forecast, xr.Dataset) else files_of(forecast, prefer_fields=prefer_fields)
            archive = recognize_archive(source, overrides) if holds_fields(source) else None
        # One Dataset is a plain record, unless it holds several starts or has a dim of leads.
        if archive is not None and (not archive.is_in_memory or len(archive.starts) > 1 or archive.is_by_lead):
            return cls(list(archive.starts), archive.open)
        of_record = {name: value for name, value in overrides.items() if name != "lagged"}
        return cls([None], lambda _: open_side(forecast, of_record, prefer_fields=prefer_fields))

    @property
    def has_starts(self) -> bool:
        """Whether these are forecasts, and not a plain record."""
        return self.starts != [None]

    @cached_property
    def first(self) -> Opened:
        """The earliest forecast."""
        return self.open(self.starts[0])

    def span(self) -> dict[str, str]:
        """Return a `start` and an `end` around all the forecasts, or nothing if their times are no real dates."""
        last = self.first if len(self.starts) == 1 else self.open(self.starts[-1])
        ends = [opened.catalog if isinstance(opened, EddyTable) else opened for opened in (self.first, last)]
        axes = [intervals.time_axis(ds).values for ds in ends]
        if any(axis.dtype.kind != "M" for axis in axes):
            return {}
        start = pd.Timestamp(axes[0].min()) - datetime.timedelta(days=_DAYS_BEFORE if self.has_starts else 1)
        end = pd.Timestamp(max(axis.max() for axis in axes)) + datetime.timedelta(days=1)
        return {"start": start.isoformat(), "end": end.isoformat()}


def _dated(forecast: Side, start: Any) -> Side:
    """Return a forecast with dates as its times, if it has leads from `start` instead."""
    if not (isinstance(forecast, xr.Dataset) and is_by_lead(forecast)):
        return forecast
    if isinstance(start, str | datetime.date | np.datetime64):
        with contextlib.suppress(ValueError):
            start = pd.Timestamp(start)
    if not isinstance(start, pd.Timestamp | cftime.datetime):
        raise InputError(f"The forecast under {start!r} has leads, so its key must be the date from which they count.")
    stated_starts = [name for name in forecast.coords if FORECAST_START.fits(name, forecast[name].attrs)]
    return with_valid_time(forecast.drop_vars(stated_starts), start, Overrides())


def paths_of(side: Side | Mapping[Any, Side], *, prefer_fields: bool) -> list[str]:
    """Return the files that a side is read from, as far as they are known."""
    if isinstance(side, xr.Dataset):
        return [path for path in fingerprints.sources_of(side) if "://" not in path and Path(path).exists()]
    if isinstance(side, pd.DataFrame):
        return []
    if isinstance(side, Mapping):
        return [path for value in side.values() for path in paths_of(value, prefer_fields=prefer_fields)]
    return files_of(side, prefer_fields=prefer_fields)
