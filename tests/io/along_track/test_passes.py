"""A swath's pass is half an orbit, whatever breaks it up, and its runs are rows of adjacent pixels."""

import numpy as np
import pandas as pd
import pytest

from tests.io.along_track.orbits import HALVES, PERIOD, pixels
from tests.seeds import shifted
from xeddy.io.along_track.passes import sort_into_passes, unbroken_runs


def seconds_in(*spans):
    return np.concatenate([np.arange(first, last, 1.0) for first, last in spans])


@pytest.mark.parametrize(
    "spans",
    [
        [(-900, -880), (0, 20), (1000, 1020)],  # continents
        [(1300, 1800)],  # a turn in full view
        [(1380, 1400), (1660, 1680)],  # a turn in a short gap
        [(1500, 1530), (2000, 2020)],  # a turn just after a gap begins
        [(1000, 1020), (1550, 1580)],  # a turn just before a gap ends
        [(600, 620), (2400, 2420), (PERIOD + 600, PERIOD + 620)],
    ],
)
def test_a_swath_has_one_pass_for_each_half_orbit(spans):
    ordered = sort_into_passes(pixels(seconds_in(*spans)))
    assert ordered["in_swath"].all()
    # The line at the turn itself may go either way.
    is_clear = abs(ordered["lat"].groupby(ordered["time"]).transform("mean") - 77.6) > 0.002
    np.testing.assert_array_equal(ordered["pass"][is_clear], ordered["half_orbit"][is_clear])


def test_remnants_and_points_at_nadir_belong_to_the_swaths_pass():
    remnant = pixels(seconds_in((0, 5)), HALVES[:1])
    nadir = pixels(seconds_in((600.5, 620)), np.zeros(1))
    other = pixels(seconds_in((600, 620)), np.zeros(1)).assign(satellite="j3")
    ordered = sort_into_passes(pd.concat([remnant, pixels(seconds_in((600, 620))), nadir, other], ignore_index=True))
    is_swot = ordered["satellite"] == "SWOT"
    assert (ordered["in_swath"] == is_swot).all() and (ordered["pass"] == ~is_swot).all()


def test_files_with_one_time_each_are_one_pass_each():
    rows = pixels(seconds_in((600, 630), (2460, 2490)))
    rows["time"] = rows["time"].min() + pd.to_timedelta(rows["half_orbit"] * PERIOD / 2, "s")
    ordered = sort_into_passes(rows)
    assert ordered["in_swath"].all() and (ordered["pass"] == ordered["half_orbit"]).all()
    assert set(np.bincount(unbroken_runs(ordered))[1:]) == {HALVES.size // 2}


def test_a_track_whose_times_are_rounded_to_seconds_is_no_swath():
    rows = pixels(np.arange(600, 660, 0.2), np.zeros(1))
    assert not sort_into_passes(rows.assign(time=rows["time"].dt.floor("s")))["in_swath"].any()


def test_a_run_is_one_half_of_a_line_even_in_a_shuffled_table():
    rows = pixels(seconds_in((600, 620)), np.sort(np.append(HALVES, 0)))
    ordered = sort_into_passes(rows.sample(frac=1, random_state=shifted(0)))
    runs = ordered["across"].groupby(unbroken_runs(ordered))
    assert runs.ngroups == 3 * 20 and set(runs.diff().dropna().abs()) == {5}
