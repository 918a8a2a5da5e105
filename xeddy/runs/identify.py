"""The main run: from an ensemble to a tracked catalog, a probability map, tables and a report."""

import contextlib
import dataclasses
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from dask.base import tokenize

from xeddy.core import flow, times
from xeddy.detection import identification
from xeddy.detection.criteria.okubo_weiss import LEAST_SIGMA, OkuboWeiss, has_pooled_sigma, pooled_sigma
from xeddy.detection.criterion import Criterion
from xeddy.errors import InputError, InputWarning, run_log
from xeddy.io.checkpoints import Checkpoints, name_run
from xeddy.io.grids.description import describe
from xeddy.plot.report.pictures import DetectionInput
from xeddy.runs import measuring, saved_eddies
from xeddy.runs.append import EarlierOutput
from xeddy.runs.append_checks import check_appendable, check_same_method
from xeddy.runs.cluster import ClusterOptions, computing
from xeddy.runs.identify_options import IdentifyOptions
from xeddy.runs.output_folder import OutputFolder, is_complete
from xeddy.runs.products import PRODUCTS, Origin, write_products
from xeddy.runs.run_input import OpenedRun, RunInput
from xeddy.statistics.consensus import consensus
from xeddy.tracking.joining import concat
from xeddy.tracking.tracks import track, without_tracks


def identify_into(
    output: Path,
    source: RunInput,
    given: IdentifyOptions,
    *,
    append: bool,
    resume: bool,
    overwrite: bool,
    cluster: ClusterOptions,
    command: str,
) -> None:
    """Fill the folder `output` with the eddies of `source`. The report shows `command` as what made it."""
    if append and overwrite:
        raise InputError("--append adds to the earlier output, and --overwrite replaces it. Drop one.")
    run_name = name_run(source.fingerprints(), tokenize(vars(given)), given.to_stored(), append)
    if resume and is_complete(output, PRODUCTS, run_name):
        return
    folder = OutputFolder(
        output, PRODUCTS, overwrite=overwrite or append, inputs=source.paths, run_name=run_name, resume=resume
    )
    with contextlib.ExitStack() as stack:
        if append:
            # The earlier output is read under the folder's lock, so that no other run changes it meanwhile.
            stack.enter_context(folder)
            earlier = EarlierOutput(folder.path)
            opened = _open_later_times(source, given, earlier)
        else:
            # Bad input is refused before the folder is entered, which would clear an unfinished run's checkpoints.
            earlier = None
            opened = _open_and_check(source, given)
            if opened.options.method is None and flow.has_height(opened.ensemble):
                run_log.info(
                    "Using Okubo-Weiss, the default. On height data, --method ssh_contour is what eddy atlases use."
                )
            stack.enter_context(folder)
        threads = stack.enter_context(computing(cluster))

        options = opened.options
        catalog, detection_input = _find_eddies(opened, folder.checkpoints, threads)
        run_log.info("Tracking")
        if earlier is not None:
            catalog = concat([without_tracks(earlier.catalog), catalog], "time")
        tracks = track(catalog.assign_attrs(run=run_name), **options.tracking)
        write_products(
            tracks, Origin(detection_input, command, options.agreement, options.to_stored(), earlier), folder
        )


def _open_and_check(source: RunInput, options: IdentifyOptions, earlier: xr.Dataset | None = None) -> OpenedRun:
    """Open the ensemble, and build every lazy result on one member, so that a bad option fails before the long part."""
    ensemble, options, measurements = source.open(options, earlier)
    ensemble = _with_storable_attributes(ensemble)
    run_log.info("\n".join(describe(ensemble)))
    times.in_seconds(ensemble["time"])  # This refuses times in unknown units.
    one_member = identification.identify(
        ensemble.isel(member=[0]), options.criterion(ensemble), max_eddies=options.max_eddies, vertices=options.vertices
    )
    with warnings.catch_warnings():
        # The run itself gives these warnings later.
        warnings.simplefilter("ignore", InputWarning)
        consensus(track(measuring.measured_catalog(one_member, measurements), **options.tracking), **options.agreement)
    return OpenedRun(ensemble, options, measurements)


def _with_storable_attributes(ensemble: xr.Dataset) -> xr.Dataset:
    """Turn the attributes that a store cannot hold into text, since the catalog inherits those that the user added."""
    storable = str | int | float | np.number | np.ndarray | list | tuple
    return ensemble.assign_attrs(
        {name: str(value) for name, value in ensemble.attrs.items() if not isinstance(value, storable)}
    )


def _open_later_times(source: RunInput, given: IdentifyOptions, earlier: EarlierOutput) -> OpenedRun:
    """Open the ensemble with the earlier run's options where none are given, and check that it continues that run."""
    earlier_options = IdentifyOptions.from_stored(earlier.record.options, given)
    check_same_method(earlier_options, given)
    opened = _open_and_check(source, given.inheriting(earlier_options), earlier.catalog)
    check_appendable(earlier.catalog, earlier_options, *opened)
    return opened


def _find_eddies(opened: OpenedRun, checkpoints: Checkpoints, threads: int) -> tuple[xr.Dataset, DetectionInput]:
    """Find, measure and save every block's eddies. Return their lazy catalog, and what the report draws them on."""
    ensemble, options, measurements = opened
    criterion = options.criterion(ensemble)
    detection_input = DetectionInput(ensemble, _with_sigma_known(criterion, ensemble, checkpoints))
    rows = identification.eddy_rows(ensemble, detection_input.criterion, options.max_eddies, options.vertices)
    rows, additions = measuring.measure_rows(rows, ensemble, measurements)
    of_blocks = checkpoints.subfolder("eddies")
    saved_eddies.find_and_save(rows, of_blocks, threads)
    depth_counts = [addition.depths.size for addition in additions if addition.depths is not None]
    longest_row = max([options.vertices or 0, *depth_counts])
    saved_rows, slots = saved_eddies.read_saved(rows, of_blocks, longest_row)
    catalog = identification.as_catalog(saved_rows, ensemble, criterion, slots, options.vertices)
    return measuring.add_saved(catalog, saved_rows, additions), detection_input


def _with_sigma_known(criterion: Criterion, ensemble: xr.Dataset, checkpoints: Checkpoints) -> Criterion:
    """Replace a pooled sigma by its number, so that neither a batch nor a resumed run computes it again."""
    if not (isinstance(criterion, OkuboWeiss) and has_pooled_sigma(criterion)):
        return criterion
    if "sigma" not in checkpoints.names():
        run_log.info("Reading the input a first time, for the pooled sigma")
        checkpoints.save_array("sigma", np.array([max(float(pooled_sigma(ensemble)), LEAST_SIGMA)]))
    return dataclasses.replace(criterion, sigma=float(checkpoints.load_array("sigma")[0]))
