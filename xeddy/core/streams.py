"""Gives each use of random numbers an independent stream, so that one seed can serve them all.

Otherwise a simulated truth and a member drawn with the same seed would share their noise, and the member would
know the truth.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The uses of random numbers. Their values only have to differ, but changing one changes what every seed gives."""

    PRIOR_RUN = 1
    QG_START = 2
    FLOE_SHAPES = 3
    FIX_ERRORS = 4
    SEA_LEVEL = 5
    TUTORIAL_TRACKS = 6
    SMOOTHER_START = 7
    SMOOTHER_STEP = 8


def generator(seed: int, stream: Stream, *place: int) -> np.random.Generator:
    """Return the random generator of one stream. The numbers `place`, such as a member's, pick a draw within it.

    Members from floes, `perturb` and the tutorial's fields take their seeds directly, with no stream. A stream
    can never coincide with those.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), *place)))
