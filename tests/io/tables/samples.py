"""One small table of floes, as text and as a DataFrame, and helpers to check what was read from a table."""

import numpy as np
import pandas as pd

SAMPLE_TEXT = """floe_id,time,longitude,latitude
Å1,2020-04-12 12:00:00,-10.5,78.25
Å1,2020-04-13 12:30:00,-10.625,78.125
b2,2020-04-12 12:00:00,3.25,79.5
b2,2020-04-14 00:00:00,3.5,79.75
"""
_HEADINGS, *_ROWS = [line.split(",") for line in SAMPLE_TEXT.splitlines()]
SAMPLE_TABLE = pd.DataFrame(_ROWS, columns=_HEADINGS).astype(
    {"time": "datetime64[ns]", "longitude": float, "latitude": float}
)


def assert_holds_sample(ds):
    """Check that a result of `open_trajectories` has exactly the sample's fixes, in order of id and time."""
    assert list(ds.id.values) == ["b2", "Å1"]
    assert list(ds.rowsize.values) == [2, 2]
    expected = SAMPLE_TABLE.iloc[[2, 3, 0, 1]]
    np.testing.assert_array_equal(ds.time, expected.time.values)
    np.testing.assert_array_equal(ds.lon, expected.longitude.values)
    np.testing.assert_array_equal(ds.lat, expected.latitude.values)


def times_to_the_minute(ds):
    """Return a Dataset's times as a list of text such as "2020-11-24T06:00"."""
    return np.datetime_as_string(ds.time.values, "m").tolist()
