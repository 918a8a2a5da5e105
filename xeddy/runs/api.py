"""`xeddy.run`, which gives Python what the command `xeddy identify` does."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xeddy.core.units import Duration, Length
from xeddy.detection.methods import Method
from xeddy.io.files import Paths
from xeddy.io.paths import local_path
from xeddy.runs.append import CATALOG
from xeddy.runs.calls import describe_call
from xeddy.runs.cluster import ClusterOptions
from xeddy.runs.identify import identify_into
from xeddy.runs.identify_options import IdentifyOptions
from xeddy.runs.run_input import RunInput


def run(
    ensemble: xr.Dataset | Paths,
    output: str | os.PathLike[str],
    *,
    method: Method | None = None,
    append: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    perturb: Length | None = None,
    members: int | None = None,
    length_scale: Length | None = None,
    time_scale: Duration | None = None,
    seed: int | None = None,
    max_eddies: int | None = None,
    outlines: bool = False,
    measure: str | Sequence[str] | None = None,
    vertical: bool = False,
    linking: str | None = None,
    min_overlap: float | None = None,
    max_distance: Length | None = None,
    max_gap: int | None = None,
    radius: Length | None = None,
    min_probability: float | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and track the eddies of an ensemble, and write all the results into a folder.

    This is the command `xeddy identify`, with the same options and the same output: `catalog.zarr`,
    `probability.zarr`, `eddies.csv`, `histories.csv` and `report.html`. It suits a long record, since it works in
    batches and saves its work as it goes. The products appear together, once all are complete.

    Parameters
    ----------
    ensemble : xarray.Dataset, path or list of paths
        The fields: any Dataset that `ds.eddy` understands, or the files that `xeddy.open_ensemble` would open.
    output : path
        The folder to write into. It is made if need be, and other files in it are left alone.
    method : str, Criterion or callable, default "okubo_weiss"
        The eddy criterion, as in `ds.eddy.identify`.
    append : bool, default False
        Add later times to the output of an earlier run or command. The result is that of one run over all the times.
        Options that are left out are those of the earlier run. A function or an array among them is not stored, so
        give the same one again.
    resume : bool, default False
        Go on from where an interrupted run stopped. It is refused if the input or an option has changed. After a
        restart of Python, a Dataset is not recognized if it is large and was opened without dask, or if
        `open_ensemble` took it from a remote or very large store. Give the paths of those.
    overwrite : bool, default False
        Replace the products of an earlier run. They stay whole until the new ones are complete.
    perturb : str or float, optional
        Draw members around one field from this error: a variable's name, or a value such as "2 cm". See
        `ds.eddy.perturb`.
    members : int, default 50
        With `perturb`, how many members to draw.
    length_scale : str or float, optional
        With `perturb`, the distance over which errors decorrelate, in metres or as text. By default each map gives it.
    time_scale : str or float, default "7 days"
        With `perturb`, the time over which errors decorrelate, in seconds or as text.
    seed : int, default 0
        With `perturb`, the seed of the random draws.
    max_eddies : int, optional
        Stop if a frame has more eddies than this. By default there is no limit.
    outlines : bool, default False
        Keep each eddy's outline in the catalog.
    measure : str or list of str, optional
        The variables of the input whose values in each eddy are wanted, on the eddies' level. See `ds.eddy.measure`.
    vertical : bool, default False
        Follow each eddy up and down through all the levels of the input. See `ds.eddy.vertical_structure`.
    linking : {"distance", "overlap"}, default "distance"
        How eddies are linked from one time to the next, as in `ds.eddy.track`.
    min_overlap : float, default 0.05
        The least share of their union that outlines must have in common to be linked by overlap.
    max_distance : str or float, optional
        How far a core may move in a day, in metres or as text: 10 km by default, or 40 km when linking by overlap.
    max_gap : int, default 0
        How many steps in a row an eddy may go unseen.
    radius : str or float, optional
        How near the members' cores must lie to count as one eddy, in metres or as text. The default is the larger of
        10 km and 1.5 cells.
    min_probability : float, default 0.5
        The least probability of an eddy in the tables and the report.
    scheduler : str, optional
        The address of a running dask scheduler. A `dask.distributed.Client` that is open is used without this.
    workers : int, optional
        Start a local cluster of this many processes.
    memory_limit : str, optional
        The memory of each of those workers, as "4GB".
    storage_options : dict, optional
        For fsspec, where `ensemble` holds URLs. They are neither stored nor shown in the report.
    **options : dict
        The parameters of a `method` that is given by name, such as `min_amplitude="1 cm"`, and the overrides of
        `xeddy.open_ensemble`, such as `region=`, `start=` or `depth=`.

    Returns
    -------
    xarray.Dataset
        The tracked catalog on (member, time, slot), lazily read from `catalog.zarr`. A later run into the same folder
        replaces that store, so go on with the catalog that the later run returns.

    Raises
    ------
    InputError
        If the folder holds products and neither `overwrite` nor `append` is given, or if an append has other settings,
        another grid or times that are not later. The folder is then as it was.

    See Also
    --------
    xeddy.accessor.EddyAccessor.track : The same catalog, with nothing written.
    xeddy.accessor.EddyAccessor.to_report : The report of a catalog that you already have.

    Notes
    -----
    What the command prints goes to the logger "xeddy.runs", mostly at the level INFO.

    Examples
    --------
    Four days are run, and two more are added. Tracks continue across the join, so the longest lasts five days.

    >>> import tempfile, xeddy
    >>> heights = xeddy.tutorial.altimetry(days=6, size=40)
    >>> folder = tempfile.TemporaryDirectory()
    >>> _ = xeddy.run(heights.isel(time=slice(4)), folder.name, method="ssh_contour", perturb="err", members=5)
    >>> catalog = xeddy.run(heights.isel(time=slice(4, 6)), folder.name, append=True)
    >>> float(catalog.lifetime.max())
    5.0
    >>> folder.cleanup()
    """
    keywords: dict[str, Any] = {
        "method": method,
        "perturb": perturb,
        "members": members,
        "length_scale": length_scale,
        "time_scale": time_scale,
        "seed": seed,
        "max_eddies": max_eddies,
        "outlines": outlines or None,
        "measure": measure,
        "vertical": vertical or None,
        "linking": linking,
        "min_overlap": min_overlap,
        "max_distance": max_distance,
        "max_gap": max_gap,
        "radius": radius,
        "min_probability": min_probability,
    }
    keywords = {name: value for name, value in keywords.items() if value is not None} | options
    given = IdentifyOptions.from_keywords(**keywords)
    folder = local_path(output)
    shown_keywords = keywords | {"append": True} if append else keywords
    identify_into(
        folder,
        RunInput(ensemble, given, storage_options),
        given,
        append=append,
        resume=resume,
        overwrite=overwrite,
        cluster=ClusterOptions(scheduler, workers, memory_limit),
        command=describe_call("run", [ensemble, output], shown_keywords),
    )
    return xr.open_zarr(folder / CATALOG)
