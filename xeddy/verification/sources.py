"""The sources of a forecast at one time.

A **source** is one way to use a forecast, such as its members one by one, or their mean field.
"""

from typing import NamedTuple

from xeddy.core.rows import Rows
from xeddy.statistics.agreement import group_into_eddies
from xeddy.verification.common_ground import Comparison
from xeddy.verification.eddy_sets import Domain
from xeddy.verification.pairing import Coverage
from xeddy.verification.reference import ReferenceEddies

# Tallies hold a source as its place in this list. The last is an uncertain reference's own members, whose scores are
# the best that any forecast can expect against it.
SOURCES = ("members", "consensus", "mean", "smoothed", "persistence", "reference")
CONSENSUS_PROBABILITY = 0.5


def flag_of(source: str) -> int:
    """Return the bit that stands for a source in a whole number that holds a set of them."""
    return 1 << SOURCES.index(source)


class Source(NamedTuple):
    """The eddies of one source at one time."""

    rows: Rows
    domain: Domain
    limits: list[Coverage]  # where else there must be data, so that all sources are scored on the same water

    @property
    def coverages(self) -> list[Coverage]:
        """The source's own coverage, and its limits."""
        return [Coverage.of(self.rows, self.domain), *self.limits]


def all_sources(
    found: dict[str, Rows], reference: ReferenceEddies, at_start: ReferenceEddies | None, comparison: Comparison
) -> dict[str, Source]:
    """Return the sources at one time: those whose eddies were `found`, and those that follow from them."""
    domain = comparison.forecast
    members = found["members"]
    consensus = members
    if members.shape[0] > 1:
        consensus = group_into_eddies(members, domain.grid, comparison.radius, CONSENSUS_PROBABILITY)
    sources = {name: Source(rows, domain, []) for name, rows in found.items()}
    sources["consensus"] = Source(consensus, domain, [])
    where_forecast_is = Coverage.of(members, domain).of_any_member()
    if reference.doubts is not None:
        sources["reference"] = Source(reference.members, comparison.reference, [where_forecast_is])
    if at_start is not None:
        sources["persistence"] = Source(at_start.members, comparison.reference, [where_forecast_is])
    return sources
