"""`xeddy.verify`, which gives Python what the command `xeddy verify` does."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xeddy.core.units import Length
from xeddy.detection.methods import Method
from xeddy.errors import InputError
from xeddy.io.paths import local_path
from xeddy.runs.calls import describe_call
from xeddy.runs.cluster import ClusterOptions
from xeddy.runs.verifying import VerifyRequest, verify_in_memory, verify_into
from xeddy.verification.opening import Side
from xeddy.verification.verification import VerifyOptions


def verify(
    forecast: Side | Mapping[Any, Side],
    reference: Side,
    *,
    method: Method | None = None,
    radius: Length = "50 km",
    by: str | None = None,
    smooth: Length | None = None,
    output: str | os.PathLike[str] | None = None,
    pairs: bool = True,
    overwrite: bool = False,
    resume: bool = False,
) -> xr.Dataset:
    """Score the eddies of a model or a forecast against those of a reference.

    The eddies are paired as in `match`. A pair is a hit, a lone eddy of the reference is a miss, and a lone eddy of the
    forecast is a false alarm. Only the places and times that both cover count. The forecasts are gone through one at a
    time, so memory does not grow with their number. A `dask.distributed.Client` that is open does the work.

    Parameters
    ----------
    forecast : xarray.Dataset, paths, or dict of them
        Fields, or a catalog of their eddies. A dict from each start to its forecast, as `open_forecasts` gives, is
        scored by lead, and so are the paths of such an archive.
    reference : xarray.Dataset, pandas.DataFrame or paths
        Fields on any grid, a catalog, a consensus, an atlas, or a table as `match` describes it. If it has members, the
        forecast is judged only by what they are sure of; see the notes.
    method : str, Criterion or callable, optional
        The criterion for whichever sides are fields, as in `ds.eddy.identify`. By default it is the one that made the
        other side's catalog, "ssh_contour" against an atlas, and otherwise "okubo_weiss".
    radius : float or str, default "50 km"
        How near two cores must be to count as one eddy, in metres or as text.
    by : {"radius", "amplitude"}, optional
        Split the scores of the pairs by size. Hits and misses go by the size of the reference's eddy, and `far` by that
        of the forecast's.
    smooth : float or str, optional
        Score the members once more, as the source "smoothed", without the waves that are shorter than this length. That
        is fairer to a model that resolves more than the reference does.
    output : path, optional
        A folder in which to write `scores.csv`, `pairs.csv` and `report.html`, as `xeddy verify` does.
    pairs : bool, default True
        With `output`, whether to write `pairs.csv`. It has a row for every eddy of every member at every time.
    overwrite : bool, default False
        With `output`, replace the products of an earlier run.
    resume : bool, default False
        With `output`, go on from where an interrupted run stopped.

    Returns
    -------
    xarray.Dataset
        The scores, in memory. The dim `source` holds "members", each scored on its own and then pooled, and
        "consensus", the eddies that half of them have within `radius`. Fields add "mean", the eddies of the members'
        mean field. Forecasts with starts add "persistence", the reference's own eddies at the start, and the dim `lead`
        in days. `by` adds a dim of its name, whose coordinate is the lower edge of each class.

        - `pod`: the probability of detection, hits / (hits + misses).
        - `far`: the false alarm ratio, false alarms / (hits + false alarms).
        - `csi`: the critical success index, hits / (hits + misses + false alarms).
        - `frequency_bias`: the forecast's eddies over the reference's.
        - `position_error`: the mean distance between the cores of a hit, in metres.
        - `brier_skill` and `calibrated_brier_skill`: as in `score`, for the probability of a core within `radius`. The
          first is the fair form, which does not change with the number of members.
        - `<name>_q05` and `<name>_q95`: the ends of each of those scores' 90% interval.
        - `hits`, `misses` and `false_alarms`: the counts, summed over the members and the times.
        - `forecast_probability`, `observed_frequency`, `cases` (bin) and `base_rate`: the members' reliability curve
          over all leads, for `scores.eddy.plot.reliability()`.
        - `scored_share`: the share of the common water at which the reference is sure whether a core is near.
        - `reference_pod` and `reference_far`, if the reference has members: what those score against it themselves.
          A perfect model would do no better.

    Raises
    ------
    InputError
        If the sides have no time or no place in common, or if a start does not fit the times of its forecast.

    See Also
    --------
    match : The pairs themselves.
    open_forecasts : Read an archive as a dict by start.
    score : Score the sizes and lifetimes of eddies too, against one true flow on the same grid.

    Notes
    -----
    Of a reference with members, only an eddy that 80% of them have can be hit or missed. A lone eddy of the forecast is
    no false alarm if over 20% of them have another core near it, or if it lies in water where they agree on nothing.
    The frequency bias counts all the eddies of both sides, except in such water.

    An interval comes from the jackknife. It leaves out in turn whole starts or blocks of days, and then patches of the
    area, and is the wider of the two. It is NaN if there are fewer than three of both.

    References
    ----------
    Ferro (2014), doi:10.1002/qj.2270, for the fair Brier score.

    Examples
    --------
    One member of the tutorial's ensemble is the truth. The eddies on which the others agree are seldom false.

    >>> import xeddy
    >>> ds = xeddy.tutorial.ensemble(days=5)
    >>> scores = xeddy.verify(ds.isel(member=slice(1, None)), ds.isel(member=0), radius="10 km")
    >>> scores.far.round(2).to_series().to_dict()
    {'members': 0.29, 'consensus': 0.16, 'mean': 0.18}
    """
    options = VerifyOptions(method, radius, by, smooth)
    request = VerifyRequest(forecast, reference, options, forecast_overrides={}, reference_overrides={})
    if output is None:
        if overwrite or resume:
            raise InputError("overwrite= and resume= apply to a folder of results. Give it as output=, or drop them.")
        return verify_in_memory(request)
    keywords = {name: value for name, value in options._asdict().items() if value is not None}
    return verify_into(
        local_path(output),
        request,
        keeps_pairs=pairs,
        overwrite=overwrite,
        resume=resume,
        cluster=ClusterOptions(),
        command=describe_call("verify", [forecast, reference], keywords | {"output": output}),
    )
