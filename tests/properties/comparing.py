"""Compares the answers of two scenes of one sea, whatever the order of their rows and the numbers of their tracks."""

import numpy as np
import pandas as pd

# The columns that tell a row from the others, where a table has them.
_KEYS = ["case", "member", "time", "first_time", "polarity", "bin", "lifetime", "east", "north"]
_PLACES = ["lon", "lat", "core_lon", "core_lat", "first_lon", "first_lat"]
# The columns that change sign in a mirror.
_ODD_IN_A_MIRROR = ["vorticity", "psi", "v", "propagation_v", "north", "drift_v", "eddy_north"]
# Ids of tracks only have to group the rows in the same way.
_TRACK_IDS = ["track", "other", "split_from", "merged_into"]

# Places are stored in single precision, which is about 3 m at a longitude of 360.
_DEGREES = 1e-3
_RELATIVE_ERROR = 2e-3


def as_in_the_plain_scene(table, scene):
    """Return a scene's answer with the sea's own places and members, and with every column as real numbers."""
    numbers = pd.DataFrame({name: _as_numbers(column) for name, column in table.items()})
    for name in numbers:
        if name.endswith("lon"):
            # The cut of the circle lies just west of the first column, where no cell or core is.
            cut = scene.sea.west - 0.4999 * scene.sea.cell
            numbers[name] = (numbers[name] - scene.shift - cut) % 360 + cut
        if name.endswith("lat") or name in _ODD_IN_A_MIRROR:
            numbers[name] *= scene.hemisphere
    if scene.member_order and "member" in numbers:
        numbers["member"] = np.take(scene.member_order, numbers["member"].astype(int))
    return numbers


def _as_numbers(column):
    if column.dtype.kind == "M":
        return (column - pd.Timestamp("2020-01-01")) / pd.Timedelta("1D")
    if pd.api.types.is_string_dtype(column):
        return pd.Series(pd.factorize(column, sort=True)[0], column.index, float)
    return column.astype(float)


def assert_same_answer(got, expected, *, same_eddy_ids=True, odd_rows=0):
    """Assert that two tables from `as_in_the_plain_scene` hold the same rows, but for at most `odd_rows` of them."""
    assert set(got) == set(expected)
    assert len(got) == len(expected)
    if expected.empty:
        return
    got = _sorted(got)
    expected = _sorted(expected)

    for name in expected:
        if name in _TRACK_IDS or (name == "eddy_id" and not same_eddy_ids):
            np.testing.assert_array_equal(_groups(got, name), _groups(expected, name), err_msg=name)
            continue
        differs = ~_is_close(got[name], expected[name], name)
        rows = expected[differs].filter([*_KEYS, *_PLACES, name]).assign(got=got[name][differs])
        assert differs.sum() <= odd_rows, f"{name} differs in {differs.sum()} of {differs.size} rows:\n{rows}"


def _sorted(table):
    """Return the rows in order of their keys and places."""
    is_curve = "at_risk" in table
    names = [name for name in (*_KEYS, *_PLACES) if name in table and (name != "lifetime" or is_curve)]
    order = table[names].round(6).sort_values(names).index
    return table.loc[order].reset_index(drop=True)


def _groups(table, name):
    """Number a column's ids in the order in which they first appear, apart for each member."""
    return table.groupby(list(table.filter(["member", name])), sort=False, dropna=False).ngroup()


def _is_close(got, expected, name):
    if name.endswith(("lon", "lat")):
        return np.isclose(got, expected, rtol=0, atol=_DEGREES, equal_nan=True)
    typical = np.sqrt(np.mean(expected[np.isfinite(expected)] ** 2)) if np.isfinite(expected).any() else 0
    return np.isclose(got, expected, rtol=_RELATIVE_ERROR, atol=_RELATIVE_ERROR * typical, equal_nan=True)
