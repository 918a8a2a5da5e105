"""The range of dates that the readers and writers handle, which is what NumPy's `datetime64[ns]` can hold."""

import numpy as np

FIRST_YEAR = 1678
LAST_YEAR = 2261
# For messages, as in "dates from 1678 to 2261".
YEARS_IN_WORDS = f"from {FIRST_YEAR} to {LAST_YEAR}"


def is_within_limits(dates: np.ndarray) -> np.ndarray:
    """Return, for each `datetime64` date, whether it lies in the years `FIRST_YEAR` to `LAST_YEAR`. NaT does not."""
    return (dates >= np.datetime64(str(FIRST_YEAR))) & (dates < np.datetime64(str(LAST_YEAR + 1)))


def as_nanoseconds(dates: np.ndarray) -> np.ndarray:
    """Convert dates of any precision to `datetime64[ns]`, with NaT for each date that would overflow."""
    return np.where(is_within_limits(dates), dates, np.datetime64("NaT", "D")).astype("datetime64[ns]")
