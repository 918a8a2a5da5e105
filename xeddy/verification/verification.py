"""A whole verification: it goes through the forecasts start by start, and through each a span of time after another."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core import blocks, intervals, times, units
from xeddy.detection.methods import Method
from xeddy.errors import InputError, logger, warn
from xeddy.verification import checks, detecting
from xeddy.verification.common_ground import Comparison, no_common_place, no_common_time
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.inputs import Forecasts
from xeddy.verification.opening import Opened, are_fields
from xeddy.verification.pair_tables import pair_table
from xeddy.verification.pairing import MISS
from xeddy.verification.reference import ReferenceRecord
from xeddy.verification.schedule import Schedule
from xeddy.verification.sizes import SIZES, SizeClasses
from xeddy.verification.skill import Skill
from xeddy.verification.sources import SOURCES
from xeddy.verification.tallies import TallySettings, tally_block
from xeddy.verification.totals import Totals


class VerifyOptions(NamedTuple):
    """The options of `xeddy.verify` that decide its scores."""

    method: Method | None = None
    radius: units.Length = "50 km"
    by: str | None = None
    smooth: units.Length | None = None


class SpanResult(NamedTuple):
    """What one span adds to the verification."""

    totals: Totals
    pairs: pd.DataFrame | None  # the members', if they are kept


# A function that computes a span. A run that can resume stands between, and hands back what it has saved.
SpanRunner = Callable[[str, Callable[[], SpanResult]], Totals]


@dataclass(frozen=True, eq=False)
class _Forecast:
    """One start's forecast, or a plain record, ready to be scored."""

    start: Hashable | None
    sources: dict[str, EddySet]  # those whose eddies are found, and not derived from others
    comparison: Comparison
    schedule: Schedule


class Verification:
    """Compares forecasts with one reference. Making it checks the options on the first forecast."""

    def __init__(self, forecasts: Forecasts, reference: Opened, options: VerifyOptions, *, keeps_pairs: bool) -> None:
        self._forecasts = forecasts
        self._options = options
        self._keeps_pairs = keeps_pairs
        first = forecasts.first
        if options.smooth is not None and not are_fields(first):
            raise InputError("smooth= applies to fields, and the forecast is eddies already. Give its fields.")
        self._method = detecting.choose_method(options.method, first, reference)
        self.reference = self._reduced(detecting.eddy_set(reference, self._method, "the reference"), is_reference=True)
        self.first_forecast = self._reduced(detecting.eddy_set(first, self._method, "the forecast"))
        if not (self.reference.domain.has_edges or self.first_forecast.domain.has_edges):
            raise InputError("Both sides are tables, which do not say what area they cover. Use xeddy.match for those.")
        self.comparison = Comparison.of(self.first_forecast, self.reference, options.radius)
        self.sizes = SizeClasses.of(options.by, self.first_forecast, self.reference)
        checks.warn_if_unlike(self.first_forecast, self.reference)
        self._record = ReferenceRecord(self.reference, self.comparison.radius)
        self._first_seconds = float(times.in_seconds(self.first_forecast.catalog["time"]).min())
        self.starts: list[Hashable] = []  # those that were scored
        self.notes: list[str] = []  # what was left out, in sentences

    def _reduced(self, eddies: EddySet, *, is_reference: bool = False) -> EddySet:
        """Drop the variables that neither the scores nor the table of pairs hold."""
        is_uncertain_reference = is_reference and eddies.member_count > 1
        return eddies if self._keeps_pairs and not is_uncertain_reference else eddies.with_only(SIZES)

    def run(self, run_span: SpanRunner, show: Callable[[int, int], None]) -> Skill:
        """Score everything. `show(done, total)` is told of the progress, in thousandths of a forecast."""
        totals: Totals | None = None
        sources = {"consensus"}
        all_leads: set[float] = set()
        without_persistence = 0
        without_mean = 0
        count = len(self._forecasts.starts)
        for number, forecast in enumerate(self._each_forecast()):
            schedule = forecast.schedule
            if not schedule.steps.forecast.size:
                continue
            self.starts.append(forecast.start)
            sources |= set(forecast.sources)
            all_leads |= set(schedule.labels.lead[schedule.steps.forecast])
            without_persistence += schedule.start_in_reference is None
            without_mean += "mean" not in forecast.sources
            spans = schedule.spans(forecast.sources["members"])
            for done, span in enumerate(spans, start=1):
                of_span = run_span(f"{number}-{done}", lambda: self._score_span(forecast, span))  # noqa: B023
                totals = of_span if totals is None else Totals.joined([totals, of_span])
                show(1000 * number + 1000 * done // len(spans), 1000 * count)
        show(1000 * count, 1000 * count)

        if totals is None:
            raise no_common_time("the forecast", self._describe_times(), self.reference)
        if not totals.overlaps:
            raise no_common_place(self.first_forecast, self.reference)
        self._tell_what_is_left_out(without_persistence, without_mean)
        self._check_outcomes(totals)
        has_starts = self._forecasts.has_starts
        sources |= {"persistence"} if has_starts else set()
        sources |= {"reference"} if self.reference.member_count > 1 else set()
        ordered = [name for name in SOURCES if name in sources]
        return Skill(totals, ordered, np.array(sorted(all_leads)) if has_starts else None, self.sizes)

    def _each_forecast(self) -> Iterator[_Forecast]:
        """Open the forecasts one at a time, so that none is held for longer than it is needed."""
        comparison = self.comparison
        for number, start in enumerate(self._forecasts.starts):
            opened = self._forecasts.first if number == 0 else self._forecasts.open(start)
            sources = self._sources(opened, self.first_forecast if number == 0 else None)
            members = sources["members"]
            # The same object is kept while the grid stays the same, since it holds the common cells.
            if members.domain.__dask_tokenize__() != comparison.forecast.__dask_tokenize__():
                comparison = Comparison.of(members, self.reference, f"{comparison.radius} m")
            if self.sizes is not None and self.sizes.of_forecast not in members.catalog:
                raise InputError(f"The forecast of {start!s} lacks '{self.sizes.of_forecast}'. Make all of them alike.")
            time = members.catalog["time"]
            reference_time = self.reference.catalog["time"]
            if self._forecasts.has_starts:
                schedule = Schedule.of_forecast(start, time, reference_time, self._first_seconds)
            else:
                schedule = Schedule.of_record(time, reference_time, self._first_seconds)
            yield _Forecast(start, sources, comparison, schedule)

    def _sources(self, opened: Opened, members: EddySet | None) -> dict[str, EddySet]:
        """Return the eddies of a forecast's members and, if it is fields, of their mean and of the smoothed members."""
        members = members or self._reduced(detecting.eddy_set(opened, self._method, "the forecast"))
        sources = {"members": members}
        if isinstance(opened, xr.Dataset) and are_fields(opened):
            sources["mean"] = members
            fields = {"mean": detecting.mean_field(opened)} if members.member_count > 1 else {}
            if self._options.smooth is not None:
                fields["smoothed"] = detecting.smoothed(opened, self._options.smooth)
            for name, ensemble in fields.items():
                sources[name] = detecting.eddy_set(ensemble, self._method, "the forecast").with_only(SIZES)
        return sources

    def _score_span(self, forecast: _Forecast, span: list[slice]) -> SpanResult:
        """Compute the blocks of one span together."""
        schedule = forecast.schedule
        steps = schedule.steps
        at_start = [] if schedule.start_in_reference is None else [schedule.start_in_reference]
        in_span = steps.reference[span[0].start : span[-1].stop]
        reference = self._record.at(np.append(in_span, at_start).astype(int))
        persisted = reference[at_start[0]] if at_start else None
        comparison = blocks.as_graph_node(forecast.comparison)
        settings = blocks.as_graph_node(TallySettings(self.sizes, self._keeps_pairs))
        tasks = []
        for block in span:
            rows = {name: eddies.rows_at(steps.forecast[block]) for name, eddies in forecast.sources.items()}
            references = [reference[step] for step in steps.reference[block]]
            arguments = (rows, references, persisted, steps.forecast[block], comparison, settings)
            tasks.append(dask.delayed(tally_block)(*arguments))
        tallies = dask.compute(*tasks)

        totals = Totals.joined(
            [Totals.of_block(tally, schedule.labels, steps.forecast[block]) for tally, block in zip(tallies, span)]
        )
        if not self._keeps_pairs:
            return SpanResult(totals, None)
        members = forecast.sources["members"]
        pairs = pair_table([columns for tally in tallies for columns in tally.pairs], members, self.reference)
        if self._forecasts.has_starts:
            step = members.catalog["time"].to_index().get_indexer(pairs["time"])
            pairs.insert(0, "lead", schedule.labels.lead[step])
            pairs.insert(0, "start", str(forecast.start))
        return SpanResult(totals, pairs)

    def _describe_times(self) -> str:
        text = intervals.describe(self.first_forecast.catalog["time"])
        later_count = len(self._forecasts.starts) - 1
        return f"{text} with {later_count} later starts" if later_count else text

    def _tell_what_is_left_out(self, without_persistence: int, without_mean: int) -> None:
        if not self._forecasts.has_starts:
            return
        count = len(self._forecasts.starts)
        if len(self.starts) < count:
            self.notes.append(
                f"{count - len(self.starts)} of the {count} forecasts have no time that the reference has."
            )
        if without_persistence:
            self.notes.append(
                f"The reference lacks the start of {without_persistence} of the {len(self.starts)} forecasts that are "
                "scored, so persistence is scored without those."
            )
        if 0 < without_mean < len(self.starts):
            self.notes.append(
                f"{without_mean} of the {len(self.starts)} forecasts are eddies and not fields, so the mean field is "
                "scored without those."
            )
        for note in self.notes:
            logger.warning(note)

    def _check_outcomes(self, totals: Totals) -> None:
        found = totals.outcomes[totals.outcomes["outcome"] != MISS]
        positions = {axis: found[axis] for axis in self.comparison.axes}
        checks.warn_if_table_is_regional(positions, self.reference, self.comparison)
        checks.warn_if_a_polarity_is_missing(totals.outcomes)
        if self._options.by is not None:
            checks.warn_if_sizes_are_missing(totals.eddies_by_time, self._options.by)
        if self.reference.member_count > 1 and not totals.eddies_by_time[["hits", "misses"]].to_numpy().any():
            warn(
                "The reference's members are sure of no eddy in the water that is compared, so none can be hit. Give a "
                "larger radius, a better observed region, or the reference's consensus."
            )
