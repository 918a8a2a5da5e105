"""The run of `xeddy verify`: from forecasts and a reference to scores, pairs and a report."""

import itertools
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from dask.base import tokenize

from xeddy.core import cf, progress, provenance
from xeddy.core.kinds import Kind
from xeddy.errors import InputError, run_log
from xeddy.io import files
from xeddy.io.checkpoints import Checkpoints, name_run
from xeddy.io.exchange.writing import write_csv
from xeddy.runs.cluster import ClusterOptions, computing
from xeddy.runs.output_folder import OutputFolder
from xeddy.verification.findings import describe_findings
from xeddy.verification.inputs import Forecasts, paths_of
from xeddy.verification.opening import Side, open_side
from xeddy.verification.skill import Skill
from xeddy.verification.totals import Totals
from xeddy.verification.verification import SpanResult, Verification, VerifyOptions

SCORES, PAIRS, REPORT = "scores.csv", "pairs.csv", "report.html"
PRODUCTS = (SCORES, PAIRS, REPORT)


class VerifyRequest(NamedTuple):
    """What is to be verified, as the user gave it."""

    forecast: Side | Mapping[Any, Side]
    reference: Side
    options: VerifyOptions
    forecast_overrides: Mapping[str, Any]  # the options of `open_forecasts`
    reference_overrides: Mapping[str, Any]  # those of `open_ensemble`

    @property
    def prefers_fields(self) -> bool:
        """Whether an output folder that holds both an ensemble and its catalog stands for the ensemble."""
        return self.options.method is not None or self.options.smooth is not None

    def prepare(self, *, keeps_pairs: bool) -> Verification:
        """Open both sides, and check the options."""
        prefer_fields = self.prefers_fields
        forecasts = Forecasts.of(self.forecast, self.forecast_overrides, prefer_fields=prefer_fields)
        reference = open_side(
            self.reference, self.reference_overrides, prefer_fields=prefer_fields, span=forecasts.span
        )
        return Verification(forecasts, reference, self.options, keeps_pairs=keeps_pairs)


def verify_in_memory(request: VerifyRequest) -> xr.Dataset:
    """Return the scores, and write nothing."""
    verification = request.prepare(keeps_pairs=False)
    with progress.meter("Verifying") as show:
        skill = verification.run(lambda _, compute: compute().totals, show)
    return _scores(verification, skill, request.options)


def verify_into(
    output: Path,
    request: VerifyRequest,
    *,
    keeps_pairs: bool,
    overwrite: bool,
    resume: bool,
    cluster: ClusterOptions,
    command: str,
) -> xr.Dataset:
    """Fill the folder `output`, and return the scores. The report shows `command` as what made it."""
    # Matplotlib takes a second to import, and scores alone do without it.
    from xeddy.plot.report.verification import render_verification

    _refuse_folder_of_identify(output)
    sides = (request.forecast, request.reference)
    inputs = [path for side in sides for path in paths_of(side, prefer_fields=request.prefers_fields)]
    run_name = name_run([files.fingerprint(path) for path in inputs], tokenize(request), keeps_pairs)
    folder = OutputFolder(output, PRODUCTS, overwrite=overwrite, inputs=inputs, run_name=run_name, resume=resume)
    with computing(cluster):
        # Bad input is refused before the folder is entered, which would clear an unfinished run's checkpoints.
        verification = request.prepare(keeps_pairs=keeps_pairs)
        with folder, progress.meter("Verifying", always=True) as show:
            spans = _SavedSpans(folder.checkpoints)
            skill = verification.run(spans.totals_of, show)
            scores = _scores(verification, skill, request.options)
            findings = describe_findings(verification, skill)
            write_csv(_as_table(scores), folder.staged(SCORES))
            if keeps_pairs:
                spans.join_pairs(folder.staged(PAIRS))
            folder.staged(REPORT).write_text(render_verification(verification, skill, findings, command), "utf-8")
    run_log.info("\n".join(findings))
    return scores


def _refuse_folder_of_identify(output: Path) -> None:
    """Keep the report of `xeddy identify`, which has the same name as that of a verification."""
    from xeddy.runs import products

    if all((output / product).exists() for product in products.PRODUCTS):
        raise InputError(
            f"'{output}' holds the output of xeddy identify, whose {REPORT} would be replaced. Choose another output, "
            f"such as '{output / 'scores'}'."
        )


class _SavedSpans:
    """Keeps each span's totals and pairs on disk, so that a run can resume and need not hold its pairs."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self._checkpoints = checkpoints
        self._saved = checkpoints.names()
        self._pair_files: list[Path] = []
        if self._saved:
            run_log.warning(f"Resuming: {len(self._saved)} spans of time are done.")

    def totals_of(self, name: str, compute: Callable[[], SpanResult]) -> Totals:
        """Return the totals of the span `name`, and compute it unless it is saved."""
        pair_file = self._checkpoints.folder / f"{name}.csv"
        self._pair_files.append(pair_file)
        if name in self._saved:
            return Totals.from_arrays(self._checkpoints.load_arrays(name))
        totals, pairs = compute()
        # The totals are saved last, since they mark the span as done.
        if pairs is not None:
            self._checkpoints.folder.mkdir(parents=True, exist_ok=True)
            write_csv(pairs, pair_file)
        self._checkpoints.save_arrays(name, totals.to_arrays())
        return totals

    def join_pairs(self, path: Path) -> None:
        """Write the pairs of all spans as one table, with every column that any of them has."""
        headings_by_file = {pair_file: list(pd.read_csv(pair_file, nrows=0)) for pair_file in self._pair_files}
        all_headings = list(dict.fromkeys(itertools.chain(*headings_by_file.values())))
        pd.DataFrame(columns=all_headings).to_csv(path, index=False)
        with path.open("ab") as table:
            for pair_file, headings in headings_by_file.items():
                if headings == all_headings:
                    with pair_file.open("rb") as part:
                        part.readline()
                        shutil.copyfileobj(part, table)
                else:
                    cells = pd.read_csv(pair_file, dtype=str, keep_default_na=False)
                    cells.reindex(columns=all_headings).to_csv(table, index=False, header=False)


def _scores(verification: Verification, skill: Skill, options: VerifyOptions) -> xr.Dataset:
    """Return the result of `xeddy.verify`."""
    scores = skill.scores(by_size=options.by is not None)
    if "reference" in skill.sources:
        best = skill.scores(by_lead=False).sel(source="reference", drop=True)
        scores = scores.drop_sel(source="reference")
        for name in ("pod", "far"):
            long_name = f"{name} of the reference's own members, which is what a perfect model would score"
            scores[f"reference_{name}"] = best[name].assign_attrs(long_name=long_name)
    scores.attrs = provenance.attributes(
        {},
        Kind.SCORES,
        radius=verification.comparison.radius,
        method=verification.first_forecast.catalog.attrs.get("method"),
        by=options.by,
        smooth=options.smooth,
        members=verification.first_forecast.member_count,
        reference_members=verification.reference.member_count,
        starts=None if skill.leads is None else len(verification.starts),
        times=skill.totals.step_count,
    )
    return cf.with_cf_metadata(scores)


def _as_table(scores: xr.Dataset) -> pd.DataFrame:
    """Return the scores with a row for each source, lead and size."""
    of_sources = scores[[name for name, variable in scores.items() if "source" in variable.dims]]
    table = of_sources.to_dataframe(list(scores["pod"].dims))
    return table[[*of_sources.reset_coords().keys() - of_sources.keys(), *of_sources]].reset_index()
