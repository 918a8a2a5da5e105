"""Pairs the eddies of every member of a forecast with those of the reference, at one time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from xeddy.core import water
from xeddy.core.rows import Rows
from xeddy.kernels import neighbors
from xeddy.tracking.assignment import UNMATCHED, best_matching
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import OUTSIDE, Domain
from xeddy.verification.reference import ReferenceEddies

OUTCOMES = ("hit", "miss", "false_alarm")
HIT, MISS, FALSE_ALARM = range(3)
NO_EDDY = -1


class Coverage(NamedTuple):
    """Where each member of one side has data at one time."""

    domain: Domain
    packed_water: np.ndarray  # (member, byte); a single member stands for all

    @classmethod
    def of(cls, rows: Rows, domain: Domain) -> "Coverage":
        """Return the coverage of the members whose eddies at one time are `rows`."""
        return cls(domain, rows.frame_values["water"][:, 0])

    def of_any_member(self) -> "Coverage":
        """Return where at least one member has data."""
        return Coverage(self.domain, np.bitwise_or.reduce(self.packed_water, keepdims=True))

    def holds(self, positions: Mapping[str, np.ndarray], member: np.ndarray) -> np.ndarray:
        """Say whether members have data at positions. `member` broadcasts against the positions."""
        cell = self.domain.cells_at(positions)
        member = np.minimum(member, len(self.packed_water) - 1)
        # The members' frames are laid end to end, as if they were one large frame.
        cell_in_all_frames = member * self.packed_water.shape[1] * 8 + np.maximum(cell, 0)
        return (cell != OUTSIDE) & water.has_data_at(self.packed_water.ravel(), cell_in_all_frames)


class Pairs(NamedTuple):
    """The pairs and the lone eddies at one time. Every array has an entry for each."""

    member: np.ndarray
    outcome: np.ndarray  # HIT, MISS or FALSE_ALARM
    forecast: np.ndarray  # the row of the forecast's eddy, or NO_EDDY
    reference: np.ndarray  # the row of the reference's eddy, or NO_EDDY
    distance: np.ndarray  # in metres, or NaN

    def values(self, of_forecast: np.ndarray, of_reference: np.ndarray) -> np.ndarray:
        """Return the value of each entry's eddy in the reference, or of a false alarm's in the forecast."""
        row_in_both = np.where(self.outcome == FALSE_ALARM, self.forecast, len(of_forecast) + self.reference)
        return np.concatenate([of_forecast, of_reference])[row_in_both]


def is_covered(eddies: Rows, member: np.ndarray, coverages: Sequence[Coverage], comparison: Comparison) -> np.ndarray:
    """Say whether all `coverages` hold each eddy's core for the forecast's `member`, which broadcasts against them."""
    positions = comparison.positions(eddies)
    return np.all([coverage.holds(positions, member) for coverage in coverages], axis=0)


def pair_eddies(
    forecast: Rows, reference: ReferenceEddies, coverages: Sequence[Coverage], comparison: Comparison
) -> Pairs:
    """Pair each member's eddies one to one with the reference's, where that and all the `coverages` have data.

    Pairs are of one polarity and within the radius. There are as many as can be made, with the least summed distance.
    """
    true = reference.eddies
    coverages = [*coverages, Coverage.of(true, comparison.reference)]
    is_forecast_covered = is_covered(forecast, forecast.frame, coverages, comparison)
    is_true_covered = is_covered(true, np.arange(forecast.shape[0])[:, None], coverages, comparison)

    row = np.flatnonzero(is_forecast_covered)
    member = forecast.frame[row]
    polarity = forecast.columns["polarity"][row]
    points = comparison.points(forecast)[row]
    true_points = comparison.points(true)
    starts, candidate, chord = neighbors.pairs_within(points, true_points, comparison.chord, comparison.surface.periods)
    eddy = np.repeat(np.arange(row.size), np.diff(starts))
    is_allowed = true.columns["polarity"][candidate] == polarity[eddy]
    is_allowed &= is_true_covered[member[eddy], candidate]
    costs = np.where(is_allowed, comparison.surface.arc(chord) / comparison.radius, np.inf)
    # Each member has a copy of the reference to itself.
    targets = member[eddy] * true.frame.size + candidate
    # No pair costs over 1, so one more lone eddy outweighs the distances of all of a member's pairs.
    cost_of_lone_eddy = true.frame.size + 1.0
    partner = best_matching(starts, targets, costs, is_true_covered.size, cost_of_lone_eddy)

    is_hit = partner != UNMATCHED
    true_row = np.where(is_hit, partner - member * true.frame.size, NO_EDDY)
    distance = np.full(row.size, np.nan)
    distance[is_hit] = comparison.surface.distance(points[is_hit], true_points[true_row[is_hit]])
    is_missed = is_true_covered.copy()
    is_missed.flat[partner[is_hit]] = False
    missing_member, missed_row = np.nonzero(is_missed)

    is_kept = np.ones(row.size, bool)
    if reference.doubts is not None:
        is_kept[~is_hit] = ~reference.doubts.may_hold(points[~is_hit], polarity[~is_hit], comparison)
    return Pairs(
        member=np.append(member[is_kept], missing_member),
        outcome=np.append(np.where(is_hit, HIT, FALSE_ALARM)[is_kept], np.full(missed_row.size, MISS)),
        forecast=np.append(row[is_kept], np.full(missed_row.size, NO_EDDY)),
        reference=np.append(true_row[is_kept], missed_row),
        distance=np.append(distance[is_kept], np.full(missed_row.size, np.nan)),
    )
