"""Buoys' tables, understood and checked, against only parsing them."""

import pandas as pd

import xeddy
from benchmarks.measure import Result, real_data, times_in_turns


def run() -> list[Result]:
    folder = real_data() / "buoys" / "iabp"
    parsing, ours = times_in_turns(
        lambda: [pd.read_csv(path) for path in folder.iterdir()], lambda: xeddy.open_trajectories(folder), turns=21
    )
    detail = f"{ours * 1e3:.0f} ms against {parsing * 1e3:.1f} ms"
    return [Result("reading the IABP's buoys, time over pandas.read_csv", ours / parsing, "<= 10", detail)]
