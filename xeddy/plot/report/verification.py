"""The report of a verification: one HTML page that needs no network."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xeddy.io.grids.description import describe
from xeddy.plot import charts
from xeddy.plot import verification as figures
from xeddy.plot.canvas import Canvas, new_axes, projection_for
from xeddy.plot.report import render
from xeddy.verification.common_cells import grid_of_cells
from xeddy.verification.eddy_sets import EddySet
from xeddy.verification.skill import Skill
from xeddy.verification.totals import MOST_OUTCOMES
from xeddy.verification.verification import Verification

_DPI = 130
_MAX_LINES = 30
# The columns of the table: each score's heading, the factor to its unit, and its format.
_COLUMNS = {
    "pod": ("POD", 1, ".2f"),
    "far": ("FAR", 1, ".2f"),
    "csi": ("CSI", 1, ".2f"),
    "frequency_bias": ("frequency bias", 1, ".2f"),
    "position_error": ("position error (km)", 1e-3, ".1f"),
    "brier_skill": ("Brier skill", 1, ".2f"),
    "calibrated_brier_skill": ("calibrated", 1, ".2f"),
}


def render_verification(verification: Verification, skill: Skill, findings: Sequence[str], command: str) -> str:
    """Return the report as HTML."""
    radius = verification.comparison.radius
    member_count = verification.first_forecast.member_count
    names = _source_names(skill.sources, is_ensemble=member_count > 1)
    pooled = skill.scores(by_lead=False).assign_attrs(radius=radius)
    by_lead = pooled if skill.leads is None else skill.scores()

    performance = _figure()
    figures.performance_diagram(by_lead, names, new_axes(performance))
    reliability = _figure()
    charts.reliability(pooled, new_axes(reliability), label=names["members"])
    by_size = None
    if skill.sizes is not None:
        by_size = _figure()
        figures.detection_by_size(skill.scores(by_size=True, by_lead=False), skill.sizes.name, names, new_axes(by_size))

    return render.template("verification.html").render(
        findings=findings,
        radius_km=radius / 1e3,
        sources=names,
        member_count=member_count,
        start_count=0 if skill.leads is None else len(verification.starts),
        time_count=skill.totals.step_count,
        headings=[heading for heading, _, _ in _COLUMNS.values()],
        rows={label: _table_row(pooled.sel(source=source)) for source, label in names.items()},
        performance=_as_png(performance),
        reliability=_as_png(reliability),
        base_rate=float(pooled["base_rate"]),
        by_size=by_size and _as_png(by_size),
        by_lead=None if skill.leads is None else _as_png(_lead_figure(by_lead, names)),
        outcomes=_as_png(_map_figure(verification, skill)),
        is_sampled=len(skill.totals.outcomes) == MOST_OUTCOMES,
        most_outcomes=MOST_OUTCOMES,
        sides={
            "The forecast": _describe(verification.first_forecast),
            "The reference": _describe(verification.reference),
        },
        command=command,
    )


def _source_names(sources: Sequence[str], *, is_ensemble: bool) -> dict[str, str]:
    """Return what the page calls each source that it shows. One member is its own consensus and its own mean."""
    if is_ensemble:
        names = {"members": "members", "consensus": "consensus", "mean": "mean field", "smoothed": "smoothed members"}
    else:
        names = {"members": "forecast" if "persistence" in sources else "model", "smoothed": "smoothed"}
    return {source: name for source, name in (names | {"persistence": "persistence"}).items() if source in sources}


def _table_row(scores: xr.Dataset) -> list[tuple[str, str]]:
    """Return each score and its interval as text. What is unknown is empty."""
    cells = []
    for name, (_, factor, number_format) in _COLUMNS.items():
        value, low, high = (factor * float(scores[name + suffix]) for suffix in ("", "_q05", "_q95"))
        interval = "" if np.isnan(low) else f"{low:{number_format}} to {high:{number_format}}"
        cells.append(("" if np.isnan(value) else f"{value:{number_format}}", interval))
    return cells


def _describe(side: EddySet) -> list[str]:
    if side.table is not None:
        return [f"A table of {len(side.table)} rows, which is taken to cover every place."]
    catalog = side.catalog
    level = [f"Depth: {float(catalog['core_depth']):.4g} m"] if "core_depth" in catalog.coords else []
    return [f"Method: {catalog.attrs.get('method', 'unknown')}", *level, *describe(catalog)][:_MAX_LINES]


def _figure() -> Figure:
    return Figure((4.4, 4.1), layout="constrained")


def _lead_figure(scores: xr.Dataset, names: dict[str, str]) -> Figure:
    figure = Figure((11, 6), layout="constrained")
    for number, (ax, name) in enumerate(zip(figure.subplots(2, 3).flat, figures.SCORE_AXES)):
        figures.skill_by_lead(scores, name, names, ax)
        ax.get_legend().set_visible(number == 0)
    return figure


def _map_figure(verification: Verification, skill: Skill) -> Figure:
    grid = grid_of_cells(verification.comparison)
    if not verification.comparison.surface.on_sphere:
        grid = grid.as_plane()
    figure = Figure((9, 6), layout="constrained")
    canvas = Canvas(grid, new_axes(figure, projection_for(grid)))
    compared = skill.totals.compared_cells
    figures.outcome_map(
        skill.totals.outcomes, compared if compared.shape == grid.shape else np.ones(grid.shape, bool), canvas
    )
    return figure


def _as_png(figure: Figure) -> bytes:
    return render.as_png(figure, _DPI)
