"""From satellite tracks to a posterior."""

from collections.abc import Sequence
from typing import Any, Literal

from xeddy.core import provenance, times, units
from xeddy.core.kinds import Kind
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.altimetry.domain import choose_area
from xeddy.estimation.altimetry.preparation import fit_model
from xeddy.estimation.altimetry.settings import Surface, split_options
from xeddy.estimation.posterior import Posterior
from xeddy.io.along_track.reader import as_frame, open_along_track
from xeddy.io.along_track.sources import Tracks
from xeddy.io.notes import Notes


def map_sea_level(
    tracks: Tracks,
    *,
    region: Sequence[units.Length] | None = None,
    start: times.Date | None = None,
    end: times.Date | None = None,
    step: units.Duration = "1 day",
    resolution: units.Length = 0.125,
    mdt: Surface | None = None,
    mask: Surface | Literal[False] | None = None,
    **covariance: Any,
) -> Posterior:
    """Map sea level from satellite tracks, with its uncertainty.

    The covariance is fitted now. The posterior's `mean`, `std` and `sample` are lazy, and hold `ssh` with its
    geostrophic `u` and `v`.

    Parameters
    ----------
    tracks
        What `open_along_track` returns, or anything that it reads with no overrides.
    region
        (west, east, south, north) in degrees. It may cross the date line. The default holds all tracks.
    start, end, step
        The map's times. Observations before and after them, and just outside the region, are used too.
    resolution
        In degrees, or a length such as "10 km".
    mdt
        The mean dynamic topography: a file or a DataArray, on any grid of longitude and latitude. Without it, a map of
        `sla` is an anomaly.
    mask
        A file or a DataArray that is true on water, or False for no land. Without it, land is where `mdt` has no
        value, or else that of a coastline which installs with xeddy.
    eddy_std, length_scale, time_scale, roughness
        The eddies' standard deviation, scales and shape: a roughness of 1 is a Matern 5/2, and one near 0 a Gaussian.
        Each of these and of the following is fitted unless it is given.
    large_std, large_length_scale, large_time_scale
        Likewise for the large scales.
    pass_error, pass_length_scale, pass_bias, noise
        Each pass's correlated error and its scale, its bias, and the white noise of an average of about 20 km beyond
        what neighbouring points show.

    Examples
    --------
    >>> import xeddy
    >>> posterior = xeddy.map_sea_level(xeddy.tutorial.along_track(days=6), resolution=0.25)
    >>> posterior.sample(members=3, seed=0).ssh.shape
    (3, 6, 24, 24)
    """
    options = {"region": region, "start": start, "end": end, "step": step, "resolution": resolution}
    settings, given = split_options({**options, "mdt": mdt, "mask": mask, **covariance})
    tracks, notes = open_along_track(tracks), Notes()
    notes.extend(tracks.attrs.get("understood", "").splitlines())
    table, kind = as_frame(tracks)
    model = fit_model(table, kind, choose_area(table, settings, notes), given, notes)
    attrs = provenance.attributes(
        None,
        Kind.POSTERIOR,
        understood="\n".join(notes),
        region=region,
        resolution=resolution,
        **model.regions.typical._asdict(),
    )
    stored = model.to_dataset(attrs | {"xeddy_format": provenance.FORMAT_2})
    return Posterior(stored, SeaLevelBackend(stored))
