"""Units are read as files spell them, and options as users type them."""

import datetime

import numpy as np
import pytest

from xeddy import InputError
from xeddy.core import units


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        *((text, 1) for text in ("m s-1", "m/s", "meter second-1", "m.s-1", "m s^-1", "m s**-1", "ms-1", "M/S")),
        ("meters per second", 1),
        ("cm/s", 0.01),
        ("centimeter/s", 0.01),
        ("km/day", 1 / 86.4),
        ("knots", 1852 / 3600),
    ],
)
def test_speeds_convert(text, factor):
    assert units.factor(text, "m s-1") == pytest.approx(factor)


@pytest.mark.parametrize("text", ["m", "furlongs per blorp", "", "1", "9**9**9**9", "degC", "m/"])
def test_what_is_no_speed_does_not_convert(text):
    assert units.factor(text, "m s-1") is None


def test_options_take_numbers_and_text():
    assert units.metres("2.5km", "radius") == units.metres(2500, "radius") == units.metres("2500", "radius") == 2500
    for value in ("36 hours", "1.5 days", datetime.timedelta(hours=36), np.timedelta64(36, "h")):
        assert units.seconds(value, "time_scale") == 129600


@pytest.mark.parametrize("value", ["ten km", "3 days", -1, 0, np.nan, None, True])
def test_a_bad_length_names_the_option(value):
    with pytest.raises(InputError, match="radius"):
        units.metres(value, "radius")
