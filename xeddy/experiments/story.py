"""The experiment told in four figures, each with a few sentences, for the top of the demo's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.experiments.figures import MEAN_FIELD_STYLE, TRUTH_STYLE
from xeddy.experiments.results import Experiment
from xeddy.plot import charts, following
from xeddy.plot.canvas import Canvas
from xeddy.plot.methods import PlotMethods
from xeddy.statistics.following import follow


def chapters(experiment: Experiment, numbers: dict[str, Any]) -> Iterator[tuple[str, str, Figure]]:
    """Yield each chapter's file name, text and figure. `numbers` are what `experiment.numbers` returned."""
    floes = experiment.main.fixes["floe_id"].nunique()
    text = (
        f"A simulated ocean is seen only through {floes} ice floes, each located once a day. Their drift gives an "
        "ensemble of oceans that all fit it. Since the true ocean is known, the result can be judged."
    )
    yield "ice", text, _draw_floes_on_truth(experiment)

    counts = numbers["estimate"]["count"]
    text = (
        f"The truth has {counts['truth']:.0f} eddies a day. The ensemble's mean is the best single guess at the flow, "
        f"but it is smooth wherever the floes leave doubt, and has {counts['mean']:.0f}. Each member is as lively as a "
        f"real ocean, and has about {counts['ensemble']:.0f}. So eddies are found in every member, and then counted."
    )
    yield "side_by_side", text, _draw_truth_mean_and_member(experiment)

    if len(experiment.true_eddies):
        surest_first = experiment.true_eddies.sort_values(["probability", "lifetime"], ascending=False)
        eddy = next(surest_first.itertuples())
        text = (
            f"Any eddy can be followed in all members. This is the surest true eddy of day {experiment.day}, which "
            f"{eddy.probability:.0%} of them have. They differ on its path, its size and how long it lives, and that "
            "spread is the uncertainty. Black is the truth."
        )
        yield "one_eddy", text, _draw_one_eddy(experiment, eddy)

    by_floes = numbers["counts_by_floes"]
    text = (
        f"The mean field's count grows with what is seen: {by_floes['mean'][0]:.0f} eddies with "
        f"{by_floes['floes'][0]} floes and {by_floes['mean'][-1]:.0f} with {by_floes['floes'][-1]}, where the truth "
        f"has {by_floes['truth']:.0f}. The members' count hardly does, since it comes from the prior. More floes tell "
        "where the eddies are."
    )
    yield "more_floes", text, _draw_counts_by_floes(by_floes)


def _draw_floes_on_truth(experiment: Experiment) -> Figure:
    """Draw the floes' outlines on the shown day, and their last ten days' trajectories, over the true ocean."""
    twin = experiment.main
    assert twin.floes is not None
    time = twin.truth["time"].values[experiment.day]
    figure = Figure((7.5, 6.2), layout="constrained")
    ax = figure.add_subplot()
    PlotMethods(twin.truth).field("psi", method=None, time=time, ax=ax, alpha=0.75)

    recent = twin.fixes[twin.fixes["time"].between(time - np.timedelta64(10, "D"), time)]
    paths = [{"x": fixes["x_m"].to_numpy(), "y": fixes["y_m"].to_numpy()} for _, fixes in recent.groupby("floe_id")]
    Canvas(Grid.from_dataset(twin.truth), ax).lines(paths, colors="black", linewidths=0.9)

    side = twin.prior.domain.lengths[0]
    latest = recent[recent["time"] == time]
    polygons = [_outline_in_km(shape, fix, side) for shape, fix in zip(twin.floes.shapes, latest.itertuples())]
    outlines = PolyCollection(polygons, facecolors="white", edgecolors="black", alpha=0.9, zorder=3)
    ax.add_collection(outlines, autolim=False)
    ax.set_title(f"The floes on day {experiment.day}, and their last ten days, on the true ocean", fontsize="medium")
    return figure


def _outline_in_km(shape: np.ndarray, fix: Any, side: float) -> np.ndarray:
    """Return the (vertex, 2) outline of a floe, turned and moved to one of its fixes on the periodic square."""
    vertices = shape[:, 0] + 1j * shape[:, 1]
    outline = vertices * np.exp(1j * fix.angle_rad) + complex(fix.x_m % side, fix.y_m % side)
    return np.column_stack([outline.real, outline.imag]) / 1e3


def _draw_truth_mean_and_member(experiment: Experiment) -> Figure:
    """Draw the eddies of the truth, of the mean field and of one member on the shown day."""
    twin = experiment.main
    panels = {"truth": twin.truth, "mean field": twin.mean, "one member": twin.ensemble}
    limit = 2 * float(twin.criterion.sigma)
    figure = Figure((13, 4.3), layout="constrained")
    axes = figure.subplots(1, 3)
    for ax, (title, fields) in zip(axes, panels.items()):
        frame = fields.isel(time=[experiment.day]).drop_vars("spread_ratio", errors="ignore")
        PlotMethods(frame).field(method=twin.criterion, ax=ax, vmin=-limit, vmax=limit, add_colorbar=ax is axes[-1])
        ax.set_title(f"{title}, {ax.get_title()}", fontsize="medium")
    return figure


def _draw_one_eddy(experiment: Experiment, eddy: Any) -> Figure:
    """Draw a row of `true_eddies` as the members follow it, with its true path, radius and lifetime on top."""
    catalogs = experiment.main.catalogs
    place = {"x": eddy.core_x, "y": eddy.core_y, "time": eddy.time, "polarity": int(eddy.polarity)}
    in_members = follow(catalogs["catalog"], **place).compute()
    in_truth = follow(catalogs["truth"], **place).compute()
    # If no member has the eddy, only the truth is left to draw.
    shown = in_members if in_members["found"].any() else in_truth

    figure = Figure((11, 6), layout="constrained")
    axes = PlotMethods(shown).follow(figure=figure)
    true_x, true_y = following.offsets_in_km(in_truth, shown)[0].T
    axes["paths"].plot(true_x, true_y, linewidth=2, zorder=4, **TRUTH_STYLE)
    axes["probability"].plot(in_truth["time"], in_truth["found"][0], drawstyle="steps-mid", **TRUTH_STYLE)
    axes["radius"].plot(in_truth["time"], in_truth["radius"][0] / 1e3, **TRUTH_STYLE)
    axes["lifetime"].axvline(eddy.lifetime, linewidth=2, **TRUTH_STYLE)
    return figure


def _draw_counts_by_floes(counts: dict[str, Any]) -> Figure:
    """Draw the number of eddies against the number of floes, given what `Experiment.counts_by_floes` returns."""
    floes = counts["floes"]
    low, high = np.quantile(counts["members"], [0.05, 0.95], axis=1)
    figure = Figure((7.5, 3.6), layout="constrained")
    ax = figure.add_subplot(xscale="log")
    ax.fill_between(floes, low, high, color=charts.ENSEMBLE_COLOUR, alpha=0.25, linewidth=0)
    ax.plot(floes, np.mean(counts["members"], axis=1), "o-", color=charts.ENSEMBLE_COLOUR, label="members, with 5-95%")
    ax.plot(floes, counts["mean"], marker="o", **MEAN_FIELD_STYLE)
    ax.axhline(counts["truth"], **TRUTH_STYLE)
    ax.set_xticks(floes, [str(number) for number in floes])
    ax.minorticks_off()
    ax.set(xlabel="number of floes", ylabel="number of eddies on that day", ylim=(0, None))
    ax.legend(loc="lower right")
    return figure
