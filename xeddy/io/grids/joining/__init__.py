"""Stage 2, the joined Dataset: joins files that are split by member, time and variable, without reading them."""

import xarray as xr
from dask.base import tokenize

from xeddy.io.grids.joining.member_files import group_by_member
from xeddy.io.grids.joining.member_variables import join_member_variables
from xeddy.io.grids.joining.merging import merge_members
from xeddy.io.grids.joining.pieces import as_pieces
from xeddy.io.grids.joining.same_grid import with_columns_in_one_order
from xeddy.io.grids.overrides import Overrides
from xeddy.io.grids.records import JoinedDataset, OpenedInput
from xeddy.io.notes import Notes


def join_input(opened: OpenedInput, member_pattern: str | None, overrides: Overrides, notes: Notes) -> JoinedDataset:
    """Join the files into one Dataset, and put members that are separate variables along a member dim."""
    if len(opened.files) == 1:
        ds = opened.files[0].ds
        member_name = overrides.member_name
        time_name = overrides.time
    else:
        notes.append(f"Joined {len(opened.files)} files.")
        pieces = with_columns_in_one_order(as_pieces(opened.files, overrides))
        flow_names = {name for piece in pieces for name in piece.flow_candidates}
        members = group_by_member(pieces, flow_names, member_pattern)
        ds = merge_members(members, flow_names, pieces[0].ds.attrs, notes)
        member_name = None
        time_name = None
    ds = join_member_variables(ds, overrides, notes)
    token = _token(opened.fingerprint, member_pattern, overrides)
    return JoinedDataset(ds, opened.grid_file, member_name, time_name, token)


def _token(fingerprint: str | None, member_pattern: str | None, overrides: Overrides) -> str | None:
    """Return a hash of the files and the options that is the same in every process, or None without a fingerprint.

    `grid=` and an array given as `mask=` are left out. A grid file is in the fingerprint, which is the hash of the
    files, and the values of an object in memory are hashed when they are used, in `assembling/frames.py`.
    """
    if fingerprint is None:
        return None
    options = {name: value for name, value in vars(overrides).items() if name != "grid"}
    if isinstance(overrides.mask, xr.DataArray):
        del options["mask"]
    return tokenize(fingerprint, member_pattern, options)
