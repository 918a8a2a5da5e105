"""Adds the crossover calibration to the heights of SWOT's level 2.

The satellite's roll tilts those heights across the swath, by decimetres to metres. The product estimates the tilt where
passes cross, and ships it as `height_cor_xover` for the user to add (product description JPL D-56407).
"""

from collections.abc import Hashable
from pathlib import PurePosixPath

import numpy as np

from xeddy.errors import warn
from xeddy.io.along_track.conventions import CROSSOVER_CORRECTION
from xeddy.io.along_track.product import AlongTrackTable
from xeddy.io.notes import Notes

_PRODUCT_NAME = "L2_LR_SSH"
# A correction that would widen the heights' spread by more than this factor is in them already.
_MOST_WIDENING = 1.5


def calibrate(
    heights: np.ndarray, correction: np.ndarray, is_flagged: np.ndarray, height_column: Hashable, notes: Notes
) -> np.ndarray:
    """Return `heights` plus their `correction`, both in metres, unless the user has evidently added it."""
    calibrated = heights + correction
    is_good = np.isfinite(calibrated) & ~is_flagged
    if is_good.any() and _spread(calibrated[is_good]) > _MOST_WIDENING * _spread(heights[is_good]):
        warn(
            f"'{height_column}' seems to include '{CROSSOVER_CORRECTION}' already, so that is not added again. "
            "Give the heights as they were published, or drop the correction if you have added it."
        )
        return heights
    notes.append(f"The crossover calibration '{CROSSOVER_CORRECTION}' was added to '{height_column}'.")
    return calibrated


def report_missing_correction(product: AlongTrackTable, height_column: Hashable, notes: Notes) -> None:
    """Say that a table lacks the correction. That is a warning if the table is known to be of the published product."""
    message = (
        f"'{height_column}' comes without '{CROSSOVER_CORRECTION}'. Unless that was added to it, SWOT's level 2 is "
        "tilted across the swath by decimetres or more. Fetch that variable and its flag too, or use level 3."
    )
    labels = [
        PurePosixPath(product.table.source).name,
        str(product.attrs.get("short_name")),
        str(product.variable_attrs.get(height_column, {}).get("comment")),
    ]
    if any(_PRODUCT_NAME in label or CROSSOVER_CORRECTION in label for label in labels):
        warn(message)
    else:
        notes.tell(message)


def _spread(heights: np.ndarray) -> float:
    """Return the median distance of heights from their median, which a few wild values do not change."""
    return float(np.median(abs(heights - np.median(heights))))
