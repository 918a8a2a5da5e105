"""Holds every public statistic to what must not change it.

`XEDDY_TEST_SEAS=50 pytest tests/properties` searches more widely than the suite does.
"""

import dataclasses
import functools
import inspect
import os

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, example, given, seed, settings

import xeddy
from tests.properties import questions, scenes
from tests.properties.comparing import as_in_the_plain_scene, assert_same_answer
from tests.properties.seas import Sea, seas
from tests.seeds import shifted

pytestmark = [
    # The tests draw the same seas, and share the plain scenes' answers.
    pytest.mark.xdist_group("properties"),
    pytest.mark.filterwarnings("ignore:.*hole.*:xeddy.InputWarning"),
]

QUESTIONS = questions.OF_CATALOGS | questions.OF_FIELDS
HARDEST = Sea(
    seed=shifted(1),
    members=4,
    days="hole",
    west=176.0,
    signed_longitudes=True,
    is_ring=False,
    has_land=True,
    has_gaps=True,
    method="ssh_contour",
    linking="overlap",
    max_gap=1,
)


def on_drawn_seas(test):
    """Run a test on the hardest sea and on drawn ones. A failure is not shrunk, since each sea takes a second."""
    # Hypothesis always begins with the simplest sea, which has the seed 0 and would show little.
    test = given(sea=seas.filter(lambda sea: sea.seed > 0))(test)
    count = int(os.environ.get("XEDDY_TEST_SEAS") or 1)
    test = settings(max_examples=count, phases=[Phase.explicit, Phase.generate])(test)
    return seed(shifted(0))(example(sea=HARDEST)(test))


plain_scene = functools.cache(scenes.plain)


def answer(name, scene):
    return as_in_the_plain_scene(QUESTIONS[name](scene), scene)


@functools.cache
def plain_answer(name, sea):
    return answer(name, plain_scene(sea))


def assert_same_answers(names, scene):
    is_moved = scene.shift != 0 or scene.hemisphere != 1
    for name in names:
        expected = plain_answer(name, scene.sea)
        # Other longitudes are rounded differently, which can carry a cell across an outline or a radius.
        odd_rows = len(expected) // 2000 if scene.shift else 0
        try:
            assert_same_answer(answer(name, scene), expected, same_eddy_ids=not is_moved, odd_rows=odd_rows)
        except AssertionError as error:
            error.add_note(f"This is the answer of {name}.")
            raise


@pytest.mark.parametrize("change", [*scenes.CHANGES_OF_FIELDS, *scenes.CHANGES_OF_CATALOGS])
@on_drawn_seas
def test_no_statistic_of_a_catalog_changes(change, sea):
    assert_same_answers(questions.OF_CATALOGS, change(plain_scene(sea)))


@pytest.mark.parametrize("change", scenes.CHANGES_OF_FIELDS)
@on_drawn_seas
def test_no_diagnostic_of_the_fields_changes(change, sea):
    assert_same_answers(questions.OF_FIELDS, change(plain_scene(sea)))


@on_drawn_seas
def test_a_polarity_may_be_selected_before_or_after(sea):
    eddies = plain_scene(sea).eddies
    selected = eddies.eddy.select(polarity="anticyclonic")
    names = [name for name in questions.OF_CATALOGS if _takes_polarity_alone(getattr(eddies.eddy, name, None))]
    assert len(names) >= 6
    for name in names:
        before = getattr(selected.eddy, name)()
        after = getattr(eddies.eddy, name)(polarity="anticyclonic")
        xr.testing.assert_allclose(before, after)


def _takes_polarity_alone(method):
    """Say whether a statistic can be called with `polarity` and nothing else. Those that take a place cannot."""
    parameters = inspect.signature(method).parameters if method else {}
    return "polarity" in parameters and "lon" not in parameters


@on_drawn_seas
def test_times_may_be_selected_before_or_after(sea):
    scene = plain_scene(sea)
    part = dataclasses.replace(scene, eddies=scene.eddies.eddy.select(start=sea.times[1], end=sea.times[5]))
    first, last = (sea.times[[1, 5]] - sea.times[0]) / np.timedelta64(1, "D")
    for name in ("to_dataframe", "count", "probability", "occupancy", "occurrence", "consensus"):
        expected = plain_answer(name, sea)
        assert_same_answer(
            answer(name, part).drop(columns="eddy_id", errors="ignore"),
            expected[expected.time.between(first, last)].drop(columns="eddy_id", errors="ignore"),
        )


@on_drawn_seas
def test_a_region_may_be_selected_before_or_after(sea):
    """The region's western border runs through the steady eddy."""
    scene = plain_scene(sea)
    (west, east), (south, north) = sea.place([3.1, 20.9], [14.4, 27.9])
    region = scene.eddies.eddy.select(region=(west, east, south, north))
    for name in ("to_dataframe", "probability", "occupancy", "consensus", "colocate", "measure", "motion"):
        tables = []
        for table in (answer(name, dataclasses.replace(scene, eddies=region)), plain_answer(name, sea)):
            lon, lat = (table[axis] if axis in table else table[f"core_{axis}"] for axis in ("lon", "lat"))
            # A map's base rate is a mean over the region.
            tables.append(
                table[lon.between(west, east) & lat.between(south, north)].drop(columns="base_rate", errors="ignore")
            )
        assert_same_answer(*tables)


def test_the_hardest_sea_has_something_to_say_to_every_question():
    """Two answers that are empty, or the same everywhere, would be equal whatever the code did."""
    for name in set(QUESTIONS) - {"events"}:
        values = plain_answer(name, HARDEST).drop(columns=["member", "time", "lon", "lat"], errors="ignore")
        assert values.nunique().max() > 1, name


def public_functions():
    methods = {name for name in dir(xr.Dataset.eddy) if not name.startswith("_")}
    return methods | {name for name in xeddy.__all__ if inspect.isfunction(getattr(xeddy, name))}


def test_every_public_statistic_has_a_question():
    exempt = {name for names in questions.NO_QUESTION.values() for name in names}
    assert public_functions() == set(QUESTIONS) | exempt, "Add each new statistic to tests/properties/questions.py."
