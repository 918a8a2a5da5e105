"""The paper's results, as figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.estimation.priors.calibration import amplitudes_of
from xeddy.experiments.results import CASE_RULE, Experiment
from xeddy.experiments.twin import SHAPE, Twin
from xeddy.io.grids.standard import read
from xeddy.plot import charts, maps
from xeddy.plot.canvas import Canvas
from xeddy.plot.methods import PlotMethods
from xeddy.statistics.counts import count

TRUTH: dict[str, Any] = {"color": "black", "label": "truth"}
MEAN_FIELD: dict[str, Any] = {"color": "#e8590c", "linestyle": "--", "label": "mean field"}


def _panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def _true_amplitude(twin: Twin, kx: int, ky: int) -> np.ndarray:
    sign = -1 if kx < 0 else 1
    amplitude = amplitudes_of(read(twin.truth).ensemble, np.array([sign * kx]), np.array([sign * ky]))[0][0, :, 0]
    return amplitude if sign > 0 else amplitude.conj()


def floes(experiment: Experiment) -> Figure:
    twin = experiment.main
    figure, (left, right) = _panels(1, 2, 12, 5)
    PlotMethods(twin.mean).spread(twin.posterior.fixes, time=twin.mean["time"][experiment.day], ax=left)
    catalog = twin.catalogs["catalog"].drop_vars("spread_ratio")
    PlotMethods(catalog).probability(time=twin.mean["time"][experiment.day], ax=right)
    return figure


def modes(experiment: Experiment) -> Figure:
    twin = experiment.main
    figure, axes = _panels(2, 1, 10, 6, sharex=True)
    for ax, (kx, ky) in zip(axes, ((0, 5), (-2, 3))):
        mode = twin.posterior.mode(kx, ky, members=5, seed=twin.seed).sel(part="real")
        when = charts.time_axis(mode["time"], ax)
        band = mode["mean"] - mode["std"], mode["mean"] + mode["std"]
        ax.fill_between(when, *band, color=charts.ENSEMBLE, alpha=0.2, linewidth=0, label="one standard deviation")
        ax.plot(when, mode["samples"].T, color=charts.ENSEMBLE, alpha=0.4, linewidth=0.6)[0].set_label("samples")
        ax.plot(when, mode["mean"], color=charts.ENSEMBLE, linewidth=2, label="posterior mean")
        ax.plot(when, _true_amplitude(twin, kx, ky).real, **TRUTH)
        ax.set(title=f"mode ({kx}, {ky})", ylabel="real part (m² s⁻¹)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def expected_okubo_weiss(experiment: Experiment) -> Figure:
    fields = experiment.sparse_okubo_weiss
    figure, axes = _panels(1, 3, 13, 4.2)
    limit = 2 * float(fields["truth"].std())
    for ax, field, title in zip(axes, fields.values(), ("OW of the truth", "OW of the mean", "E[OW]")):
        maps.field(field.assign_attrs(long_name="OW"), None, ax, vmin=-limit, vmax=limit, add_colorbar=ax is axes[-1])
        ax.set_title(title)
    return figure


def _counts(twin: Twin, ax: Axes) -> None:
    PlotMethods(twin.catalogs["catalog"]).counts(ax=ax)
    for name, style in (("truth", TRUTH), ("mean", MEAN_FIELD)):
        PlotMethods(twin.catalogs[name]).counts(ax=ax, **style)
    ax.set_ylim(0, 1.15 * float(count(twin.catalogs["catalog"]).max()))
    ax.legend(ncols=2, loc="lower center", fontsize="small")


def counts(experiment: Experiment) -> Figure:
    figure, ax = _panels(1, 1, 11, 3.6)
    _counts(experiment.main, ax)
    return figure


def true_eddies(experiment: Experiment) -> Figure:
    table, grid = experiment.true_eddies, Grid.from_dataset(experiment.main.truth)
    figure, axes = _panels(1, 2, 12, 5.5)
    titles = (
        f"the mean field has {table['in_mean'].sum():.0f} (dark)",
        f"the ensemble gives {table['probability'].mean():.2f} on average",
    )
    for ax, column, title in zip(axes, ("in_mean", "probability"), titles):
        canvas = Canvas(grid, ax)
        drawn = maps.scored_cores(canvas, table.assign(probability=table[column]))
        canvas.title(f"Of {len(table)} true eddies, {title}")
        for letter, eddy in zip("ABC", experiment.cases.itertuples()):
            ax.annotate(
                letter,
                (eddy.core_x / 1e3, eddy.core_y / 1e3),
                (4, 4),
                textcoords="offset points",
                weight="bold",
                color="#1f5fbf",
                size=13,
            )
    canvas.colorbar(drawn[0], "probability of a core within 10 km")
    return figure


def cases(experiment: Experiment) -> Figure:
    figure, axes = _panels(3, 2, 11, 9, sharex="col")
    climatology = experiment.main.catalogs["climatology"]
    for row, letter, eddy in zip(axes, "ABC", experiment.cases.itertuples()):
        found, in_mean = experiment.around(eddy, "catalog"), experiment.around(eddy, "mean")
        for ax, name in zip(row, ("lifetime", "area")):
            usual = charts.in_shown_units(name, climatology[name].values[climatology["polarity"].values != 0])
            marks = charts.in_shown_units(name, [getattr(eddy, name), in_mean[name].item()])
            # Bins of whole days, or some would hold more of the possible lifetimes than others.
            bins = np.arange(21) * np.ceil((np.nanmax([np.quantile(usual, 0.995), *marks]) + 1) / 20)
            PlotMethods(found).distribution(name, ax=ax, bins=bins)
            weights = None
            if name == "lifetime":
                usual, weights = charts.survival_weights(
                    usual, climatology["censored"].values[climatology["polarity"].values != 0]
                )
            ax.hist(
                usual,
                bins,
                weights=weights,
                density=True,
                histtype="step",
                color="#2b8a3e",
                linewidth=1.5,
                label="climatology",
            )
            for mark, style in zip(marks, (TRUTH, MEAN_FIELD)):
                ax.axvline(mark, linewidth=2, **style)
            remark = "" if eddy.in_mean else ", not in the mean field"
            ax.set_title(f"{letter}: {ax.get_title()}{remark}", fontsize="medium")
            if letter != "C":
                ax.set_xlabel("")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def models(experiment: Experiment) -> Figure:
    figure, axes = _panels(2, 2, 11, 8, height_ratios=[2, 1])
    limit = 2.5 * float(experiment.qg.truth["psi"].std())
    for (top, bottom), title, twin in zip(axes.T, ("QG", "stochastic"), (experiment.qg, experiment.perfect)):
        PlotMethods(twin.truth).field("psi", method=None, ax=top, vmin=-limit, vmax=limit, add_colorbar=title != "QG")
        top.set_title(f"{title} model, {SHAPE[0]} x {SHAPE[1]}")
        amplitude, when = _true_amplitude(twin, 1, 5), charts.time_axis(twin.truth["time"], bottom)
        bottom.plot(when, amplitude.real, color="black", label="real part")
        bottom.plot(when, amplitude.imag, color=charts.ENSEMBLE, label="imaginary part")
        bottom.set_ylabel("mode (1, 5) (m² s⁻¹)")
    axes[1, 1].sharey(axes[1, 0])
    figure.legend(*axes[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def perfect_model(experiment: Experiment) -> Figure:
    figure, (left, right) = _panels(1, 2, 12, 4.3, width_ratios=[2, 1])
    _counts(experiment.perfect, left)
    PlotMethods(experiment.perfect.scores).reliability(ax=right)
    return figure


def scores(experiment: Experiment) -> Figure:
    own = experiment.main.scores
    figure, (curve, *bars) = _panels(1, 5, 14, 4, width_ratios=[2.2, 1, 1, 1, 1])
    PlotMethods(own).reliability(ax=curve)
    crps = {name: charts.in_shown_units(name, own["crps"].sel(quantity=name)) for name in ("count", "area", "lifetime")}
    brier = (1 - own["calibrated_brier_skill"]) * own["base_rate"] * (1 - own["base_rate"])
    titles = "Brier score, calibrated", "CRPS of count", "CRPS of area (km²)", "CRPS of lifetime (days)"
    for ax, title, values in zip(bars, titles, (brier.values, *crps.values())):
        ax.bar_label(
            ax.bar(own["forecast"].values, values, color=[charts.ENSEMBLE, MEAN_FIELD["color"], "#2b8a3e"]), fmt="%.3g"
        )
        ax.set_title(title, fontsize="medium")
        ax.tick_params(axis="x", rotation=45)
        ax.margins(y=0.1)
    return figure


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
