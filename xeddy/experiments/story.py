"""The experiment in four figures, each with a few sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from xeddy.core.grid import Grid
from xeddy.experiments.figures import MEAN_FIELD, TRUTH
from xeddy.experiments.results import Experiment
from xeddy.plot import charts, following
from xeddy.plot.canvas import Canvas
from xeddy.plot.methods import PlotMethods
from xeddy.statistics.following import follow


def chapters(experiment: Experiment, numbers: dict[str, Any]) -> Iterator[tuple[str, str, Figure]]:
    """Each one's name, text and figure. `numbers` are the experiment's own."""
    twin, counts, by_floes = experiment.main, numbers["estimate"]["count"], numbers["counts_by_floes"]
    yield (
        "ice",
        f"A simulated ocean is seen only through {twin.fixes['floe_id'].nunique()} ice floes, each located once a day. "
        "Their drift gives an ensemble of oceans that all fit it. Since the true ocean is known, the result can be "
        "judged.",
        _ice(experiment),
    )
    yield (
        "side_by_side",
        f"The truth has {counts['truth']:.0f} eddies a day. The ensemble's mean is the best single guess at the flow, "
        f"but it is smooth wherever the floes leave doubt, and has {counts['mean']:.0f}. Each member is as lively as a "
        f"real ocean, and has about {counts['ensemble']:.0f}. So eddies are found in every member, and then counted.",
        _side_by_side(experiment),
    )
    if len(experiment.true_eddies):
        eddy = next(experiment.true_eddies.sort_values(["probability", "lifetime"], ascending=False).itertuples())
        yield (
            "one_eddy",
            f"Any eddy can be followed in all members. This is the surest true eddy of day {experiment.day}, which "
            f"{eddy.probability:.0%} of them have. They differ on its path, its size and how long it lives, and that "
            "spread is the uncertainty. Black is the truth.",
            _one_eddy(experiment, eddy),
        )
    yield (
        "more_floes",
        f"The mean field's count grows with what is seen: {by_floes['mean'][0]:.0f} eddies with "
        f"{by_floes['floes'][0]} floes and {by_floes['mean'][-1]:.0f} with {by_floes['floes'][-1]}, where the truth "
        f"has {by_floes['truth']:.0f}. The members' count hardly does, since it comes from the prior. More floes tell "
        "where the eddies are.",
        _more_floes(by_floes),
    )


def _ice(experiment: Experiment) -> Figure:
    twin, figure = experiment.main, Figure((7.5, 6.2), layout="constrained")
    assert twin.floes is not None
    ax, now, side = figure.add_subplot(), twin.truth["time"].values[experiment.day], twin.prior.domain.lengths[0]
    PlotMethods(twin.truth).field("psi", method=None, time=now, ax=ax, alpha=0.75)
    recent = twin.fixes[twin.fixes["time"].between(now - np.timedelta64(10, "D"), now)]
    paths = [{"x": own["x_m"].to_numpy(), "y": own["y_m"].to_numpy()} for _, own in recent.groupby("floe_id")]
    Canvas(Grid.from_dataset(twin.truth), ax).lines(paths, colors="black", linewidths=0.9)
    outlines = [
        (shape @ [1, 1j]) * np.exp(1j * fix.angle_rad) + complex(fix.x_m % side, fix.y_m % side)
        for shape, fix in zip(twin.floes.shapes, recent[recent["time"] == now].itertuples())
    ]
    polygons = [np.column_stack([outline.real, outline.imag]) / 1e3 for outline in outlines]
    ax.add_collection(
        PolyCollection(polygons, facecolors="white", edgecolors="black", alpha=0.9, zorder=3), autolim=False
    )
    ax.set_title(f"The floes on day {experiment.day}, and their last ten days, on the true ocean", fontsize="medium")
    return figure


def _side_by_side(experiment: Experiment) -> Figure:
    twin, figure = experiment.main, Figure((13, 4.3), layout="constrained")
    axes, limit = figure.subplots(1, 3), 2 * float(twin.criterion.sigma)
    for ax, (title, ds) in zip(
        axes, {"truth": twin.truth, "mean field": twin.mean, "one member": twin.ensemble}.items()
    ):
        frame = PlotMethods(ds.isel(time=[experiment.day]).drop_vars("spread_ratio", errors="ignore"))
        frame.field(method=twin.criterion, ax=ax, vmin=-limit, vmax=limit, add_colorbar=ax is axes[-1])
        ax.set_title(f"{title}, {ax.get_title()}", fontsize="medium")
    return figure


def _one_eddy(experiment: Experiment, eddy: Any) -> Figure:
    twin, figure = experiment.main, Figure((11, 6), layout="constrained")
    place = {"x": eddy.core_x, "y": eddy.core_y, "time": eddy.time, "polarity": int(eddy.polarity)}
    members, true = (follow(twin.catalogs[name], **place).compute() for name in ("catalog", "truth"))
    origin = members if members["found"].any() else true
    axes = PlotMethods(origin).follow(figure=figure)
    axes["paths"].plot(*following.kilometres_from(true, origin)[0].T, linewidth=2, zorder=4, **TRUTH)
    axes["probability"].plot(true["time"], true["found"][0], drawstyle="steps-mid", **TRUTH)
    axes["radius"].plot(true["time"], true["radius"][0] / 1e3, **TRUTH)
    axes["lifetime"].axvline(eddy.lifetime, linewidth=2, **TRUTH)
    return figure


def _more_floes(counts: dict[str, Any]) -> Figure:
    figure = Figure((7.5, 3.6), layout="constrained")
    ax, floes = figure.add_subplot(xscale="log"), counts["floes"]
    low, high = np.quantile(counts["members"], [0.05, 0.95], axis=1)
    ax.fill_between(floes, low, high, color=charts.ENSEMBLE, alpha=0.25, linewidth=0)
    ax.plot(floes, np.mean(counts["members"], axis=1), "o-", color=charts.ENSEMBLE, label="members, with 5-95%")
    ax.plot(floes, counts["mean"], marker="o", **MEAN_FIELD)
    ax.axhline(counts["truth"], **TRUTH)
    ax.set_xticks(floes, map(str, floes))
    ax.minorticks_off()
    ax.set(xlabel="number of floes", ylabel="number of eddies on that day", ylim=(0, None))
    ax.legend(loc="lower right")
    return figure
