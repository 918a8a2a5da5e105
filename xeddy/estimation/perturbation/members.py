"""Makes a lazy ensemble by adding correlated noise to one map of height or of currents.

A standard ensemble is what `ds.eddy.standardize()` returns. A frame is one (y, x) field, and a block is the frames of
one dask task (see `xeddy.core.blocks`).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, cf, flow, provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.core.scale_checks import length_on_grid
from xeddy.core.source import Draw, MemberGroup, source_of
from xeddy.errors import MOST_MEMBERS, InputError, logger, whole_number
from xeddy.estimation.perturbation import error_scales, versions
from xeddy.estimation.perturbation.current_errors import error_scaling, velocity_errors
from xeddy.estimation.perturbation.noise import noise_with_one_length, noise_with_varying_length
from xeddy.estimation.perturbation.stated_error import DEFAULT_NAME, StatedError, read_stated_error

# The attribute `understood` says this where the user gave no length scale.
_DERIVED_LENGTH = "a length that each map gives"


class _NoiseSettings(NamedTuple):
    """What every task needs in order to draw the noise."""

    seed: int
    length_scale: float | None  # in metres, or None to derive it from each frame
    time_scale: float  # in seconds
    error_to_si: float  # the factor that takes the stated error to m or to m/s


def perturb(
    ensemble: xr.Dataset,
    *,
    error: units.Length = DEFAULT_NAME,
    members: int = 50,
    length_scale: units.Length | None = None,
    time_scale: units.Duration | None = None,
    seed: int | None = None,
    may_read: bool = False,
) -> xr.Dataset:
    """Return a lazy ensemble of `members`, drawn around the only member of a standard ensemble.

    An error of the height gives members with ssh and its geostrophic u and v. An error of the currents gives members
    with u and v. `ds.eddy.perturb` describes the options. With `may_read`, the first frame is read at once, so that the
    length scale that it gives can be told and recorded.
    """
    members = whole_number(members, "members", minimum=1, maximum=MOST_MEMBERS)
    if ensemble.sizes["member"] > 1:
        raise InputError(
            f"perturb draws members around one field, and this has {ensemble.sizes['member']} already. "
            "Use them as they are, or choose one, as in ds.isel(member=0)."
        )
    stated = read_stated_error(ensemble, error)
    if stated.of_currents:
        fields = [ensemble["u"].data, ensemble["v"].data]
        perturbed = "velocity"
        balance = "no divergence added"
    else:
        fields = [flow.height_of(ensemble).data]
        perturbed = "height"
        balance = "geostrophic velocities"
    grid = Grid.from_dataset(ensemble)
    settings = _NoiseSettings(
        seed=provenance.resolve_seed(seed),
        length_scale=None if length_scale is None else length_on_grid(length_scale, "length_scale", grid),
        time_scale=_read_time_scale(time_scale, ensemble["time"]),
        error_to_si=stated.to_si,
    )
    if not stated.of_currents:
        _ = grid.coriolis  # This reports a missing latitude at once, and not when the result is computed.

    recorded_length, length_in_words = _describe_length(settings.length_scale, fields, grid, may_read)
    assumption = (
        f"Assuming that {perturbed} errors decorrelate over {length_in_words} and "
        f"{settings.time_scale / units.DAY:g} days (length_scale, time_scale)."
    )
    logger.warning(assumption)
    summary = f"Drew {members} members around the {perturbed}, from the error '{stated.option}', with {balance}."

    drawn = _draw_lazily(fields, stated, members, times.in_seconds(ensemble["time"]), grid, settings)
    variables = {name: (blocks.DIMS, data, ensemble[name].attrs) for name, data in drawn.items()}
    coords = {**ensemble.coords.variables, "member": np.arange(members)}
    attrs = provenance.attributes(
        ensemble.attrs,
        Kind.ENSEMBLE,
        understood="\n".join([ensemble.attrs.get("understood", ""), summary, assumption]).strip(),
        error=stated.option,
        members=members,
        length_scale=recorded_length,
        time_scale=settings.time_scale,
        seed=settings.seed,
        **{versions.VERSION_ATTRIBUTE: versions.VERSION},
    )
    draw = Draw(attrs["error"], settings.seed, settings.time_scale, settings.length_scale)
    source = source_of(ensemble.attrs)._replace(groups=(MemberGroup(draw),))
    if not stated.of_currents:
        source = source._replace(currents=source.height)
    attrs |= source.as_attribute()
    drawn_ensemble = cf.with_cf_metadata(xr.Dataset(variables, coords, attrs))
    # The encoding lists the files behind the field, which a run checks before it resumes.
    drawn_ensemble.encoding = dict(ensemble.encoding)
    return drawn_ensemble


def _read_time_scale(time_scale: units.Duration | None, time: xr.DataArray) -> float:
    """Return the option `time_scale` in seconds, or its default."""
    if time_scale is None:
        return error_scales.TIME_SCALE
    return units.seconds(time_scale, "time_scale", step=times.usual_step(time))


def _describe_length(
    length_scale: float | None, fields: Sequence[da.Array], grid: Grid, may_read: bool
) -> tuple[float | str, str]:
    """Return the length scale as the attribute records it, and as a phrase for people.

    Where the user gave none, it is derived from the first frame of the `fields`, if that may be read.
    """
    if length_scale is not None:
        return length_scale, f"{length_scale / 1e3:g} km"
    if not may_read:
        return "derived from the map", _DERIVED_LENGTH
    first_frames = da.compute(*(field[0, 0] for field in fields), scheduler="synchronous")
    lengths = _derive_length(first_frames, grid)
    shortest = f"{lengths.min() / 1e3:.0f}"
    longest = f"{lengths.max() / 1e3:.0f}"
    kilometres = shortest if shortest == longest else f"{shortest} to {longest}"
    return float(np.median(lengths)), f"{_DERIVED_LENGTH} ({kilometres} km in the first)"


def _derive_length(frames: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    """Return the error's length scale at one time, from `frames` that are either [height] or [u, v]."""
    if len(frames) == 1:
        return error_scales.derive_length_of_height(frames[0], grid)
    u, v = frames
    return error_scales.derive_length_of_currents(u, v, grid)


def _draw_lazily(
    fields: Sequence[da.Array],
    stated: StatedError,
    members: int,
    seconds: np.ndarray,
    grid: Grid,
    settings: _NoiseSettings,
) -> dict[str, da.Array]:
    """Return the members' (member, time, y, x) variables by name. `fields` is the map's [height] or its [u, v]."""
    times_per_block = fields[0].chunksize[1]
    frames_per_block = blocks.frames_per_chunk(grid.x.size * grid.y.size)
    members_per_block = max(1, min(members, frames_per_block // times_per_block))
    sizes = (members_per_block, times_per_block)

    # The map is repeated for every member, which copies nothing, so that the result gets a block for each.
    arrays = [blocks.broadcast_frames(field, (members, seconds.size), sizes) for field in fields]
    arrays.append(blocks.chunk_variable(stated.std, blocks.DIMS, sizes))
    arrays.append(da.arange(members, chunks=members_per_block)[:, None, None, None])
    arrays.append(da.from_array(seconds[None, :, None, None], (1, times_per_block, 1, 1)))
    constants = (blocks.as_graph_node(grid), blocks.as_graph_node(settings))

    dtype = fields[0].dtype
    if stated.of_currents:
        results = blocks.apply_per_block(_perturb_currents, arrays, *constants)
        return {"u": blocks.field_from_results(results, 0, dtype), "v": blocks.field_from_results(results, 1, dtype)}
    ssh = blocks.field_from_results(blocks.apply_per_block(_perturb_height, arrays, *constants), 0, dtype)
    u, v = flow.velocity(ssh, grid, geostrophic=True)
    return {"u": u, "v": v, "ssh": blocks.with_new_name(ssh)}


def _perturb_height(
    height: np.ndarray,
    error: np.ndarray,
    members: np.ndarray,
    seconds: np.ndarray,
    grid: Grid,
    settings: _NoiseSettings,
) -> tuple[np.ndarray]:
    """Return the members' heights in one block, as the only item of a tuple.

    All arrays broadcast to (member, time, y, x). `height` repeats the map, and `members` holds the members' numbers.
    """
    maps = height[0]
    std = _error_in_si(error, maps, settings)
    lengths = _lengths_by_time([maps], grid, settings)
    drawn = np.empty(height.shape, height.dtype)
    for index, member in enumerate(members.ravel().tolist()):
        noise = _draw_noise(member, seconds.ravel(), lengths, grid, settings)
        np.add(maps, std * noise, out=drawn[index])
    return (drawn,)


def _perturb_currents(
    u: np.ndarray,
    v: np.ndarray,
    error: np.ndarray,
    members: np.ndarray,
    seconds: np.ndarray,
    grid: Grid,
    settings: _NoiseSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the members' u and v in one block. They are NaN where the error is unknown.

    All arrays broadcast to (member, time, y, x). `u` and `v` repeat the map, and `members` holds the members' numbers.
    """
    std = _error_in_si(error, u[0], settings)
    lengths = _lengths_by_time([u[0], v[0]], grid, settings)
    scalings = [error_scaling(std[time], length, grid) for time, length in enumerate(lengths)]
    drawn_u = np.empty(u.shape, u.dtype)
    drawn_v = np.empty(u.shape, u.dtype)
    for index, member in enumerate(members.ravel().tolist()):
        noise = _draw_noise(member, seconds.ravel(), lengths, grid, settings)
        for time, scaling in enumerate(scalings):
            u_error, v_error = velocity_errors(noise[time], scaling, grid)
            drawn_u[index, time] = u[0, time] + u_error
            drawn_v[index, time] = v[0, time] + v_error
    has_no_error = ~np.isfinite(std)
    np.copyto(drawn_u, np.nan, where=has_no_error)
    np.copyto(drawn_v, np.nan, where=has_no_error)
    return drawn_u, drawn_v


def _error_in_si(error: np.ndarray, maps: np.ndarray, settings: _NoiseSettings) -> np.ndarray:
    """Return one block of the stated error in SI, with the shape and the dtype of the (time, y, x) `maps`."""
    if (error < 0).any():
        raise InputError("The error has negative values, so it is no standard deviation. Check error=.")
    return np.broadcast_to((error[0] * settings.error_to_si).astype(maps.dtype), maps.shape)


def _lengths_by_time(fields: Sequence[np.ndarray], grid: Grid, settings: _NoiseSettings) -> list[Any]:
    """Return the error's length scale at each time of the (time, y, x) `fields`, which are [height] or [u, v].

    Each is the user's number, or else an array that is derived from that time's map and broadcasts to (y, x).
    """
    if settings.length_scale is not None:
        return [settings.length_scale] * len(fields[0])
    return [_derive_length(frames, grid) for frames in zip(*fields)]


def _draw_noise(
    member: int, seconds: np.ndarray, lengths: Sequence[np.ndarray], grid: Grid, settings: _NoiseSettings
) -> np.ndarray:
    """Return one member's (time, y, x) noise of unit variance. `lengths` is what `_lengths_by_time` returns."""
    if settings.length_scale is not None:
        return noise_with_one_length(settings.seed, member, seconds, grid, settings.length_scale, settings.time_scale)
    longest = error_scales.longest_length(grid)
    return noise_with_varying_length(settings.seed, member, seconds, grid, lengths, longest, settings.time_scale)
