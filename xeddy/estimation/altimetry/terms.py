"""Sea level and its errors at any places and times, as sums of independent smooth fields."""

import numpy as np
from scipy import sparse

from xeddy.core.grid import earth_centred
from xeddy.core.streams import Stream
from xeddy.estimation.altimetry.covariance import Covariance
from xeddy.estimation.altimetry.knots import NO_LAND, Land, Term, space_weights, time_weights
from xeddy.estimation.altimetry.model import SeaLevelModel
from xeddy.estimation.altimetry.observations import Observations

EDDIES, LARGE_SCALES, PASS_ERROR, PASS_BIAS, WHITE_NOISE = ((int(Stream.SEA_LEVEL), part) for part in range(5))


def region_weights(model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return model.regions.weights(earth_centred(lon, lat), model.constants.region_blend)


def local_std(model: SeaLevelModel, weights: np.ndarray, *names: str) -> np.ndarray:
    """That of the sum of the named parts of `Covariance`, at places with these `region_weights`."""
    variances = np.array(model.regions.covariances)[:, [Covariance._fields.index(name) for name in names]] ** 2
    return np.sqrt(weights @ variances.sum(axis=1))


def _in_space(
    model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray, std: np.ndarray, scale: float, land: Land
) -> tuple[sparse.csr_array, np.ndarray]:
    present = np.flatnonzero(std)
    weights, knots = space_weights(lon[present], lat[present], scale, land, model.constants)
    counts = np.zeros(lon.size + 1, np.int64)
    counts[present + 1] = np.diff(weights.indptr)
    values = weights.data * np.repeat(std.astype(np.float32), counts[1:])
    return sparse.csr_array((values, weights.indices, np.cumsum(counts)), shape=(lon.size, knots.size)), knots


def sea_level_terms(model: SeaLevelModel, lon: np.ndarray, lat: np.ndarray, seconds: np.ndarray) -> list[Term]:
    """The eddies of each region that reaches these places, and the large scales."""
    constants, weights, terms = model.constants, region_weights(model, lon, lat), []
    for region in np.flatnonzero(weights.any(axis=0)).tolist():
        own = model.regions.covariances[region]
        for part, (share, scale) in enumerate(constants.eddy_gaussians(own.roughness)):
            std = own.eddy_std * np.sqrt(share * weights[:, region])
            space = _in_space(model, lon, lat, std, scale * own.length_scale, model.area.land)
            time = time_weights(seconds, [scale * own.time_scale], [1.0], constants)
            terms.append(Term((*EDDIES, region, part), *space, *time))
    shared = model.regions.covariances[0]
    space = _in_space(model, lon, lat, local_std(model, weights, "large_std"), shared.large_length_scale, NO_LAND)
    scales = [scale * shared.large_time_scale for scale in constants.exponential_scales]
    return [*terms, Term(LARGE_SCALES, *space, *time_weights(seconds, scales, constants.exponential_shares, constants))]


def error_terms(model: SeaLevelModel, observations: Observations) -> list[Term]:
    """Each pass has fields of its own, so the passes take the place of the knots in time."""
    lon, lat = observations.lon, observations.lat
    weights, passes = region_weights(model, lon, lat), np.unique(observations.passes)
    in_pass = (observations.passes[:, None] == passes).astype(np.float32)
    parts = (
        (PASS_ERROR, "pass_error", model.regions.covariances[0].pass_length_scale),
        (PASS_BIAS, "pass_bias", model.constants.bias_length_scale),
    )
    return [
        Term(name, *_in_space(model, lon, lat, local_std(model, weights, std), scale, NO_LAND), in_pass, passes)
        for name, std, scale in parts
    ]


def white_variance(model: SeaLevelModel, observations: Observations) -> np.ndarray:
    weights = region_weights(model, observations.lon, observations.lat)
    rest = local_std(model, weights, "eddy_std", "large_std", "pass_error", "pass_bias")
    return local_std(model, weights, "noise") ** 2 + observations.scatter**2 + model.constants.jitter * rest**2
