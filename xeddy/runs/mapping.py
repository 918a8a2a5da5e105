"""The run of `xeddy map`: from along-track sea level to a posterior and an ensemble."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import pandas as pd
import xarray as xr
from zarr.codecs import BloscCodec

from xeddy.core.kinds import Kind
from xeddy.core.provenance import resolve_seed
from xeddy.errors import MOST_MEMBERS, run_log, whole_number
from xeddy.estimation import validation
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.altimetry.domain import open_for_map
from xeddy.estimation.altimetry.mosaic import Mosaic
from xeddy.estimation.altimetry.settings import split_options
from xeddy.estimation.backend import describe_spread
from xeddy.estimation.mapping import map_sea_level
from xeddy.estimation.posterior import Posterior
from xeddy.io import files
from xeddy.io.along_track.sources import SUFFIXES
from xeddy.io.checkpoints import Checkpoints, name_run
from xeddy.io.exchange.writing import write_csv, write_zarr
from xeddy.runs.batches import in_batches
from xeddy.runs.cluster import ClusterOptions, computing
from xeddy.runs.output_folder import OutputFolder, is_complete
from xeddy.runs.posterior_products import (
    CROSS_VALIDATION,
    ENSEMBLE,
    POSTERIOR,
    POSTERIOR_PRODUCTS,
    products_to_write,
    write_spread,
)

_TILES_PER_THREAD = 32
_MOST_TIMES_IN_FIGURE = 60
# The figure draws the passes of so many days, after which Jason repeats its ground track.
_DAYS_OF_PASSES = 10


@dataclass(frozen=True)
class MappingRequest:
    """All that a map is made with, beside its files."""

    reading: dict[str, Any]  # the options of `open_along_track`
    options: dict[str, Any]  # the options of `map_sea_level`
    members: int
    seed: int
    cross_validate: bool


def map_into(
    output: Path,
    inputs: Sequence[str],
    request: MappingRequest,
    *,
    overwrite: bool,
    resume: bool,
    cluster: ClusterOptions,
) -> None:
    """Fill the folder `output` with the map of the along-track data in the files `inputs`."""
    paths = files.expand(inputs, SUFFIXES)
    all_paths = list(paths)
    for surface in ("mdt", "mask"):
        if request.options.get(surface):
            all_paths += files.expand(request.options[surface])
    whole_number(request.members, "members", minimum=1, maximum=MOST_MEMBERS)
    resolve_seed(request.seed)
    run_name = name_run([files.fingerprint(path) for path in all_paths], request)
    if resume and is_complete(output, products_to_write(cross_validate=request.cross_validate), run_name):
        return
    folder = OutputFolder(
        output, POSTERIOR_PRODUCTS, overwrite=overwrite, inputs=all_paths, run_name=run_name, resume=resume
    )
    settings, _ = split_options(request.options)
    heights = open_for_map(paths, settings, request.reading)
    satellites = pd.unique(heights["satellite"].values)
    if request.cross_validate:
        validation.check_satellites(satellites)
    run_log.info(f"Read {heights.sizes['obs']:,} heights of {len(satellites)} satellite(s). Fitting")

    with folder, computing(cluster) as threads:
        stored = _fit_once(heights, request, folder.checkpoints).assign_attrs(run=run_name)
        backend = SeaLevelBackend(stored)
        run_log.info(Posterior(stored, backend))
        write_zarr(stored, folder.staged(POSTERIOR))
        _write_ensemble(backend, request, folder, threads)
        _describe_and_draw_spread(backend, folder)
        if request.cross_validate:
            _cross_validate(heights, request, folder)


def _fit_once(heights: xr.Dataset, request: MappingRequest, checkpoints: Checkpoints) -> xr.Dataset:
    """Return the stored form of the posterior. A resumed run keeps its fit, whose rounding the saved tiles share."""
    path = checkpoints.store_path("posterior")
    if not path.exists():
        map_sea_level(heights, **request.options).to_zarr(path)
    return files.open_stored(str(path), (Kind.POSTERIOR,))


def _write_ensemble(backend: SeaLevelBackend, request: MappingRequest, folder: OutputFolder, threads: int) -> None:
    """Draw the members a tile at a time, and store the ensemble that is blended from the tiles."""
    members = backend.member_mosaic(request.members, request.seed).kept_in(folder.checkpoints.subfolder("members"))
    spread_ratio = backend.ratio_mosaic.kept_in(folder.checkpoints.subfolder("spread"))
    ensemble = backend.ensemble(members, spread_ratio, request.seed)
    folder.check_room(ensemble.nbytes, "Lower --members, or map less.")
    _compute_and_save_tiles([members, spread_ratio], threads)
    run_log.info(f"Writing {request.members} members ({ensemble.nbytes / 1e9:.2g} GB)")
    # Zarr's default takes more than twice as long on such fields, and saves only 5%.
    quick_compression = {"compressors": [BloscCodec(cname="lz4", shuffle="shuffle")]}
    write_zarr(ensemble, folder.staged(ENSEMBLE), encoding=dict.fromkeys(ensemble.data_vars, quick_compression))


def _compute_and_save_tiles(mosaics: Sequence[Mosaic], threads: int) -> None:
    pending = [(piece, mosaic) for mosaic in mosaics for piece in mosaic.unsaved_pieces()]
    # The mosaics take turns, since the spread's work holds Python's lock more than that of the members.
    pending.sort(key=lambda pair: pair[0])
    total = sum(len(mosaic.pieces) for mosaic in mosaics)
    for batch in in_batches(pending, total=total, smallest=_TILES_PER_THREAD * threads, label="Mapping", unit="tiles"):
        dask.compute(*(mosaic.saving_task(piece) for piece, mosaic in batch))


def _describe_and_draw_spread(backend: SeaLevelBackend, folder: OutputFolder) -> None:
    with files.open_file(str(folder.staged(ENSEMBLE)), decode_times=True) as written:
        stride = math.ceil(written.sizes["time"] / _MOST_TIMES_IN_FIGURE)
        spread = written.drop_dims("member").isel(time=slice(None, None, stride)).load()
    run_log.info(describe_spread(spread["spread_ratio"]).capitalize())
    fixes = backend.fixes
    middle = spread["time"].values[spread.sizes["time"] // 2]
    is_near_middle = abs(fixes["time"] - middle) <= pd.Timedelta(days=_DAYS_OF_PASSES / 2)
    write_spread(spread, fixes[is_near_middle], folder)


def _cross_validate(heights: xr.Dataset, request: MappingRequest, folder: OutputFolder) -> None:
    """Predict each satellite from the others, write the predictions, and say how good they are."""
    predicted = validation.withhold_satellites(heights, request.options, folder.checkpoints.subfolder("folds"))
    predicted = predicted.dropna(subset="predicted")
    write_csv(predicted, folder.staged(CROSS_VALIDATION))
    for satellite, withheld in [*predicted.groupby("satellite"), ("each in turn", predicted)]:
        skill = validation.height_skill(withheld)
        run_log.info(
            f"Withholding {satellite}: rms error {100 * skill['error']:.2f} cm in {skill['heights']} heights of "
            f"{100 * skill['observed']:.2f} cm; 90% intervals cover {skill['coverage']:.1%}"
        )
