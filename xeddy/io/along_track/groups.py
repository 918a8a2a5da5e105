"""Finds the heights in a file that keeps its variables in NetCDF groups, as the agencies' level 2 files do.

Jason-3, Sentinel-6 and SWOT's nadir altimeter have the time and the place of each second in the group `data_01`, the
height in `data_01/ku`, and the same for 20 points a second in `data_20`. SWOT's unsmoothed swath has a group for
each half, `left` and `right`.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import Any

import xarray as xr

from xeddy.errors import InputError, quote_names
from xeddy.io import files, urls
from xeddy.io.along_track.datasets import coordinate_candidates, height_candidates
from xeddy.io.along_track.product import AlongTrackOptions
from xeddy.io.paths import Url, is_url

_ONE_SECOND_KU_BAND = "/data_01/ku"
_HALVES_OF_A_SWATH = ["/left", "/right"]
_UNDECODED: dict[str, Any] = {"cache": False, "decode_times": False, "decode_timedelta": False}


@contextmanager
def open_tracks(path: str, options: AlongTrackOptions) -> Iterator[list[xr.Dataset]]:
    """Open a file, and give the Datasets that hold its heights: the whole file, or else the right groups of it."""
    with files.open_file(path) as root:
        has_place = coordinate_candidates(root, "lon", options.named_columns)
        if has_place and height_candidates(root, options.height):
            yield [root]
            return
        with _open_groups(path) as groups:
            if len(groups) <= 1 or (has_place and not _groups_with_heights(groups, options.height)):
                yield [root]
            else:
                yield [_with_ancestors(groups, name) for name in _choose_groups(groups, path, options.height)]


@contextmanager
def _open_groups(path: str) -> Iterator[dict[str, xr.Dataset]]:
    """Open every group of a file or store, by its path, without reading data. A format with no groups gives none."""
    url = Url.of(path)
    with ExitStack() as stack:
        with urls.reaching(url):
            filesystem, inner_path = urls.locate(url)
            if files.is_zarr(url):
                address, storage_options = urls.store_arguments(url)
                how: dict[str, Any] = {"engine": "zarr", "storage_options": storage_options, "consolidated": False}
                groups = xr.open_groups(address, **how, **_UNDECODED)
            elif not files.is_hdf5(url):
                groups = {}
            elif is_url(url):
                file = stack.enter_context(filesystem.open(inner_path, "rb"))
                groups = xr.open_groups(file, engine="h5netcdf", **_UNDECODED)
            else:
                groups = xr.open_groups(inner_path, engine="netcdf4", **_UNDECODED)
        for group in groups.values():
            stack.callback(group.close)
        yield groups


def _groups_with_heights(groups: Mapping[str, xr.Dataset], chosen: str | None) -> list[str]:
    """Return the paths of the groups that hold a height. The user's `chosen` height may begin with its group."""
    named_group = (chosen or "").rpartition("/")[0].strip("/")
    return [
        name
        for name, group in groups.items()
        if height_candidates(group, chosen) and named_group in ("", name.strip("/"))
    ]


def _choose_groups(groups: Mapping[str, xr.Dataset], path: str, chosen: str | None) -> list[str]:
    """Return the paths of the groups to read, and refuse a file in which that is in doubt."""
    candidates = _groups_with_heights(groups, chosen)
    if len(candidates) == 1 or sorted(candidates) == _HALVES_OF_A_SWATH:
        return candidates
    if _ONE_SECOND_KU_BAND in candidates:
        return [_ONE_SECOND_KU_BAND]
    if candidates:
        fault = f"has heights in the groups {quote_names(candidates)}"
        example = f"{candidates[0]}/{height_candidates(groups[candidates[0]], chosen)[0]}"
    else:
        wanted = "known height" if chosen is None else f"'{chosen}'"
        fault = f"has no {wanted} in its groups {quote_names(groups)}"
        example = f"{list(groups)[-1]}/..."
    raise InputError(f"'{path}' {fault}. Name one with its group, as in sla=\"{example.lstrip('/')}\".")


def _with_ancestors(groups: Mapping[str, xr.Dataset], name: str) -> xr.Dataset:
    """Return a group with the variables and the attributes that it inherits. Its own come first, as NetCDF has it."""
    variables = {}
    attrs: dict[Any, Any] = {}
    sizes: dict[Hashable, int] = {}
    for ancestor in (name, *map(str, PurePosixPath(name).parents)):
        group = groups[ancestor]
        attrs = group.attrs | attrs
        for variable_name, variable in group.variables.items():
            # A group may define a dim of its own under the name of an ancestor's.
            fits = all(sizes.get(dim, size) == size for dim, size in variable.sizes.items())
            if fits and variable_name not in variables:
                variables[variable_name] = variable
        sizes = dict(group.sizes) | sizes
    return xr.Dataset(variables, attrs=attrs)
