"""`xeddy map`: satellite tracks to a posterior and an ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr
from zarr.codecs import BloscCodec

from xeddy.cli import checkpoints, products
from xeddy.cli.cluster import computing
from xeddy.cli.options import Options
from xeddy.cli.output import OutputFolder, is_complete, name_run
from xeddy.core import progress
from xeddy.core.kinds import Kind
from xeddy.core.provenance import resolve_seed
from xeddy.errors import MOST_MEMBERS, whole_number
from xeddy.estimation import validation
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.altimetry.mosaic import Mosaic
from xeddy.estimation.backend import describe_spread
from xeddy.estimation.mapping import map_sea_level
from xeddy.estimation.posterior import Posterior
from xeddy.io import files
from xeddy.io.along_track.reader import open_along_track
from xeddy.io.along_track.sources import SUFFIXES
from xeddy.io.exchange.writing import whole_or_nothing, write_csv, write_zarr

_TIMES_IN_FIGURE = 60
# spread.png draws the tracks of so many days, in which Jason repeats its own.
_DAYS_OF_TRACKS = 10


@dataclass(frozen=True)
class Request:
    columns: Options  # of `open_along_track`
    options: Options  # of `map_sea_level`
    members: int
    seed: int
    cross_validate: bool


def map_files(
    inputs: Sequence[str], request: Request, output: Path, *, overwrite: bool, resume: bool, cluster: Options
) -> None:
    paths = files.expand(inputs, SUFFIXES)
    surfaces = [request.options[name] for name in ("mdt", "mask") if request.options.get(name)]
    sources = [*paths, *(files.expand(surfaces) if surfaces else [])]
    whole_number(request.members, "members", minimum=1, maximum=MOST_MEMBERS)
    resolve_seed(request.seed)
    run = name_run(sources, request)
    if resume and is_complete(output, products.OF_ESTIMATION[: 4 if request.cross_validate else 3], run):
        print(f"The run in '{output}' is already complete.")
        return
    folder = OutputFolder(output, products.OF_ESTIMATION, overwrite=overwrite, inputs=sources, run=run, resume=resume)
    tracks = open_along_track(paths, **request.columns)
    satellites = pd.unique(tracks["satellite"].values)
    if request.cross_validate:
        validation.check_satellites(satellites)
    print(f"Read {tracks.sizes['obs']:,} heights of {len(satellites)} satellite(s). Fitting", flush=True)
    with folder, computing(**cluster) as threads:
        stored = _fit_once(tracks, request, folder).assign_attrs(run=run)
        backend = SeaLevelBackend(stored)
        print(Posterior(stored, backend), flush=True)
        write_zarr(stored, folder.staged("posterior.zarr"))
        _write_ensemble(backend, request, folder, threads)
        if request.cross_validate:
            _cross_validate(tracks, request, folder)


def _fit_once(tracks: xr.Dataset, request: Request, folder: OutputFolder) -> xr.Dataset:
    """A resumed run keeps its fit, since another's rounding would not match the finished tiles."""
    path = folder.checkpoints / "posterior.zarr"
    if not path.exists():
        map_sea_level(tracks, **request.options).to_zarr(path)
    return files.open_stored(str(path), (Kind.POSTERIOR,))


def _write_ensemble(backend: SeaLevelBackend, request: Request, folder: OutputFolder, threads: int) -> None:
    members = backend.member_mosaic(request.members, request.seed).kept_in(folder.checkpoints / "members")
    ratio = backend.ratio_mosaic.kept_in(folder.checkpoints / "spread")
    ensemble = backend.ensemble(members, ratio, request.seed)
    folder.check_room(ensemble.nbytes, "Lower --members, or map less.")
    _compute_tiles([members, ratio], threads)
    print(f"Writing {request.members} members ({ensemble.nbytes / 1e9:.2g} GB)", flush=True)
    # Zarr's default takes more than twice as long on such fields, and saves only 5%.
    quick = {"compressors": [BloscCodec(cname="lz4", shuffle="shuffle")]}
    write_zarr(ensemble, folder.staged("ensemble.zarr"), encoding=dict.fromkeys(ensemble.data_vars, quick))

    with files.open_file(str(folder.staged("ensemble.zarr")), decode_times=True) as written:
        stride = -(-written.sizes["time"] // _TIMES_IN_FIGURE)
        shown = written.drop_dims("member").isel(time=slice(None, None, stride)).load()
    print(describe_spread(shown["spread_ratio"]).capitalize())
    fixes, middle = backend.fixes, shown["time"].values[shown.sizes["time"] // 2]
    products.write_spread(shown, fixes[abs(fixes["time"] - middle) <= pd.Timedelta(days=_DAYS_OF_TRACKS / 2)], folder)


def _compute_tiles(mosaics: Sequence[Mosaic], threads: int) -> None:
    # Side by side, since the spread's work holds Python's lock more than that of the members.
    pieces = sorted(((mosaic, piece) for mosaic in mosaics for piece in mosaic.pieces), key=lambda item: item[1])
    pending = [(mosaic, piece) for mosaic, piece in pieces if not mosaic.path(piece).exists()]
    if len(pending) < len(pieces):
        print(f"Resuming: {len(pieces) - len(pending)} of {len(pieces)} tiles are done.")
    size = int(np.clip(len(pending) // 10, 32 * threads, max(checkpoints.MOST_BLOCKS_AT_ONCE, 32 * threads)))
    for start in progress.show(range(0, len(pending), size), "Mapping", always=True):
        dask.compute(*(mosaic.save(piece, _save_tile) for mosaic, piece in pending[start : start + size]))


def _save_tile(values: np.ndarray, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    with whole_or_nothing(path) as file:
        np.save(file, values)


def _cross_validate(tracks: xr.Dataset, request: Request, folder: OutputFolder) -> None:
    heights = validation.cross_validate(tracks, **request.options).dropna(subset="predicted")
    write_csv(heights, folder.staged("cross_validation.csv"))
    for name, own in [*heights.groupby("satellite"), ("each in turn", heights)]:
        skill = validation.height_skill(own)
        print(
            f"Withholding {name}: rms error {100 * skill['error']:.2f} cm in {skill['heights']} heights of "
            f"{100 * skill['observed']:.2f} cm; 90% intervals cover {skill['coverage']:.1%}"
        )
