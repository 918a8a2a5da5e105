"""`xeddy colocate`: a table of points, with whether each lies in an eddy."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xeddy.cli.options import Options
from xeddy.core.grid import Grid
from xeddy.core.kinds import holds_eddies
from xeddy.errors import InputError
from xeddy.io import files
from xeddy.io.exchange.writing import write_csv
from xeddy.io.paths import Url, is_url, local_path
from xeddy.io.trajectories.reader import SUFFIXES
from xeddy.runs.append_record import options_of_consensus
from xeddy.statistics.colocation import colocate
from xeddy.statistics.interiors import has_outlines
from xeddy.statistics.points_in_eddies import COLOCATION_COLUMNS

# The decimals written of each added column: two probabilities, a distance in metres and one in radii, and then the
# eddy's id, its age in days, and three lengths in metres.
_DECIMALS = (6, 6, 1, 4, 0, 4, 1, 1, 1)
# The user's own numbers are written back with all the digits that they can have.
_DIGITS = 15


def colocate_files(catalog: str, points: Sequence[str], options: Options, output: Path, *, overwrite: bool) -> None:
    """Write the table of the points in the files `points`, with the added columns, and say what it holds."""
    paths = files.expand(points, SUFFIXES)
    target = _checked_target(output, inputs=[catalog, *paths], overwrite=overwrite)
    store = str(files.store_in_output(catalog, ["catalog.zarr"]))
    eddies = _open_catalog(store)
    # With the run's own options, the ids are those of its tables and its report.
    agreement = {} if is_url(store) else options_of_consensus(local_path(store))
    table = colocate(eddies, paths, as_text=True, **agreement | options)
    # They come last, under other names where the user's table has these already.
    added = table.columns[-len(COLOCATION_COLUMNS) :]
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".xeddy-") as aside:
        unfinished = Path(aside, target.name)
        write_csv(table.round(dict(zip(added, _DECIMALS))), unfinished, digits=_DIGITS)
        unfinished.replace(target)
    p_cyclone = table[added[0]]
    p_anticyclone = table[added[1]]
    print(
        f"Of {len(table)} points, {(p_cyclone > 0.5).sum()} are probably in a cyclone and "
        f"{(p_anticyclone > 0.5).sum()} in an anticyclone. {p_cyclone.isna().sum()} have no answer: they lie outside "
        f"the record or the grid, are on land, or could not be read.\n{_meaning_of_inside(eddies)}\nWrote {target}"
    )


def _meaning_of_inside(catalog: xr.Dataset) -> str:
    if has_outlines(catalog, Grid.from_dataset(catalog)):
        return "Inside means inside an eddy's outline."
    return "Inside means inside a circle of the eddy's area. To use its true shape, run identify with --outlines."


def _checked_target(output: Path, inputs: Sequence[str], *, overwrite: bool) -> Path:
    """Return the file to write for this --output, which may be a folder."""
    if output.is_dir() or not output.suffix:
        output = output / "colocated.csv"
    if output.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f"The result is a CSV table, so '{output}' would mislead. Give an --output that ends in .csv.")
    if any(output.resolve() == Path(path).resolve() for path in inputs):
        raise InputError(f"Writing to '{output}' would replace an input. Choose another --output.")
    if output.exists() and not overwrite:
        raise InputError(f"'{output}' already exists. Pass --overwrite, or choose another --output.")
    return output


def _open_catalog(path: str) -> xr.Dataset:
    """Open a catalog's file or store."""
    matches = files.expand(path, (".nc", ".zarr"))
    if len(matches) == 1 and files.is_self_describing(matches[0]):
        catalog = files.open_file(matches[0], decode_times=True)
        if holds_eddies(catalog):
            return catalog
    raise InputError(f"'{Url.of(path)}' is no catalog. Give the output of `xeddy identify` first, and then the points.")
