"""An ensemble around one map of height or of currents, from its stated error."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xeddy.core import blocks, cf, flow, provenance, times, units
from xeddy.core.grid import Grid
from xeddy.core.kinds import Kind
from xeddy.errors import MOST_MEMBERS, InputError, listing, logger, whole_number
from xeddy.estimation.perturbation import error_scales
from xeddy.estimation.perturbation.current_errors import velocity_errors
from xeddy.estimation.perturbation.noise import correlated_noise, varying_noise

# What products call the error, where it is not "err"
_ERROR_NAMES = ("err_sla", "err_adt", "sla_err", "adt_err", "SLA_ERR", "ssh_err", "err_ssh")
# What the attribute `understood` says where no length scale was given
_DERIVED_LENGTH = "a length that each map gives"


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
    """`members` drawn around a standard ensemble's one: heights with their geostrophic flow, or else currents.

    With `may_read`, the first frame is read now, to tell and record the length scale that it gives.
    """
    members = whole_number(members, "members", minimum=1, maximum=MOST_MEMBERS)
    if ensemble.sizes["member"] > 1:
        raise InputError(
            f"perturb draws members around one field, and this has {ensemble.sizes['member']} already. "
            "Use them as they are, or choose one, as in ds.isel(member=0)."
        )
    if isinstance(error, str) and error == "err" and error not in ensemble:
        error = next((name for name in _ERROR_NAMES if name in ensemble), error)
    spread, error_scale, of_currents = _error_field(ensemble, error)
    fields = [ensemble[name].data for name in "uv"] if of_currents else [flow.height_of(ensemble).data]
    what = "velocity" if of_currents else "height"
    grid = Grid.from_dataset(ensemble)
    draw = _Draw(
        provenance.resolve_seed(seed),
        None if length_scale is None else units.metres(length_scale, "length_scale", cell=grid.cell_size),
        error_scales.TIME_SCALE
        if time_scale is None
        else units.seconds(time_scale, "time_scale", step=times.usual_step(ensemble["time"])),
        error_scale,
    )
    if not of_currents:
        _ = grid.coriolis  # A missing latitude is reported now, not at compute time.
    recorded, length = _describe_length(
        draw.length_scale, [field[0, 0] for field in fields] if may_read else None, grid
    )
    assumption = (
        f"Assuming that {what} errors decorrelate over {length} and "
        f"{draw.time_scale / units.DAY:g} days (length_scale, time_scale)."
    )
    logger.warning(assumption)

    first, steps = fields[0], fields[0].chunksize[1]
    sizes = max(1, min(members, blocks.frames_per_chunk(grid.x.size * grid.y.size) // steps)), steps
    labels = da.arange(members, chunks=sizes[0])[:, None, None, None]
    clock = da.from_array(times.in_seconds(ensemble["time"])[None, :, None, None], (1, steps, 1, 1))
    templates = [blocks.broadcast_frames(field, (members, first.shape[1]), sizes) for field in fields]
    arrays = [*templates, blocks.chunk_variable(spread, blocks.DIMS, sizes), labels, clock]
    results = blocks.apply_per_block(_perturb_block, arrays, blocks.share(grid), blocks.share(draw))
    drawn = {
        name: blocks.field_from(results, index, first.dtype)
        for index, name in enumerate("uv" if of_currents else ["ssh"])
    }
    if not of_currents:
        drawn = dict(zip("uv", flow.velocity(drawn["ssh"], grid, geostrophic=True))) | {
            "ssh": blocks.as_result(drawn["ssh"])
        }

    variables = {name: (blocks.DIMS, data, ensemble[name].attrs) for name, data in drawn.items()}
    understood = "\n".join(
        [
            ensemble.attrs.get("understood", ""),
            f"Drew {members} members around the {what}, from the error '{error}', with "
            + ("no divergence added." if of_currents else "geostrophic velocities."),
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
    return cf.described(xr.Dataset(variables, {**ensemble.coords.variables, "member": np.arange(members)}, attrs))


def parameters_of_draw(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the options with which `perturb` drew an ensemble, from its attributes or from those of its catalog.

    The result is empty if `perturb` did not draw it, and has no `length_scale` if that was derived from the maps.
    """
    names = ["error", "members", "seed", "time_scale", "length_scale"]
    if not all(name in attrs for name in names):
        return {}
    if _DERIVED_LENGTH in attrs.get("understood", ""):
        names.remove("length_scale")
    return {name: attrs[name] for name in names}


def _describe_length(given: float | None, frame: list[da.Array] | None, grid: Grid) -> tuple[float | str, str]:
    """For the attribute, and for people."""
    if given is not None:
        return given, f"{given / 1e3:g} km"
    if frame is None:
        return "derived from the map", _DERIVED_LENGTH
    lengths = _derived_length(da.compute(*frame, scheduler="synchronous"), grid)
    ends = dict.fromkeys(f"{value / 1e3:.0f}" for value in (lengths.min(), lengths.max()))
    return float(np.median(lengths)), f"{_DERIVED_LENGTH} ({' to '.join(ends)} km in the first)"


def _derived_length(frame: Sequence[np.ndarray], grid: Grid) -> np.ndarray:
    """From one frame's height, or its u and v."""
    if len(frame) == 1:
        return error_scales.derive_length(frame[0], grid)
    return error_scales.derive_length_of_currents(frame[0], frame[1], grid)


def _error_field(ensemble: xr.Dataset, error: units.Length) -> tuple[xr.Variable, float, bool]:
    """The error's standard deviation, the factor that takes it to SI, and whether it is that of a velocity."""
    if not isinstance(error, str) or (error not in ensemble and error.lstrip("-. ")[:1].isdigit()):
        if "ssh" not in ensemble if units.is_bare(error) else units.converts(error, "m s-1"):
            speed = units.quantity(error, "m s-1", "error", example="5 cm/s", sign="non-negative")
            if units.is_bare(error) and speed >= 1:
                units.doubt_bare(speed, "error", "m/s", "cm/s")
            return xr.Variable((), speed), 1.0, True
        if "ssh" not in ensemble and units.converts(error, "m"):
            raise InputError(
                f'error="{error}" is that of a sea surface height, and only currents were found. Give their error, as '
                'in error="5 cm/s", or name the height with ssh=.'
            )
        return xr.Variable((), units.amplitude(error, "m", "error")), 1.0, False
    if error not in ensemble.data_vars:
        others = [name for name in ensemble.data_vars if name not in flow.FIELD_ATTRIBUTES]
        raise InputError(
            f'There is no variable for error="{error}"; beside the flow there is {listing(others)}. Name the error of '
            'the sea surface height or the velocity, or give one for everywhere, as in error="2 cm" or error="5 cm/s".'
        )
    stated = units.declared(ensemble[error].attrs)
    for target in ("m", "m s-1") if stated else ():
        if scale := units.factor(str(stated), target):
            return ensemble[error].variable, scale, target != "m"
    found = f"the units '{stated}'" if stated else "no units"
    raise InputError(
        f"'{error}' has {found}, and must be a standard deviation of height or of velocity. "
        f'State its units, as in ds.eddy.standardize(units={{"{error}": "m"}}).'
    )


def _perturb_block(*arguments: Any) -> np.ndarray:
    """(field, member, time, y, x), of the height or of u and v."""
    *fields, error, members, seconds, grid, draw = arguments
    if (error < 0).any():
        raise InputError("The error has negative values, so it is no standard deviation. Check error=.")
    frames = list(zip(*(field[0] for field in fields)))
    result = np.empty((len(fields), *fields[0].shape), fields[0].dtype)
    spread = np.broadcast_to((error[0] * draw.error_scale).astype(result.dtype), result.shape[2:])
    if draw.length_scale is None:
        lengths = [_derived_length(frame, grid) for frame in frames]
        noise_of = partial(varying_noise, lengths=lengths, longest=error_scales.longest_length(grid))
    else:
        lengths = [draw.length_scale] * len(frames)
        noise_of = partial(correlated_noise, length_scale=draw.length_scale)
    for index, member in enumerate(members.ravel().tolist()):
        noise = noise_of(draw.seed, member, seconds.ravel(), grid, time_scale=draw.time_scale)
        if len(fields) == 1:
            np.add(fields[0][0], spread * noise, out=result[0, index])
            continue
        for time, frame in enumerate(frames):
            errors = velocity_errors(noise[time], spread[time], lengths[time], grid)
            result[:, index, time] = np.add(frame, errors) + 0 * spread[time]
    return result
