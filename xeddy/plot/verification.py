"""The figures of a verification. Each function draws a result of `xeddy.verify`, or a part of one, on `ax`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xeddy.core.catalog import POSITION_UNITS
from xeddy.plot.canvas import Canvas
from xeddy.verification.pairing import FALSE_ALARM, HIT, MISS

# These colours can be told apart with any colour vision, and each source has a marker of its own too.
_SOURCE_STYLES: dict[str, dict[str, Any]] = {
    "members": {"color": "#0072b2", "marker": "o"},
    "consensus": {"color": "#009e73", "marker": "s"},
    "mean": {"color": "#e69f00", "marker": "^"},
    "smoothed": {"color": "#cc79a7", "marker": "D"},
    "persistence": {"color": "#555555", "marker": "x"},
}
_OUTCOME_STYLES = {
    HIT: {"label": "hit", "color": "#009e73", "marker": "o", "linewidths": 0},
    MISS: {"label": "miss", "color": "#5e3c99", "marker": "x", "linewidths": 0.9},
    FALSE_ALARM: {"label": "false alarm", "color": "#e66101", "marker": "^", "linewidths": 0},
}
# The label of each score's axis, and the factor to its unit.
SCORE_AXES = {
    "pod": ("probability of detection (POD)", 1.0),
    "far": ("false alarm ratio (FAR)", 1.0),
    "csi": ("critical success index (CSI)", 1.0),
    "position_error": ("position error (km)", 1e-3),
    "brier_skill": ("Brier skill", 1.0),
    "calibrated_brier_skill": ("calibrated Brier skill", 1.0),
}
_BIAS_LINES = (0.5, 0.8, 1, 1.25, 2)
_MAP_MARGIN = 0.02


def performance_diagram(scores: xr.Dataset, names: dict[str, str], ax: Axes) -> None:
    """Draw the POD against one minus the FAR, as a point or a path through the leads for each source in `names`.

    The CSI and the frequency bias follow from those two, and are the curves and the rays behind them.
    """
    success, detection = np.meshgrid(*[np.linspace(0.005, 1, 100)] * 2)
    csi = 1 / (1 / success + 1 / detection - 1)
    curves = ax.contour(success, detection, csi, np.arange(1, 10) / 10, colors="0.75", linewidths=0.6)
    ax.clabel(curves, fmt="%.1f", fontsize="x-small", colors="0.45")
    for bias in _BIAS_LINES:
        end = (min(1, 1 / bias), min(1, bias))
        ax.plot([0, end[0]], [0, end[1]], color="0.75", linewidth=0.6, linestyle="--")
        ax.annotate(f"{bias:g}", end, (2, 2), textcoords="offset points", fontsize="x-small", color="0.45")
    for source, label in names.items():
        own = scores.sel(source=source)
        own = own if "lead" in own.dims else own.expand_dims("lead")
        style = _SOURCE_STYLES[source]
        ax.plot(1 - own["far"], own["pod"], label=label, markersize=4, linewidth=1, clip_on=False, **style)
        # Only the last lead shows its intervals, which for all would hide the path.
        last = own.dropna("lead", subset=["pod", "far"]).isel(lead=slice(-1, None))
        ax.hlines(last["pod"], 1 - last["far_q95"], 1 - last["far_q05"], style["color"], linewidth=1)
        ax.vlines(1 - last["far"], last["pod_q05"], last["pod_q95"], style["color"], linewidth=1)
    ax.set(xlabel="share of forecast eddies that are hits (1 - FAR)", ylabel=SCORE_AXES["pod"][0])
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.legend(fontsize="small", loc="best")


def skill_by_lead(scores: xr.Dataset, name: str, names: dict[str, str], ax: Axes) -> None:
    """Draw one score against the lead, with its interval, for each source in `names`."""
    _draw_sources(scores["lead"].values, scores, name, names, ax)
    ax.set_xlabel("lead (days)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def detection_by_size(scores: xr.Dataset, size: str, names: dict[str, str], ax: Axes) -> None:
    """Draw the POD in each class of the reference's radius or amplitude, for each source in `names`."""
    scores = scores.isel({size: scores["pod"].notnull().any("source").values})
    is_length = scores[size].attrs["units"] == "m"
    unit, factor = ("km", 1e-3) if size == "radius" else ("cm", 100) if is_length else ("m²/s", 1)
    classes = np.arange(scores.sizes[size])
    _draw_sources(classes, scores, "pod", names, ax)
    edges = zip(scores[size].values * factor, scores["upper_edge"].values * factor)
    ax.set_xticks(classes, [f"{low:g}-{high:g}" for low, high in edges], rotation=45, fontsize="small")
    ax.set_xlabel(f"{size} of the reference's eddy ({unit})")


def _draw_sources(x: np.ndarray, scores: xr.Dataset, name: str, names: dict[str, str], ax: Axes) -> None:
    axis_label, factor = SCORE_AXES[name]
    for source, label in names.items():
        value, low, high = (factor * scores[name + end].sel(source=source).values for end in ("", "_q05", "_q95"))
        style = _SOURCE_STYLES[source]
        ax.plot(x, value, label=label, markersize=3.5, linewidth=1.2, **style)
        if x.size > 1:
            ax.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
        else:
            ax.vlines(x, low, high, style["color"])
    ax.set_ylabel(axis_label)
    if name in ("pod", "far", "csi"):
        ax.set_ylim(-0.02, 1.02)
    ax.legend(fontsize="small")


def outcome_map(outcomes: pd.DataFrame, compared: np.ndarray, canvas: Canvas) -> None:
    """Map the hits, misses and false alarms. `compared` flags the (y, x) cells in which both sides have data."""
    canvas.shade_land(compared)
    axes: Sequence[str] = [axis for axis in POSITION_UNITS if axis in outcomes]
    size = float(np.clip(12_000 / max(len(outcomes), 1), 5, 30))
    for outcome, style in _OUTCOME_STYLES.items():
        chosen = outcomes[outcomes["outcome"] == outcome]
        canvas.points(canvas.grid.wrapped({axis: chosen[axis].to_numpy() for axis in axes}), s=size, **style)
    _zoom_to(compared, canvas)
    canvas.ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _zoom_to(cells: np.ndarray, canvas: Canvas) -> None:
    """Show only the part of the map that holds the flagged cells, since the other side may be much smaller."""
    if cells.sum() < 2:
        return
    x, y = canvas.project(canvas.grid.positions(*np.array(np.nonzero(cells), float)))
    for values, limits, set_limits in ((x, canvas.ax.get_xlim(), "xlim"), (y, canvas.ax.get_ylim(), "ylim")):
        low, high = np.nanmin(values), np.nanmax(values)
        if high > low:
            margin = _MAP_MARGIN * (high - low)
            canvas.ax.set(**{set_limits: (max(low - margin, limits[0]), min(high + margin, limits[1]))})
