"""Builds the components of `Covariance`, which make up sea level and its errors, as random fields on knots.

A knot is a fixed place or time that holds one random number (see `knot_weights`). A region is a part of a large map
that has a `Covariance` of its own (see `regions`).
"""

import numpy as np
from scipy import sparse

from xeddy.core.earth import earth_centred
from xeddy.core.streams import Stream
from xeddy.estimation.altimetry.knot_fields import KnotField
from xeddy.estimation.altimetry.knot_weights import NO_LAND, LandShare, space_weights, time_weights
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.observations import AveragedHeights

# These ids keep the components' random numbers apart. Changing one changes what every seed gives.
_EDDIES_ID = (int(Stream.SEA_LEVEL), 0)
_LARGE_SCALES_ID = (int(Stream.SEA_LEVEL), 1)
_PASS_ERROR_ID = (int(Stream.SEA_LEVEL), 2)
_PASS_BIAS_ID = (int(Stream.SEA_LEVEL), 3)
WHITE_NOISE_ID = (int(Stream.SEA_LEVEL), 4)


def region_weights(model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return the (place, region) weights with which the regions' covariances are blended at each place."""
    return model.regions.weights(earth_centred(lon, lat), model.constants.region_blend)


def local_std(model: SeaLevelModel, weights: np.ndarray, *names: str) -> np.ndarray:
    """Return the standard deviation of a sum of components, at places that have these `region_weights`.

    `names` are the components' standard deviations in `Covariance`, such as "pass_error".
    """
    stds = np.array([[getattr(covariance, name) for name in names] for covariance in model.regions.covariances])
    return np.sqrt(weights @ (stds**2).sum(axis=1))


def sea_level_fields(model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray, seconds: np.ndarray) -> list[KnotField]:
    """Return the independent fields whose sum is the sea level anomaly, at these places and these times.

    The eddies' correlation is a sum of Gaussians, and each region that reaches the places has a field for each term of
    that sum. One more field holds the large scales.
    """
    constants = model.constants
    weights = region_weights(model, lon, lat)
    fields = []
    for region in np.flatnonzero(weights.any(axis=0)).tolist():
        covariance = model.regions.covariances[region]
        for gaussian, (share, scale) in enumerate(constants.eddy_gaussians(covariance.roughness)):
            std = covariance.eddy_std * np.sqrt(share * weights[:, region])
            space, space_knots = _scaled_weights(model, lon, lat, std, scale * covariance.length_scale, model.area.land)
            time, time_knots = time_weights(seconds, [scale * covariance.time_scale], [1.0], constants)
            fields.append(KnotField((*_EDDIES_ID, region, gaussian), space, space_knots, time, time_knots))

    std = local_std(model, weights, "large_std")
    space, space_knots = _scaled_weights(model, lon, lat, std, model.regions.large_length_scale, NO_LAND)
    time_scales = [scale * model.regions.large_time_scale for scale in constants.exponential_scales]
    time, time_knots = time_weights(seconds, time_scales, constants.exponential_shares, constants)
    fields.append(KnotField(_LARGE_SCALES_ID, space, space_knots, time, time_knots))
    return fields


def error_fields(model: SeaLevelModel, observations: AveragedHeights) -> list[KnotField]:
    """Return the fields of the passes' error and of their bias, at the observations.

    Each pass has independent errors, so the passes take the place of the knots in time.
    """
    weights = region_weights(model, observations.lon, observations.lat)
    passes = np.unique(observations.passes)
    is_in_pass = (observations.passes[:, None] == passes).astype(np.float32)

    def field(noise_id: tuple[int, ...], std_name: str, length_scale: float) -> KnotField:
        std = local_std(model, weights, std_name)
        space, space_knots = _scaled_weights(model, observations.lon, observations.lat, std, length_scale, NO_LAND)
        return KnotField(noise_id, space, space_knots, time=is_in_pass, time_knots=passes)

    return [
        field(_PASS_ERROR_ID, "pass_error", model.regions.pass_length_scale),
        field(_PASS_BIAS_ID, "pass_bias", model.constants.bias_length_scale),
    ]


def white_variance(model: SeaLevelModel, observations: AveragedHeights) -> np.ndarray:
    """Return the variance of each observation's uncorrelated error, in m2.

    A tiny share of the correlated variance, the jitter, is added so that rounding cannot break the Cholesky factor.
    """
    weights = region_weights(model, observations.lon, observations.lat)
    noise_std = local_std(model, weights, "noise")
    correlated_std = local_std(model, weights, "eddy_std", "large_std", "pass_error", "pass_bias")
    return noise_std**2 + observations.scatter**2 + model.constants.jitter * correlated_std**2


def _scaled_weights(
    model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray, std: np.ndarray, length_scale: float, land: LandShare
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the (place, knot) weights of a field with the standard deviation `std` at each place, and their knots.

    A place where `std` is 0 gets no weights, and costs nothing.
    """
    present = np.flatnonzero(std)
    weights, knots = space_weights(lon[present], lat[present], length_scale, land, model.constants)
    knots_per_place = np.zeros(lon.size, np.int64)
    knots_per_place[present] = np.diff(weights.indptr)
    starts = np.append(0, np.cumsum(knots_per_place))
    values = weights.data * np.repeat(std.astype(np.float32), knots_per_place)
    return sparse.csr_array((values, weights.indices, starts), shape=(lon.size, knots.size)), knots
