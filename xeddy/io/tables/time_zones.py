"""Converts local times to UTC."""

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.io.date_limits import as_nanoseconds


def to_utc(times: pd.Series, timezone: str | None) -> np.ndarray:
    """Return times in UTC, as `datetime64[ns]` with no zone attached.

    Times that state no zone are in `timezone`, or in UTC if that is None. A local time that a change of the clocks
    repeats or skips becomes NaT, and so does a date that `datetime64[ns]` cannot hold.
    """
    if times.dt.tz is None and timezone:
        # pandas cannot find the offset of a date in a far year.
        times = pd.Series(as_nanoseconds(times.to_numpy()))
        try:
            times = times.dt.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        except (KeyError, ValueError) as error:
            raise InputError(f'Unknown timezone={timezone!r}. Give one like "Europe/Oslo".') from error
    if times.dt.tz is not None:
        times = times.dt.tz_convert(None)
    return as_nanoseconds(times.to_numpy())
