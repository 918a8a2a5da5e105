"""The paper's results, as figures. Each public function draws one, and its name is that of the figure's file.

The package's `__init__.py` names the paper, and defines twin, truth, mean field, climatology and shown day.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.estimation.priors.calibration import measure_amplitudes
from xeddy.experiments.results import CASE_RULE, Experiment
from xeddy.experiments.twin import SHAPE, Twin
from xeddy.io.grids.standard import read
from xeddy.plot import charts, maps
from xeddy.plot.canvas import Canvas
from xeddy.plot.methods import PlotMethods
from xeddy.statistics.counts import count

TRUTH_STYLE: dict[str, Any] = {"color": "black", "label": "truth"}
MEAN_FIELD_STYLE: dict[str, Any] = {"color": "#e8590c", "linestyle": "--", "label": "mean field"}

_CLIMATOLOGY_COLOUR = "#2b8a3e"
_CASE_LETTERS = "ABC"
_CASE_LETTER_STYLE: dict[str, Any] = {"textcoords": "offset points", "weight": "bold", "color": "#1f5fbf", "size": 13}
_HISTOGRAM_BINS = 20


def floes(experiment: Experiment) -> Figure:
    """Draw the floes over the posterior's spread, beside the probability of an eddy, on the shown day."""
    twin = experiment.main
    time = twin.mean["time"][experiment.day]
    figure, (left, right) = _panels(1, 2, size=(12, 5))
    PlotMethods(twin.mean).spread(twin.posterior.fixes, time=time, ax=left)
    PlotMethods(twin.catalogs["catalog"].drop_vars("spread_ratio")).probability(time=time, ax=right)
    return figure


def modes(experiment: Experiment) -> Figure:
    """Draw the time series of two Fourier modes: the truth, and the posterior's mean, spread and samples."""
    twin = experiment.main
    figure, axes = _panels(2, 1, size=(10, 6), sharex=True)
    for ax, (kx, ky) in zip(axes, ((0, 5), (-2, 3))):
        mode = twin.posterior.mode(kx, ky, members=5, seed=twin.seed).sel(part="real")
        time = charts.time_axis(mode["time"], ax)
        low, high = mode["mean"] - mode["std"], mode["mean"] + mode["std"]
        ax.fill_between(
            time, low, high, color=charts.ENSEMBLE_COLOUR, alpha=0.2, linewidth=0, label="one standard deviation"
        )
        sample_lines = ax.plot(time, mode["samples"].T, color=charts.ENSEMBLE_COLOUR, alpha=0.4, linewidth=0.6)
        sample_lines[0].set_label("samples")
        ax.plot(time, mode["mean"], color=charts.ENSEMBLE_COLOUR, linewidth=2, label="posterior mean")
        ax.plot(time, _true_amplitude(twin, kx, ky).real, **TRUTH_STYLE)
        ax.set(title=f"mode ({kx}, {ky})", ylabel="real part (m² s⁻¹)")
    _legend_below(figure, axes[0], columns=4)
    return figure


def expected_okubo_weiss(experiment: Experiment) -> Figure:
    """Draw the Okubo-Weiss parameter (OW) of the truth and of the mean field, and its expectation, with four floes."""
    fields = experiment.okubo_weiss_with_few_floes
    titles = {"truth": "OW of the truth", "mean": "OW of the mean", "expected": "E[OW]"}
    figure, axes = _panels(1, 3, size=(13, 4.2))
    limit = 2 * float(fields["truth"].std())
    for ax, (name, title) in zip(axes, titles.items()):
        field = fields[name].assign_attrs(long_name="OW")
        maps.field(field, None, ax, vmin=-limit, vmax=limit, add_colorbar=ax is axes[-1])
        ax.set_title(title)
    return figure


def counts(experiment: Experiment) -> Figure:
    """Draw the main twin's number of eddies against time."""
    figure, ax = _panels(1, 1, size=(11, 3.6))
    _draw_counts(experiment.main, ax)
    return figure


def true_eddies(experiment: Experiment) -> Figure:
    """Draw the true eddies of the shown day, coloured by whether the mean field has them and by their probability."""
    table = experiment.true_eddies
    grid = Grid.from_dataset(experiment.main.truth)
    titles = {
        "in_mean": f"the mean field has {table['in_mean'].sum():.0f} (dark)",
        "probability": f"the ensemble gives {table['probability'].mean():.2f} on average",
    }
    figure, axes = _panels(1, 2, size=(12, 5.5))
    for ax, (column, title) in zip(axes, titles.items()):
        canvas = Canvas(grid, ax)
        markers = maps.cores_by_probability(canvas, table.assign(probability=table[column]))
        canvas.title(f"Of {len(table)} true eddies, {title}")
        for letter, eddy in zip(_CASE_LETTERS, experiment.cases.itertuples()):
            ax.annotate(letter, (eddy.core_x / 1e3, eddy.core_y / 1e3), xytext=(4, 4), **_CASE_LETTER_STYLE)
    canvas.colorbar(markers[0], "probability of a core within 10 km")
    return figure


def cases(experiment: Experiment) -> Figure:
    """Draw the members' distributions of lifetime and area for each of the three true eddies that are studied."""
    climatology = experiment.main.catalogs["climatology"]
    figure, axes = _panels(3, 2, size=(11, 9), sharex="col")
    for row, letter, eddy in zip(axes, _CASE_LETTERS, experiment.cases.itertuples()):
        in_members = experiment.eddies_near(eddy, "catalog")
        in_mean = experiment.eddies_near(eddy, "mean")
        remark = "" if eddy.in_mean else ", not in the mean field"
        for ax, name in zip(row, ("lifetime", "area")):
            _draw_distribution(ax, name, in_members, climatology, getattr(eddy, name), in_mean[name].item())
            ax.set_title(f"{letter}: {ax.get_title()}{remark}", fontsize="medium")
            if letter != _CASE_LETTERS[-1]:
                ax.set_xlabel("")
    _legend_below(figure, axes[0, 0], columns=4)
    return figure


def models(experiment: Experiment) -> Figure:
    """Draw the stream function and one mode's time series, of the QG truth and of the stochastic one."""
    twins = {"QG": experiment.qg, "stochastic": experiment.perfect}
    figure, axes = _panels(2, 2, size=(11, 8), height_ratios=[2, 1])
    limit = 2.5 * float(experiment.qg.truth["psi"].std())
    for (top, bottom), (name, twin) in zip(axes.T, twins.items()):
        is_last = top is axes[0, -1]
        PlotMethods(twin.truth).field("psi", method=None, ax=top, vmin=-limit, vmax=limit, add_colorbar=is_last)
        top.set_title(f"{name} model, {SHAPE[0]} x {SHAPE[1]}")
        amplitude = _true_amplitude(twin, 1, 5)
        time = charts.time_axis(twin.truth["time"], bottom)
        bottom.plot(time, amplitude.real, color="black", label="real part")
        bottom.plot(time, amplitude.imag, color=charts.ENSEMBLE_COLOUR, label="imaginary part")
        bottom.set_ylabel("mode (1, 5) (m² s⁻¹)")
    axes[1, 1].sharey(axes[1, 0])
    _legend_below(figure, axes[1, 0], columns=2)
    return figure


def perfect_model(experiment: Experiment) -> Figure:
    """Draw the counts and the reliability diagram of the twin whose truth is drawn from the prior."""
    figure, (left, right) = _panels(1, 2, size=(12, 4.3), width_ratios=[2, 1])
    _draw_counts(experiment.perfect, left)
    PlotMethods(experiment.perfect.scores).reliability(ax=right)
    return figure


def scores(experiment: Experiment) -> Figure:
    """Draw the main twin's reliability diagram, and bars of its Brier score and of its CRPS of three quantities."""
    twin_scores = experiment.main.scores
    base_rate = twin_scores["base_rate"]
    # A skill is 1 - Brier score / (p (1 - p)), with p the base rate. This solves that for the score.
    brier = (1 - twin_scores["calibrated_brier_skill"]) * base_rate * (1 - base_rate)
    bar_heights = {"Brier score, calibrated": brier.values}
    for name, label in {"count": "count", "area": "area (km²)", "lifetime": "lifetime (days)"}.items():
        bar_heights[f"CRPS of {label}"] = charts.in_display_units(name, twin_scores["crps"].sel(quantity=name))

    figure, axes = _panels(1, 5, size=(14, 4), width_ratios=[2.2, 1, 1, 1, 1])
    PlotMethods(twin_scores).reliability(ax=axes[0])
    colours = [charts.ENSEMBLE_COLOUR, MEAN_FIELD_STYLE["color"], _CLIMATOLOGY_COLOUR]
    for ax, (title, heights) in zip(axes[1:], bar_heights.items()):
        bars = ax.bar(twin_scores["forecast"].values, heights, color=colours)
        ax.bar_label(bars, fmt="%.3g")
        ax.set_title(title, fontsize="medium")
        ax.tick_params(axis="x", rotation=45)
        ax.margins(y=0.1)
    return figure


# Each function that draws a figure, with the figure's caption.
FIGURES: dict[Callable[[Experiment], Figure], str] = {
    floes: "The floes over the posterior's spread, and the probability map.",
    modes: "Two Fourier modes: the truth, and the posterior's mean, spread and samples.",
    expected_okubo_weiss: "OW with four floes. E[OW] is exact, and stays close to OW of the mean.",
    counts: "The number of eddies in the truth, the mean field and the members.",
    true_eddies: "Each true eddy of one day, in the mean field and in the ensemble.",
    cases: f"Lifetime and size of {CASE_RULE}.",
    models: "The resolved modes of the QG model beside an independent run of the stochastic model.",
    perfect_model: "The perfect-model twin, whose truth is drawn from the prior.",
    scores: "Scores over all true eddies. Lower bars are better.",
}


def _panels(rows: int, columns: int, *, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    """Return a new figure of this size in inches, and its axes. `options` are those of `Figure.subplots`."""
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def _legend_below(figure: Figure, ax: Axes, columns: int) -> None:
    """Put the legend of one panel below the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def _true_amplitude(twin: Twin, kx: int, ky: int) -> np.ndarray:
    """Return the time series of one mode's complex amplitude in the truth."""
    if kx < 0:
        # Only half of the modes are kept. The others are their conjugates.
        return _true_amplitude(twin, -kx, -ky).conj()
    amplitudes, _ = measure_amplitudes(read(twin.truth).ensemble, np.array([kx]), np.array([ky]))
    return amplitudes[0, :, 0]


def _draw_counts(twin: Twin, ax: Axes) -> None:
    """Draw the number of eddies against time, in the members, the truth and the mean field."""
    PlotMethods(twin.catalogs["catalog"]).counts(ax=ax)
    PlotMethods(twin.catalogs["truth"]).counts(ax=ax, **TRUTH_STYLE)
    PlotMethods(twin.catalogs["mean"]).counts(ax=ax, **MEAN_FIELD_STYLE)
    ax.set_ylim(0, 1.15 * float(count(twin.catalogs["catalog"]).max()))
    ax.legend(ncols=2, loc="lower center", fontsize="small")


def _draw_distribution(
    ax: Axes, name: str, in_members: xr.Dataset, climatology: xr.Dataset, true_value: float, mean_field_value: float
) -> None:
    """Draw the members' histogram of one eddy's variable `name`, with the climatology's and the two single values."""
    is_eddy = climatology["polarity"].values != 0
    usual_values = charts.in_display_units(name, climatology[name].values[is_eddy])
    true_mark, mean_field_mark = charts.in_display_units(name, [true_value, mean_field_value])
    greatest = np.nanmax([np.quantile(usual_values, 0.995), true_mark, mean_field_mark])
    # The bins are whole days wide, or some would hold more of the possible lifetimes than others.
    bins = np.arange(_HISTOGRAM_BINS + 1) * np.ceil((greatest + 1) / _HISTOGRAM_BINS)
    PlotMethods(in_members).distribution(name, ax=ax, bins=bins)

    weights = None
    if name == "lifetime":
        # A censored track, whose start or end was not seen, gives only a lower bound of its lifetime.
        usual_values, weights = charts.survival_weights(usual_values, climatology["censored"].values[is_eddy])
    outline: dict[str, Any] = {"histtype": "step", "color": _CLIMATOLOGY_COLOUR, "linewidth": 1.5}
    ax.hist(usual_values, bins, weights=weights, density=True, label="climatology", **outline)
    ax.axvline(true_mark, linewidth=2, **TRUTH_STYLE)
    ax.axvline(mean_field_mark, linewidth=2, **MEAN_FIELD_STYLE)
