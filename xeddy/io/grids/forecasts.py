"""`open_forecasts`, the public way to read an archive of forecasts."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.io.files import Paths
from xeddy.io.grids.forecast_archive import read_archive
from xeddy.io.grids.forecast_axes import Start


def open_forecasts(
    paths: Paths | xr.Dataset,
    *,
    start_pattern: str | None = None,
    lagged: bool = True,
    member_pattern: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **overrides: Any,
) -> dict[Start, xr.Dataset]:
    """Open an archive of forecasts as one lazy ensemble for each start.

    A forecast's start is the time from which it was run, and a lead is a time since then. The start is taken from a
    variable such as `forecast_reference_time`, `init` or `first_day_datetime`, or else from the date in each path.
    Leads, such as `forecast_period`, `lead` or `lead_day_index`, become the times at which the fields hold.

    Parameters
    ----------
    paths : str, path, list of them, or xarray.Dataset
        The files, as for `open_ensemble`. One file may hold many starts, and one start may be split among files by
        member, time and variable. A Dataset that is open already will do too.
    start_pattern : str, optional
        A regular expression whose first group holds the start in each path, as in "20240103" or "2024-01-03T06". By
        default it is the date after an R, as in "_R20240103", or else the earliest in the file's name. If the names
        only give the days that the files hold, it is the date of their folder.
    lagged : bool, default True
        Whether starts on one day that run different members are one ensemble. That ensemble has the last of those
        starts, and the times that all its members have.
    member_pattern : str, optional
        A regular expression whose first group names the member in each path, as for `open_ensemble`.
    storage_options : dict, optional
        Options for fsspec, such as ``{"anon": True}``.
    **overrides
        The options of `open_ensemble`, which apply to every start. `start` and `end` keep the times between them, and
        leave out the forecasts that have none. Leads with no units need ``units={"lead": "days"}``.

    Returns
    -------
    dict
        In order of time, from each start to its ensemble on (member, time, y, x), as `open_ensemble` gives it. A start
        is a `pandas.Timestamp`, or one of cftime's dates on a model's calendar.

    Raises
    ------
    InputError
        If no start can be found, if the leads are in unknown units, or if `open_ensemble` would refuse the files of
        one start.

    See Also
    --------
    verify : Score such a dict against a reference, by lead.
    open_ensemble : Open one record through time.

    Examples
    --------
    Here two forecasts of three days are laid out by start and by lead.

    >>> import xarray as xr, xeddy
    >>> heights = xeddy.tutorial.altimetry(days=6, size=24)[["adt"]]
    >>> runs = [heights.isel(time=slice(day, day + 3)).drop_vars("time").rename(time="lead") for day in (0, 3)]
    >>> archive = xr.concat(runs, heights.time[[0, 3]].rename(time="init").rename("init"))
    >>> archive["lead"] = ("lead", [0, 1, 2], {"units": "days"})
    >>> for start, ensemble in xeddy.open_forecasts(archive).items():
    ...     print(start.date(), ensemble.time.dt.day.values.tolist())
    2020-06-01 [1, 2, 3]
    2020-06-04 [4, 5, 6]
    """
    archive = read_archive(
        paths,
        start_pattern=start_pattern,
        lagged=lagged,
        member_pattern=member_pattern,
        storage_options=storage_options,
        **overrides,
    )
    return {start: archive.open(start) for start in archive.starts}
