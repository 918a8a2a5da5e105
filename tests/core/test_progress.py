"""Progress is shown as suits a log, a terminal or a notebook."""

import re

import nbclient
import nbformat
import pytest

from xeddy.core import progress


def test_short_work_is_silent_and_a_log_gets_a_line_for_each_quarter(capsys):
    assert list(progress.show(range(100), "Quick")) == list(range(100))
    assert capsys.readouterr().err == ""
    list(progress.show(range(100), "Slow", always=True))
    printed = capsys.readouterr()
    assert re.findall(r"^Slow: (\d+)%", printed.err, re.MULTILINE) == ["1", "25", "50", "75", "100"]
    assert "\x1b" not in printed.err
    assert printed.out == ""


def test_a_terminal_gets_nested_bars_and_its_cursor_back_after_an_error(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with pytest.raises(KeyError), progress.meter("Outer", always=True) as update:
        update(1, 2)
        list(progress.show(range(3), "Inner", always=True))
        print("a result")
        raise KeyError
    printed = capsys.readouterr()
    assert "━" in printed.err and "Outer" in printed.err
    assert printed.out == "a result\n"
    # The code that shows the cursor comes after the last one that hides it.
    assert printed.err.rindex("\x1b[?25h") > printed.err.rindex("\x1b[?25l")


@pytest.mark.filterwarnings("ignore")
def test_a_notebook_gets_one_bar():
    code = "from xeddy.core import progress\nfor _ in progress.show(range(300), 'Slow', always=True): pass"
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]))
    (output,) = notebook.cells[0].outputs
    assert "100%" in output["data"]["text/html"]
