"""Numbers are read with either decimal mark."""

import pytest

from xeddy import InputError


def test_a_comma_that_may_mark_decimals_or_thousands_names_its_override(open_text):
    text = 'id,date,x,y\n1,2020-01-01,"1,234","5,678"\n'
    with pytest.raises(InputError, match="decimal="):
        open_text(text)
    assert open_text(text, decimal=",").x[0] == 1.234
    assert open_text(text, decimal=".").x[0] == 1234
