import subprocess
import sys

import cftime
import numpy as np
import pandas as pd
import pytest

from xeddy import InputError
from xeddy.io.checkpoints import Checkpoints, WorkFolder, name_run


def test_a_run_has_one_name_in_every_process_and_a_long_array_counts_whole():
    values = np.zeros(10_000)
    code = "import numpy; from xeddy.io.checkpoints import name_run; print(name_run({'a': 1}, numpy.zeros(10_000)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == name_run({"a": 1}, values)
    assert name_run(values) != name_run(np.where(np.arange(10_000) == 5000, 1.0, values))


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2020-01-01 00:00:00.000001", "2031-05-06 07:08:09.000000"]),
        [cftime.DatetimeNoLeap(12, 2, 28), cftime.DatetimeNoLeap(12, 3, 1)],
        [0.5, 1.25],
    ],
    ids=["dates", "model calendar", "day numbers"],
)
def test_a_saved_table_comes_back_the_same_without_being_computed(tmp_path, times):
    table = pd.DataFrame({"start": times, "id": ["007", "Ærø"], "dx": [np.pi, np.nan], "count": [1, 2]}, index=[9, 4])
    assert Checkpoints(tmp_path).table("0", lambda: table) is table
    again = Checkpoints(tmp_path).table("0", pytest.fail)
    assert again.to_csv() == table.to_csv()


def test_a_piece_that_is_cut_short_is_not_there(tmp_path, monkeypatch):
    def full_disk(file, values):
        file.write(b"half")
        raise OSError

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError):
        Checkpoints(tmp_path).save_array("tile", np.ones(3))
    assert not list(tmp_path.iterdir())


def test_two_runs_cannot_share_a_folder(tmp_path):
    with WorkFolder(tmp_path), pytest.raises(InputError, match="Another xeddy run"), WorkFolder(tmp_path):
        pass
    with WorkFolder(tmp_path) as work:
        assert not work.holds_other_files()


def test_work_with_no_record_belongs_to_no_run(tmp_path):
    work = WorkFolder(tmp_path)
    assert not work.belongs_to_another_run("a")
    work.checkpoints.save_array("tile", np.ones(3))
    assert work.belongs_to_another_run("a")
    work.begin("a", keep_work=True)
    assert (work.belongs_to_another_run("a"), work.belongs_to_another_run("b")) == (False, True)
    work.begin("b", keep_work=False)
    assert not work.holds_work()
