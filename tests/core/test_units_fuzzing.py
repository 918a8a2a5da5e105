"""Any option gives a length, a duration or an `InputError`, and one in any supported spelling comes back right."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from xeddy import InputError
from xeddy.core import units

quick = settings(max_examples=50)

PIECES = "0 1 25 500 1e400 1e-400 nan inf . , - + / * ^ ( ) % e m km s h day days per since ² °"
any_text = st.lists(st.sampled_from([*PIECES.split(), " ", "\n"]), max_size=7).map("".join) | st.text(max_size=10)

METRES = {"": 1, "m": 1, "km": 1e3, "KM": 1e3, "kilometres": 1e3, "meters": 1, "cm": 0.01, "nautical_miles": 1852}
SECONDS = {"": 1, "s": 1, "min": 60, "mins": 60, "h": 3600, "hrs": 3600, "d": 86400, "Days": 86400, "weeks": 604800}
READERS_AND_UNITS = [(units.metres, *unit) for unit in METRES.items()]
READERS_AND_UNITS += [(units.seconds, *unit) for unit in SECONDS.items()]


@quick
@given(any_text | st.floats() | st.integers() | st.timedeltas() | st.none())
@example(10**400)
@example(np.timedelta64(1, "M"))
@example(np.array("ten"))
def test_any_option_is_a_positive_number_or_is_refused(value):
    for read in (units.metres, units.seconds):
        with contextlib.suppress(InputError):
            assert 0 < read(value, "option") < math.inf


@quick
@given(
    number=st.floats(1e-3, 1e6),
    spelling=st.sampled_from(["{!r} {}", "{!r}{}", " +{!r}  {} ", "{:.12e} {}", "{:.12E}\N{NO-BREAK SPACE}{}"]),
    reader_and_unit=st.sampled_from(READERS_AND_UNITS),
)
def test_a_length_or_a_duration_comes_back(number, spelling, reader_and_unit):
    read, unit, size = reader_and_unit
    assert read(spelling.format(number, unit), "option") == pytest.approx(number * size)


@pytest.mark.parametrize("text", ["1 500 m", "10-20 km", "1.5.2 km", "1,5 km", "10 km 2", "10 km.5", "10 NM"])
def test_a_length_that_would_be_misread_is_refused(text):
    with pytest.raises(InputError, match="Cannot read"):
        units.metres(text, "radius", sign="any")
