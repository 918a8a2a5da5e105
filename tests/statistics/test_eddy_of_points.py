"""Which eddy `colocate` says that a point lies in, and where in it."""

import numpy as np
import pandas as pd
import pytest

from tests import flows

EDDY = ["eddy_id", "eddy_age", "eddy_radius", "eddy_east", "eddy_north"]


@pytest.fixture(scope="module")
def tracks():
    """An anticyclone at x = 100 km from the first day, and a cyclone at 130 km from the second, which one member lacks.

    All eddies have a radius of 20 km, and the four members' lie 3 km apart along x.
    """
    cores = [
        [[(100 + shift, 200, -1)] + [(130 + shift, 200, 1)] * (day > 0 and shift < 4) for day in range(3)]
        for shift in (-4.5, -1.5, 1.5, 4.5)
    ]
    catalog = flows.catalog_of(cores)
    return catalog.assign(radius=0 * catalog.core_x + 20e3).eddy.track()


def colocate(catalog, x_km, **options):
    points = pd.DataFrame({"time": "2020-01-03", "x": x_km, "y": 203.0})
    return catalog.eddy.colocate(points, units="km", **options)


def test_a_point_gets_the_eddy_that_most_members_put_it_in(tracks):
    table = colocate(tracks, [95.0, 112, 120, 300])
    np.testing.assert_array_equal(table[["p_anticyclone", "p_cyclone"]], [[1, 0], [1, 0.75], [0.5, 0.75], [0, 0]])
    expected = [[0, 2, 20e3, -5e3, 3e3], [0, 2, 20e3, 12e3, 3e3], [1, 1, 20e3, -8.5e3, 3e3], [np.nan] * 5]
    np.testing.assert_allclose(table[EDDY], expected)


def test_the_ids_are_those_of_the_consensus_with_the_same_options(tracks):
    assert colocate(tracks, [140.0]).eddy_id.item() == 1
    assert colocate(tracks, [140.0], min_probability=0.9)[EDDY].isna().all(axis=None)
    pd.testing.assert_frame_equal(colocate(tracks.chunk(member=1, time=1), [120.0]), colocate(tracks, [120.0]))


def test_an_untracked_catalog_has_no_ids_or_ages(tracks):
    table = colocate(tracks[["core_x", "core_y", "polarity", "radius"]].assign_coords(tracks.coords), [95.0])
    np.testing.assert_allclose(table[EDDY], [[np.nan, np.nan, 20e3, -5e3, 3e3]])


def test_the_eddies_of_a_consensus_count_with_their_probability(tracks):
    table = colocate(tracks.eddy.consensus(), [95.0, 140, 300])
    np.testing.assert_array_equal(table[["p_anticyclone", "p_cyclone"]], [[1, 0], [0, 0.75], [0, 0]])
    np.testing.assert_allclose(table[EDDY], colocate(tracks, [95.0, 140, 300])[EDDY])


def test_east_and_north_across_the_date_line():
    ocean = flows.lonlat(np.arange(178, 182, 0.1), np.arange(-62, -58, 0.1), [(179.95, -60, 40e3, flows.SPIN)])
    point = pd.DataFrame({"time": ["2020-01-01"], "lon": [-179.85], "lat": [-60.1]})
    row = ocean.eddy.track(flows.FIXED).eddy.colocate(point).iloc[0]
    assert [row.eddy_east, row.eddy_north] == pytest.approx([11.1e3, -11.1e3], abs=200)


def test_the_command_says_what_inside_means(tracks, command, tmp_path):
    tracks.to_netcdf(tmp_path / "eddies.nc")
    (tmp_path / "points.csv").write_text("time,x,y\n2020-01-03,120000,203000\n")
    code, printed = command("colocate", tmp_path / "eddies.nc", tmp_path / "points.csv", "--units", "m", "-o", tmp_path)
    assert (code, "circle" in printed, "--outlines" in printed) == (0, True, True)
    assert (tmp_path / "colocated.csv").read_text().splitlines()[1].endswith(",1,1,20000,-8500,3000")
