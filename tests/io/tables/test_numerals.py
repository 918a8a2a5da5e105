"""Numbers are read with either decimal mark."""

import pytest

from xeddy import InputError


def test_a_comma_that_may_mark_decimals_or_thousands_names_its_override(open_text):
    text = 'id,date,x,y\n1,2020-01-01,"1,234","5,678"\n'
    with pytest.raises(InputError, match="decimal="):
        open_text(text)
    assert open_text(text, decimal=",").x[0] == 1.234
    assert open_text(text, decimal=".").x[0] == 1234


@pytest.mark.parametrize("cell", ["12_5", "1 2", "12°5", "1,2,3"])
def test_two_numbers_in_a_cell_are_not_run_together(open_lines, cell):
    ds = open_lines("date;x;y", "2020-01-01;12.345;0", f"2020-01-02;{cell};0")
    assert ds.x.values.tolist() == [12.345]


def test_one_stray_comma_does_not_change_the_decimal_mark(open_lines):
    ds = open_lines("date;x;y", "2020-01-01;12.345;0.5", "2020-01-02;12,5;0.25")
    assert ds.x.values.tolist() == [12.345, 12.5]


def test_only_a_position_has_a_point_of_the_compass(open_lines):
    ds = open_lines("date,x,y,u_wind,v_wind", "2020-01-01,1,2 S,3,4", "2020-01-02,1,2,0.5 s,4")
    assert ds.y.values.tolist() == [-2, 2]
    assert ds.u_wind.isnull().values.tolist() == [False, True]
    assert "such as '0.5 s'" in ds.attrs["understood"]
