"""`map_sea_level`, which turns along-track altimetry into a posterior. The method is in `altimetry/`."""

from collections.abc import Sequence
from typing import Any, Literal

from xeddy.core import provenance, times, units
from xeddy.core.kinds import Kind
from xeddy.estimation.altimetry.backend import SeaLevelBackend
from xeddy.estimation.altimetry.domain import choose_area, open_for_map
from xeddy.estimation.altimetry.preparation import fit_model
from xeddy.estimation.altimetry.settings import Surface, split_options
from xeddy.estimation.posterior import Posterior
from xeddy.io.along_track.reader import as_frame
from xeddy.io.along_track.sources import AlongTrackInput
from xeddy.io.notes import Notes


def map_sea_level(
    tracks: AlongTrackInput,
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
    """Map sea level from along-track satellite data, with its uncertainty.

    The heights are averaged along each pass, and their covariance is fitted by marginal likelihood. That much is done
    by this call. The map itself is kriged lazily, in overlapping tiles, when a result of the posterior is computed.

    Parameters
    ----------
    tracks : xarray.Dataset, pandas.DataFrame, path or list of paths
        What `open_along_track` returns, or anything that it reads with no overrides. Files are cut to the
        surroundings of the map as they are read, so they may be global.
    region : sequence of 4 floats, optional
        The map's (west, east, south, north) in degrees. It may cross the date line. By default it holds all the data.
        Observations up to 300 km outside it are used too.
    start, end : str, datetime.date or numpy.datetime64, optional
        The map's first time, and the latest that it may have, in UTC. An `end` such as "2021-03-15" or "2021-03"
        includes that whole day or month. By default they are the first and the last day of the data. Observations up
        to 45 days before and after are used too.
    step : str, timedelta or float, default "1 day"
        The time between maps. A number is in seconds.
    resolution : float or str, default 0.125
        The size of a cell: in degrees, as in 0.25 or "1/8", or a length such as "10 km".
    mdt : path or xarray.DataArray, optional
        The mean dynamic topography, on any grid of longitude and latitude. Without it, a map of `sla` is an anomaly,
        which lacks standing eddies.
    mask : path, xarray.DataArray or False, optional
        A field that is true on water, or False for no land at all. By default, land is where `mdt` has no value, or
        with no `mdt` that of a coastline which installs with xeddy.
    **covariance : float or str
        Any parameters of the covariance that should not be fitted, as numbers in SI or as text such as "5 cm".

        - `eddy_std` (m), `length_scale` (m) and `time_scale` (s) are the eddies' standard deviation and scales.
        - `roughness` is the shape of their correlation: 1 is a Matern 5/2, near 0 is a Gaussian, and 1.5 is the most.
        - `large_std` (m), `large_length_scale` (m) and `large_time_scale` (s) describe the large scales.
        - `pass_error` (m) and `pass_length_scale` (m) describe the error that is correlated along each pass.
        - `pass_bias` (m) is the standard deviation of each pass's bias.
        - `noise` (m) is the white noise of an average over about 20 km, beyond what neighbouring points show.

    Returns
    -------
    Posterior
        Its `mean()` and `std()` are lazy Datasets on (time, y, x), and its `sample()` is a lazy ensemble on (member,
        time, y, x). Each holds `ssh` in m and the geostrophic `u` and `v` in m/s, which are NaN within 5 degrees of
        the equator. Its `covariance` is a table of the fitted parameters, with a row for each region of a large map.

    Raises
    ------
    InputError
        If an option cannot be read, the region has no water, too few observations lie in it or near its dates, or the
        map would be too large.

    See Also
    --------
    open_along_track : Read along-track files, with overrides.
    cross_validate : Predict each satellite from the others, to check the uncertainty.
    xeddy.accessor.EddyAccessor.perturb : Draw members around a finished map, from its stated error.

    Examples
    --------
    Map six days of three satellites. The height is known to a few centimetres.

    >>> import xeddy
    >>> posterior = xeddy.map_sea_level(xeddy.tutorial.along_track(days=6), resolution=0.25)
    >>> print(f"{float(posterior.std().ssh.mean()):.2f} m")
    0.02 m

    The mean is too smooth between the tracks, so its currents are weaker than those of any member.

    >>> def energy(flow):
    ...     return ((flow.u**2 + flow.v**2) / 2).mean(["time", "y", "x"])
    >>> members = posterior.sample(members=5, seed=0)
    >>> bool((energy(members) > energy(posterior.mean())).all())
    True
    """
    options = {"region": region, "start": start, "end": end, "step": step, "resolution": resolution}
    settings, fixed_parameters = split_options({**options, "mdt": mdt, "mask": mask, **covariance})
    along_track = open_for_map(tracks, settings)
    notes = Notes()
    notes.extend(along_track.attrs.get("understood", "").splitlines())
    table, kind = as_frame(along_track)
    area = choose_area(table, settings, notes)
    model = fit_model(table, kind, area, fixed_parameters, notes)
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
