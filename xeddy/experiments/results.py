"""The paper's results, as numbers and as a few sentences.

The package's `__init__.py` names the paper, and defines twin, truth, mean field, climatology and shown day.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xeddy.core.catalog import positions_in
from xeddy.core.grid import Grid
from xeddy.core.threads import one_blas_thread
from xeddy.detection.identification import identify
from xeddy.diagnostics.gradients import gradient_field
from xeddy.errors import InputError, InputWarning, one_of, whole_number
from xeddy.experiments.caching import locked_cached_property
from xeddy.experiments.twin import SHAPE, TRUTHS, Twin
from xeddy.io.grids.standard import read
from xeddy.models.floes import Floes
from xeddy.models.qg import QGOcean
from xeddy.statistics.counts import count
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.probability import probability
from xeddy.statistics.table import to_dataframe

FEW_FLOES = 4
CASE_RULE = "the three longest-lived true eddies of that day, first those that are born and die within the record"

# The day that is shown lies this far through the record.
_SHOWN_DAY_FRACTION = 0.7
# A catalog has a true eddy if one of its cores lies within this many metres of the true core.
_MATCH_DISTANCE = 10e3

# `counts_by_floes` multiplies the number of floes by these factors, and uses so many days each side of the shown day.
_FLOE_FACTORS = (0.1, 0.35, 1, 2, 4)
_DAYS_AROUND = 7
_MAX_FLOES = 400
# A mean count needs few members.
_MAX_MEMBERS_BY_FLOES = 20
_MAX_MEMBERS_OF_PRIOR = 10

_KM2_PER_M2 = 1e-6
_KM_PER_DAY = 86.4  # in one m/s


@dataclass(eq=False)
class Experiment:
    """The twins that the paper compares. `main` is whichever of the other two the user chose."""

    main: Twin
    qg: Twin  # its truth is a QG ocean
    perfect: Twin  # its truth is drawn from the prior

    @classmethod
    def simulate(
        cls,
        truth: str,
        *,
        floes: int,
        members: int,
        days: int,
        seed: int,
        smoothness: int = 2,
        dynamics: QGOcean | None = None,
    ) -> Self:
        """Simulate both twins, and make the one with this `truth` the main one.

        `dynamics` applies to the main twin only. The comparisons with other numbers of floes keep the linear smoother.
        """
        if dynamics is not None and truth != "qg":
            raise InputError("--dynamics qg needs a truth that obeys them. Drop it, or use --truth qg.")
        simulate_twin = partial(
            Twin.simulate,
            floes=whole_number(floes, "floes", minimum=1, maximum=1000),
            members=whole_number(members, "members", minimum=2, maximum=1000),
            days=whole_number(days, "days", minimum=3, maximum=2000),
            seed=seed,
            smoothness=smoothness,
        )
        one_of(truth, "truth", TRUTHS)

        def simulate_and_assimilate_perfect() -> Twin:
            # This twin is quick to simulate, so its estimate is made too while the QG ocean runs.
            twin = simulate_twin("stochastic")
            _ = twin.posterior
            return twin

        qg, perfect = _run_on_two_threads(partial(simulate_twin, "qg"), simulate_and_assimilate_perfect)
        qg = replace(qg, dynamics=dynamics)
        return cls(main=qg if truth == "qg" else perfect, qg=qg, perfect=perfect)

    @property
    def day(self) -> int:
        """The day that the maps and the case studies show, which is day 70 of 100."""
        return round(_SHOWN_DAY_FRACTION * (self.main.truth.sizes["time"] - 1))

    @locked_cached_property
    def okubo_weiss_with_few_floes(self) -> dict[str, xr.DataArray]:
        """Maps of the Okubo-Weiss parameter on the shown day, when only four floes are assimilated.

        They are that of the `truth`, that of the `mean` field, and its `expected` value over the posterior.
        """
        fixes = self.main.fixes
        twin = replace(self.main, fixes=fixes[fixes["floe_id"] < FEW_FLOES], dynamics=None)
        maps = {
            "truth": gradient_field(read(twin.truth.isel(time=self.day)).ensemble, "okubo_weiss"),
            "mean": gradient_field(read(twin.mean.isel(time=self.day)).ensemble, "okubo_weiss"),
            "expected": twin.posterior.expected_okubo_weiss(SHAPE).isel(time=self.day),
        }
        return {
            name: field.squeeze().drop_vars("spread_ratio", errors="ignore").compute() for name, field in maps.items()
        }

    @locked_cached_property
    def true_eddies(self) -> pd.DataFrame:
        """The true eddies of the shown day.

        `probability` is the share of members that have each one, and `in_mean` is 1 if the mean field has it.
        """
        table = to_dataframe(self.main.catalogs["truth"].isel(time=self.day))
        grid = Grid.from_dataset(self.main.truth)
        true_cores = grid.points(positions_in(table))

        def share_with_each_eddy(catalog: xr.Dataset) -> list[float]:
            positions = positions_in(catalog.isel(time=self.day))
            cores = grid.points({axis: values.values for axis, values in positions.items()})
            return [(grid.distance(core, cores) <= _MATCH_DISTANCE).any(axis=1).mean() for core in true_cores]

        table["probability"] = share_with_each_eddy(self.main.catalogs["catalog"])
        table["in_mean"] = share_with_each_eddy(self.main.catalogs["mean"])
        return table

    @property
    def cases(self) -> pd.DataFrame:
        """The true eddies that are studied one by one, which CASE_RULE describes."""
        return self.true_eddies.sort_values(["censored", "lifetime"], ascending=[True, False], kind="stable").head(3)

    def eddies_near(self, true_eddy: Any, catalog_name: str) -> xr.Dataset:
        """Return each member's eddy at the core of a row of `true_eddies`, in one of the main twin's `catalogs`."""
        catalog = self.main.catalogs[catalog_name].isel(time=self.day).drop_vars("spread_ratio", errors="ignore")
        return occurrence(catalog, x=true_eddy.core_x, y=true_eddy.core_y).compute(scheduler="synchronous")

    def counts_by_floes(self) -> dict[str, Any]:
        """Return the number of eddies on the shown day, as estimated from fewer and more floes.

        `floes` lists the numbers of floes. For each, `mean` has the mean field's count and `members` every member's.
        `truth` is the true count. New floes are launched a week before that day, and the linear smoother is used.
        """
        main = self.main
        assert main.ocean is not None and main.floes is not None
        time = main.truth["time"].values[self.day]
        margin = np.timedelta64(_DAYS_AROUND, "D")
        scaled_numbers = (round(len(main.floes.x) * factor) for factor in _FLOE_FACTORS)
        floe_numbers = sorted({min(max(1, number), _MAX_FLOES) for number in scaled_numbers})
        ice = Floes.random(floe_numbers[-1], side=main.prior.domain.lengths[0], seed=main.seed)
        fixes = ice.drift(main.ocean.sel(time=slice(time - margin, time + margin)), seed=main.seed)

        def count_each_member(fields: xr.Dataset) -> list[float]:
            frame = read(fields.sel(time=[time])).ensemble
            return count(identify(frame, main.criterion)).values.ravel().tolist()

        # The main twin's noise level is reused. With dynamics that is zero, which would not suit the linear smoother.
        noise = main.posterior.attrs["noise"] if main.dynamics is None else None
        linear = replace(main, members=min(main.members, _MAX_MEMBERS_BY_FLOES), dynamics=None, noise=noise)
        mean_counts, member_counts = [], []
        for number in floe_numbers:
            twin = replace(linear, fixes=fixes[fixes["floe_id"] < number])
            mean_counts.append(count_each_member(twin.mean)[0])
            member_counts.append(count_each_member(twin.ensemble))
        true_count = count_each_member(main.truth)[0]
        return {"floes": floe_numbers, "truth": true_count, "mean": mean_counts, "members": member_counts}

    def numbers(self) -> dict[str, Any]:
        """Return every result, as `results.json` holds them. Lengths are in km, times in days and speeds in km/day."""
        main = self.main
        # The longest tasks come first, so that the threads finish together.
        main_numbers, with_angles, perfect_numbers, by_floes, okubo_weiss, prior_count = _run_on_two_threads(
            lambda: _twin_numbers(main),
            lambda: replace(main, angles=True).velocity_scores(),
            lambda: _twin_numbers(self.perfect),
            self.counts_by_floes,
            lambda: self.okubo_weiss_with_few_floes,
            lambda: _count_in_prior(main),
        )
        eddies = self.true_eddies
        return {
            "estimate": main_numbers | {"velocity_with_angles": with_angles},
            "perfect_model": perfect_numbers,
            "rms_speed": {"qg": _rms_speed(self.qg.free_run), "stochastic": _rms_speed(self.perfect.free_run)},
            "okubo_weiss_std_with_4_floes": {
                name: float(field.std() / okubo_weiss["truth"].std()) for name, field in okubo_weiss.items()
            },
            "prior_alone_count": prior_count,
            "uncut_truth_count": main.uncut_count,
            "day": self.day,
            "counts_by_floes": by_floes,
            "true_eddies": {
                "count": len(eddies),
                "in_mean_field": int(eddies["in_mean"].sum()),
                "mean_probability": float(eddies["probability"].mean()),
                "base_rate": float(probability(main.catalogs["catalog"].isel(time=self.day))["base_rate"]),
                "probabilities": eddies["probability"].tolist(),
            },
            "case_rule": CASE_RULE,
            "cases": [self._case_numbers(eddy) for eddy in self.cases.itertuples()],
        }

    def _case_numbers(self, eddy: Any) -> dict[str, Any]:
        """Return one true eddy's lifetime and area, beside those of the mean field, the members and the climatology."""
        in_members = self.eddies_near(eddy, "catalog")
        in_mean = self.eddies_near(eddy, "mean")
        numbers = {"x": eddy.core_x / 1e3, "y": eddy.core_y / 1e3, "probability": eddy.probability}
        for name, factor in {"lifetime": 1.0, "area": _KM2_PER_M2}.items():
            numbers[name] = {
                "truth": getattr(eddy, name) * factor,
                "mean_field": in_mean[name].item() * factor,
                "ensemble_5_50_95": (in_members[name].to_series().quantile([0.05, 0.5, 0.95]) * factor).tolist(),
                "climatology_median": float(self.main.catalogs["climatology"][name].median()) * factor,
            }
        return numbers


def _run_on_two_threads(*tasks: Callable[[], Any]) -> list[Any]:
    """Run the tasks two at a time, and return their results in order.

    Each gets one thread of linear algebra, whose own threads gain less and stall on a busy machine.
    """
    with one_blas_thread(), warnings.catch_warnings():
        # `Twin.posterior` ignores these too, but one thread that leaves it would lift that filter for the other.
        warnings.simplefilter("ignore", InputWarning)
        pool = ThreadPoolExecutor(2)
        try:
            return list(pool.map(lambda task: task(), tasks))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _count_in_prior(twin: Twin) -> float:
    """Return the mean number of eddies a day in members that have seen no floe."""
    few_members = replace(twin, members=min(twin.members, _MAX_MEMBERS_OF_PRIOR))
    return float(count(few_members.prior_catalog).mean())


def _rms_speed(fields: xr.Dataset) -> float:
    """Return the rms speed in km/day."""
    return float(np.sqrt((fields["u"] ** 2 + fields["v"] ** 2).mean())) * _KM_PER_DAY


def _twin_numbers(twin: Twin) -> dict[str, Any]:
    """Return one twin's counts and scores as plain numbers, with areas in km2."""
    counts = {name: count(catalog).compute() for name, catalog in twin.catalogs.items()}
    scores = twin.scores.copy()
    for name in ("crps", "bias"):
        scores[name] = scores[name] * xr.where(scores["quantity"] == "area", _KM2_PER_M2, 1.0)
    numbers = {
        "velocity": twin.velocity_scores(),
        "sigma": twin.criterion.sigma,
        "count": {
            "ensemble": float(counts["catalog"].mean()),
            "truth": float(counts["truth"].mean()),
            "mean": float(counts["mean"].mean()),
            "climatology": float(counts["climatology"].mean()),
            "spread_of_members_record_means": float(counts["catalog"].mean("time").std()),
        },
        "base_rate": float(scores["base_rate"]),
    }
    for name in ("brier", "brier_skill", "calibrated_brier_skill", "matched"):
        numbers[name] = scores[name].to_series().to_dict()
    for name in ("crps", "bias", "coverage"):
        numbers[name] = scores[name].to_pandas().to_dict()
    curve = ("forecast_probability", "observed_frequency")
    numbers["reliability"] = {name: scores[name].values.tolist() for name in curve}
    return numbers


def summary(numbers: dict[str, Any]) -> list[str]:
    """Return the headline results as sentences, given what `Experiment.numbers` returns."""
    estimate, perfect = numbers["estimate"], numbers["perfect_model"]
    velocity = estimate["velocity"]
    sentences = [
        f"Velocity error over the truth's speed: {velocity['error']:.2f}, or "
        f"{estimate['velocity_with_angles']['error']:.2f} with angles. "
        f"Spread over error: {velocity['spread_over_error']:.2f}",
        f"Eddies per day, at the truth's sigma: {_list_by_source(estimate['count'], '.0f')}",
        f"The prior alone, with no floe, gives {numbers['prior_alone_count']:.0f}.",
        f"The truth is cut to the prior's modes; uncut it has {numbers['uncut_truth_count']:.0f}.",
        f"Brier skill over the base rate: {_list_by_source(estimate['brier_skill'], '.2f')}; the mean field's after "
        f"calibration is {estimate['calibrated_brier_skill']['mean']:.2f}",
    ]
    for name, label in {"count": "count", "area": "area (km2)", "lifetime": "lifetime (days)"}.items():
        sentences.append(
            f"CRPS of {label}: {_list_by_source(estimate['crps'][name], '.1f')}. 90% intervals cover "
            f"{estimate['coverage'][name]['ensemble']:.0%}"
        )
    sentences.append(
        f"Perfect model: {_list_by_source(perfect['count'], '.0f')} eddies; 90% intervals of velocity cover "
        f"{perfect['velocity']['coverage']:.0%}"
    )
    return sentences


def _list_by_source(values: dict[str, float], number_format: str) -> str:
    """Return text such as "ensemble 153, truth 143, mean 89". Other keys and missing values are left out."""
    sources = ("ensemble", "truth", "mean", "climatology")
    return ", ".join(
        f"{name} {value:{number_format}}" for name, value in values.items() if name in sources and np.isfinite(value)
    )
