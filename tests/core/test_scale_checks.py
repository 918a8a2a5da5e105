"""A length beyond the domain, and a map's days with no observation near, get a warning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xeddy
from xeddy.core.scale_checks import warn_of_unobserved_times
from xeddy.estimation.floes.parameters import FloeConstants
from xeddy.estimation.floes.preparation import place_fixes, read_fixes
from xeddy.estimation.floes.settings import AssimilationSettings
from xeddy.io.notes import Notes

TOO_LONG = "300 km"
CALLS = {
    "probability": lambda sea, eddies: eddies.eddy.probability(TOO_LONG),
    "occurrence": lambda sea, eddies: eddies.eddy.occurrence(lon=11, lat=-41, radius=TOO_LONG),
    "consensus": lambda sea, eddies: eddies.eddy.consensus(TOO_LONG),
    "follow": lambda sea, eddies: eddies.eddy.follow(eddy_id=0, radius=TOO_LONG),
    "census": lambda sea, eddies: eddies.eddy.census(TOO_LONG),
    "select": lambda sea, eddies: eddies.eddy.select(min_radius=TOO_LONG),
    "track": lambda sea, eddies: eddies.eddy.track(max_distance=TOO_LONG),
    "perturb": lambda sea, eddies: sea.eddy.perturb(length_scale=TOO_LONG),
    "filter": lambda sea, eddies: sea.eddy.identify(xeddy.SSHContour(filter_wavelength=TOO_LONG)),
    "okubo_weiss": lambda sea, eddies: sea.eddy.identify(xeddy.OkuboWeiss(min_radius=TOO_LONG)),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_length_beyond_the_domain_gets_a_warning_and_a_default_does_not(name):
    # The 16 rows of an eighth of a degree span 222 km, which is less than the criterion's default lengths.
    sea = xeddy.tutorial.altimetry(days=2, size=16).chunk()
    eddies = sea.eddy.track("ssh_contour")
    with pytest.warns(xeddy.InputWarning, match="is 300 km, which is larger than the domain, whose longer side is 222"):
        CALLS[name](sea, eddies)


def test_the_days_far_from_every_observation_are_named():
    time = xr.Variable("time", pd.date_range("2021-01-01", periods=60))
    seconds = np.arange(60) * 86400.0
    warn_of_unobserved_times(time, seconds, seconds[[10, 31, 52]])
    with pytest.warns(xeddy.InputWarning, match="2021-01-01 to 2021-01-02, 2021-01-24 to 2021-01-30, 2021-02-21 to"):
        warn_of_unobserved_times(time, seconds, seconds[[40, 12]])


def test_a_map_of_sea_level_warns_of_both():
    tracks = xeddy.tutorial.along_track(days=2)
    first_day = pd.Timestamp(tracks.time.values.min()).floor("D")
    end = f"{first_day + pd.Timedelta(days=20):%Y-%m-%d}"
    with pytest.warns(xeddy.InputWarning) as doubts:
        xeddy.map_sea_level(tracks, end=end, resolution=0.5, length_scale="2900 km", mask=False)
    messages = " ".join(str(doubt.message) for doubt in doubts)
    assert f"to {end}." in messages
    assert "larger than the domain" in messages


def test_a_hole_among_the_floes_is_named():
    days = np.array([0, 1, 2, 3, 30, 31, 32, 33])
    time = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    floes = pd.DataFrame({"id": days // 30, "time": time, "lon": days * 0.1, "lat": 75.0})
    settings = AssimilationSettings(screen=False)
    with pytest.warns(xeddy.InputWarning, match="2021-01-15 to 2021-01-20"):
        place_fixes(read_fixes(floes, settings, Notes()), settings, FloeConstants(), Notes())
