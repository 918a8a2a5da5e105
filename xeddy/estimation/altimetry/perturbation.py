"""An ensemble around one height field, from its stated error."""

from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, flow, provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, listing, logger, whole_number
from xeddy.estimation.altimetry import error_scales
from xeddy.estimation.altimetry.noise import correlated_noise, varying_noise

# What products call the error, where it is not "err"
_ERROR_NAMES = ("err_sla", "err_adt", "sla_err", "adt_err", "SLA_ERR", "ssh_err", "err_ssh")


class _Draw(NamedTuple):
    seed: int
    length_scale: float | None  # None to derive it from each frame
    time_scale: float
    error_scale: float


def perturb(
    ensemble: xr.Dataset,
    *,
    error: units.Length = "err",
    members: int = 50,
    length_scale: units.Length | None = None,
    time_scale: units.Duration | None = None,
    seed: int | None = None,
    may_read: bool = False,
) -> xr.Dataset:
    """`members` heights drawn around a standard ensemble's one `ssh`, with their geostrophic velocities.

    With `may_read`, the first frame is read now, to tell and record the length scale that it gives.
    """
    members = whole_number(members, "members", minimum=1)
    if ensemble.sizes["member"] > 1:
        raise InputError(
            f"perturb draws members around one field, and this has {ensemble.sizes['member']} already. "
            "Use them as they are, or choose one, as in ds.isel(member=0)."
        )
    height = flow.height_of(ensemble).data
    if isinstance(error, str) and error == "err" and error not in ensemble:
        error = next((name for name in _ERROR_NAMES if name in ensemble), error)
    spread, error_scale = _error_field(ensemble, error)
    grid = Grid.from_dataset(ensemble)
    draw = _Draw(
        provenance.resolve_seed(seed),
        None if length_scale is None else units.metres(length_scale, "length_scale", cell=grid.cell_size),
        error_scales.TIME_SCALE
        if time_scale is None
        else units.seconds(time_scale, "time_scale", step=times.usual_step(ensemble["time"])),
        error_scale,
    )
    _ = grid.coriolis  # A missing latitude is reported now, not at compute time.
    recorded, length = _describe_length(draw.length_scale, height[0, 0] if may_read else None, grid)
    assumption = (
        f"Assuming that height errors decorrelate over {length} and "
        f"{draw.time_scale / units.DAY:g} days (length_scale, time_scale)."
    )
    logger.warning(assumption)

    steps = height.chunksize[1]
    sizes = max(1, min(members, blocks.frames_per_chunk(grid.x.size * grid.y.size) // steps)), steps
    labels = da.arange(members, chunks=sizes[0])[:, None, None, None]
    clock = da.from_array(times.in_seconds(ensemble["time"])[None, :, None, None], (1, steps, 1, 1))
    template = blocks.broadcast_frames(height, (members, height.shape[1]), sizes)
    arrays = [template, blocks.chunk_variable(spread, blocks.DIMS, sizes), labels, clock]
    ssh = blocks.field_from(
        blocks.apply_per_block(_perturb_block, arrays, blocks.share(grid), blocks.share(draw)), 0, height.dtype
    )
    u, v = flow.velocity(ssh, grid, geostrophic=True)
    ssh = blocks.as_result(ssh)

    variables = {name: (blocks.DIMS, data, ensemble[name].attrs) for name, data in (("u", u), ("v", v), ("ssh", ssh))}
    understood = "\n".join(
        [
            ensemble.attrs.get("understood", ""),
            f"Drew {members} members around the height, with geostrophic velocities.",
            assumption,
        ]
    )
    attrs = provenance.attributes(
        ensemble.attrs,
        Kind.ENSEMBLE,
        understood=understood.strip(),
        error=error,
        members=members,
        length_scale=recorded,
        time_scale=draw.time_scale,
        seed=draw.seed,
    )
    return xr.Dataset(variables, {**ensemble.coords.variables, "member": np.arange(members)}, attrs)


def _describe_length(given: float | None, frame: da.Array | None, grid: Grid) -> tuple[float | str, str]:
    """For the attribute, and for people."""
    if given is not None:
        return given, f"{given / 1e3:g} km"
    if frame is None:
        return "derived from the map", "a length that each map gives"
    lengths = error_scales.derive_length(frame.compute(scheduler="synchronous"), grid)
    ends = dict.fromkeys(f"{value / 1e3:.0f}" for value in (lengths.min(), lengths.max()))
    return float(np.median(lengths)), f"a length that each map gives ({' to '.join(ends)} km in the first)"


def _error_field(ensemble: xr.Dataset, error: units.Length) -> tuple[xr.Variable, float]:
    """The error's standard deviation, and the factor that takes it to metres."""
    if not isinstance(error, str) or (error not in ensemble and error.lstrip("-. ")[:1].isdigit()):
        return xr.Variable((), units.amplitude(error, "m", "error")), 1.0
    if error not in ensemble.data_vars:
        others = [name for name in ensemble.data_vars if name not in flow.FIELD_ATTRIBUTES]
        raise InputError(
            f'There is no variable for error="{error}"; beside the flow there is {listing(others)}. '
            'Name the height\'s error, or give one value for everywhere, as in error="2 cm".'
        )
    stated = units.declared(ensemble[error].attrs)
    scale = units.factor(stated, "m") if stated else None
    if scale is None:
        found = f"the units '{stated}'" if stated else "no units"
        raise InputError(
            f"'{error}' has {found}, and must be a standard deviation of height. "
            f'State its units, as in ds.eddy.standardize(units={{"{error}": "m"}}).'
        )
    return ensemble[error].variable, scale


def _perturb_block(
    height: np.ndarray, error: np.ndarray, members: np.ndarray, seconds: np.ndarray, grid: Grid, draw: _Draw
) -> tuple[np.ndarray]:
    if (error < 0).any():
        raise InputError("The error has negative values, so it is no standard deviation. Check error=.")
    result = np.empty(height.shape, height.dtype)
    spread = (error[0] * draw.error_scale).astype(height.dtype)
    if draw.length_scale is None:
        lengths = [error_scales.derive_length(frame, grid) for frame in height[0]]
        noise_of = partial(varying_noise, lengths=lengths, longest=error_scales.longest_length(grid))
    else:
        noise_of = partial(correlated_noise, length_scale=draw.length_scale)
    for frames, member in zip(result, members.ravel().tolist()):
        noise = noise_of(draw.seed, member, seconds.ravel(), grid, time_scale=draw.time_scale)
        np.add(height[0], spread * noise, out=frames)
    return (result,)
