"""`xeddy colocate`: a table of points, with whether each lies in an eddy."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xeddy.cli.options import Options
from xeddy.core.kinds import holds_eddies
from xeddy.errors import InputError
from xeddy.io import files
from xeddy.io.exchange.writing import write_csv
from xeddy.io.trajectories.reader import SUFFIXES
from xeddy.statistics.colocation import COLUMNS, colocate


def colocate_files(catalog: str, points: Sequence[str], options: Options, output: Path, *, overwrite: bool) -> None:
    paths = files.expand(points, SUFFIXES)
    if output.is_dir() or not output.suffix:
        output = output / "colocated.csv"
    if output.suffix.lower() not in (".csv", ".txt"):
        raise InputError(f"The result is a CSV table, so '{output}' would mislead. Give an --output that ends in .csv.")
    if any(output.resolve() == Path(path).resolve() for path in (catalog, *paths)):
        raise InputError(f"Writing to '{output}' would replace an input. Choose another --output.")
    if output.exists() and not overwrite:
        raise InputError(f"'{output}' already exists. Pass --overwrite, or choose another --output.")
    table = colocate(_open_catalog(catalog), paths, as_text=True, **options)
    ours = table.columns[-len(COLUMNS) :]
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=output.parent, prefix=".xeddy-") as aside:
        write_csv(table.round(dict(zip(ours, (6, 6, 1, 4)))), Path(aside, output.name), digits=15)
        Path(aside, output.name).replace(output)
    cyclone, anticyclone = (table[name] for name in ours[:2])
    print(
        f"Of {len(table)} points, {(cyclone > 0.5).sum()} are probably in a cyclone and {(anticyclone > 0.5).sum()} in "
        f"an anticyclone. {cyclone.isna().sum()} have no answer: they lie outside the record or the grid, are on land, "
        f"or could not be read.\nWrote {output}"
    )


def _open_catalog(path: str) -> xr.Dataset:
    store = str(Path(path, "catalog.zarr")) if Path(path, "catalog.zarr").is_dir() else path
    (store, *others) = files.expand(store, (".nc", ".zarr"))
    if not others and files.is_self_describing(store):
        catalog = files.open_file(store, decode_times=True)
        if holds_eddies(catalog):
            return catalog
    raise InputError(f"'{path}' is no catalog. Give the output of `xeddy identify` first, and then the points.")
