"""The random draws that the start, the forecast and the update share."""

import numpy as np

from xeddy.estimation.priors.prior import Prior, as_complex


def centred_noise(rng: np.random.Generator, members: int, *shape: int) -> np.ndarray:
    """Return (member, ...) standard normal numbers whose mean over the members is zero.

    Adding them spreads the members and leaves their mean, which is the estimate, alone.
    """
    noise = rng.standard_normal((members, *shape))
    # The factor restores the variance that removing the mean takes away.
    return (noise - noise.mean(axis=0)) * np.sqrt(members / (members - 1))


def prior_anomalies(prior: Prior, members: int, rng: np.random.Generator) -> np.ndarray:
    """Return (member, mode) amplitudes that are drawn from the prior, without its mean."""
    return as_complex(rng.standard_normal((members, prior.kx.size, 2))) * np.sqrt(prior.variance / 2)
