"""The paper's results, as numbers."""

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
from xeddy.experiments.once import once
from xeddy.experiments.twin import SHAPE, TRUTHS, Twin
from xeddy.io.grids.standard import read
from xeddy.models.floes import Floes
from xeddy.models.qg import QGOcean
from xeddy.statistics.counts import count
from xeddy.statistics.occurrence import occurrence
from xeddy.statistics.probability import probability
from xeddy.statistics.table import to_dataframe

FEW_FLOES = 4
_FLOE_FACTORS, _MOST_FLOES, _DAYS_AROUND = (0.1, 0.35, 1, 2, 4), 400, 7
CASE_RULE = "the three longest-lived true eddies of that day, first those that are born and die within the record"


@dataclass(eq=False)
class Experiment:
    """The chosen twin, and the others that the paper sets beside it."""

    main: Twin
    qg: Twin
    perfect: Twin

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
        """`dynamics` is for the chosen twin. The others, and the one with four floes, keep the linear smoother."""
        if dynamics is not None and truth != "qg":
            raise InputError("--dynamics qg needs a truth that obeys them. Drop it, or use --truth qg.")
        sizes = {
            "floes": whole_number(floes, "floes", minimum=1, maximum=1000),
            "members": whole_number(members, "members", minimum=2, maximum=1000),
            "days": whole_number(days, "days", minimum=3, maximum=2000),
            "smoothness": smoothness,
        }
        one_of(truth, "truth", TRUTHS)

        def assimilated() -> Twin:
            # While the QG ocean runs.
            twin = Twin.simulate("stochastic", seed=seed, **sizes)
            _ = twin.posterior
            return twin

        qg, perfect = _side_by_side(partial(Twin.simulate, "qg", seed=seed, **sizes), assimilated)
        qg = replace(qg, dynamics=dynamics)
        return cls(qg if truth == "qg" else perfect, qg, perfect)

    @property
    def day(self) -> int:
        """Day 70 of 100."""
        return round(0.7 * (self.main.truth.sizes["time"] - 1))

    @once
    def sparse_okubo_weiss(self) -> dict[str, xr.DataArray]:
        """On that day, with four floes: OW of the truth, OW of the mean, and E[OW]."""
        few = replace(self.main, fixes=self.main.fixes[self.main.fixes["floe_id"] < FEW_FLOES], dynamics=None)
        of = {
            name: gradient_field(read(ds.isel(time=self.day)).ensemble, "okubo_weiss")
            for name, ds in (("truth", few.truth), ("mean", few.mean))
        }
        of["expected"] = few.posterior.expected_okubo_weiss(SHAPE).isel(time=self.day)
        return {
            name: field.squeeze().drop_vars("spread_ratio", errors="ignore").compute() for name, field in of.items()
        }

    @once
    def true_eddies(self) -> pd.DataFrame:
        """Those of that day, each with its `probability` and whether the mean field has it (`in_mean`)."""
        table = to_dataframe(self.main.catalogs["truth"].isel(time=self.day))
        grid = Grid.from_dataset(self.main.truth)
        cores = grid.points(positions_in(table))
        for column, name in (("probability", "catalog"), ("in_mean", "mean")):
            theirs = self.main.catalogs[name].isel(time=self.day)
            points = grid.points({axis: values.values for axis, values in positions_in(theirs).items()})
            table[column] = [(grid.distance(core, points) <= 10e3).any(axis=1).mean() for core in cores]
        return table

    def counts_by_floes(self) -> dict[str, Any]:
        """On that day: the count in the truth, and with fewer and more floes in the mean field and in the members.

        The linear smoother is given the days around it and the twin's noise level, and floes are launched afresh.
        """
        twin = self.main
        assert twin.ocean is not None and twin.floes is not None
        now, reach = twin.truth["time"].values[self.day], np.timedelta64(_DAYS_AROUND, "D")
        numbers = sorted({min(max(1, round(len(twin.floes.x) * factor)), _MOST_FLOES) for factor in _FLOE_FACTORS})
        ice = Floes.random(numbers[-1], side=twin.prior.domain.lengths[0], seed=twin.seed)
        fixes = ice.drift(twin.ocean.sel(time=slice(now - reach, now + reach)), seed=twin.seed)

        def counted(fields: xr.Dataset) -> list[float]:
            frame = read(fields.sel(time=[now])).ensemble
            return count(identify(frame, twin.criterion)).values.ravel().tolist()

        # The dynamics leave out no motion, so their noise level is none for the linear smoother.
        noise = twin.posterior.attrs["noise"] if twin.dynamics is None else None
        alike = replace(twin, members=min(twin.members, 20), dynamics=None, noise=noise)
        twins = (replace(alike, fixes=fixes[fixes["floe_id"] < number]) for number in numbers)
        means, members = zip(*((counted(own.mean), counted(own.ensemble)) for own in twins))
        return {
            "floes": numbers,
            "truth": counted(twin.truth)[0],
            "mean": [own[0] for own in means],
            "members": list(members),
        }

    def around(self, eddy: Any, name: str) -> xr.Dataset:
        """What a catalog has within 10 km of a true eddy of that day."""
        catalog = self.main.catalogs[name].isel(time=self.day).drop_vars("spread_ratio", errors="ignore")
        return occurrence(catalog, x=eddy.core_x, y=eddy.core_y).compute(scheduler="synchronous")

    @property
    def cases(self) -> pd.DataFrame:
        return self.true_eddies.sort_values(["censored", "lifetime"], ascending=[True, False], kind="stable").head(3)

    def numbers(self) -> dict[str, Any]:
        """Lengths are in km, times in days and speeds in km/day."""
        # The longest first, so that the threads finish together.
        of_main, with_angles, perfect, by_floes, fields, prior_alone = _side_by_side(
            lambda: _twin_numbers(self.main),
            lambda: replace(self.main, angles=True).velocity_scores(),
            lambda: _twin_numbers(self.perfect),
            self.counts_by_floes,
            lambda: self.sparse_okubo_weiss,
            lambda: float(count(replace(self.main, members=min(self.main.members, 10)).prior_catalog).mean()),
        )
        main, eddies = self.main, self.true_eddies
        chance = probability(main.catalogs["catalog"].isel(time=self.day))
        return {
            "estimate": of_main | {"velocity_with_angles": with_angles},
            "perfect_model": perfect,
            "rms_speed": {
                name: float(np.sqrt((twin.free_run["u"] ** 2 + twin.free_run["v"] ** 2).mean())) * 86.4
                for name, twin in (("qg", self.qg), ("stochastic", self.perfect))
            },
            "okubo_weiss_std_with_4_floes": {
                name: float(field.std() / fields["truth"].std()) for name, field in fields.items()
            },
            "prior_alone_count": prior_alone,
            "uncut_truth_count": main.uncut_count,
            "day": self.day,
            "counts_by_floes": by_floes,
            "true_eddies": {
                "count": len(eddies),
                "in_mean_field": int(eddies["in_mean"].sum()),
                "mean_probability": float(eddies["probability"].mean()),
                "base_rate": float(chance["base_rate"]),
                "probabilities": eddies["probability"].tolist(),
            },
            "case_rule": CASE_RULE,
            "cases": [self._case_numbers(eddy) for eddy in self.cases.itertuples()],
        }

    def _case_numbers(self, eddy: Any) -> dict[str, Any]:
        found, in_mean = self.around(eddy, "catalog"), self.around(eddy, "mean")
        result = {"x": eddy.core_x / 1e3, "y": eddy.core_y / 1e3, "probability": eddy.probability}
        for name, factor in (("lifetime", 1.0), ("area", 1e-6)):
            result[name] = {
                "truth": getattr(eddy, name) * factor,
                "mean_field": in_mean[name].item() * factor,
                "ensemble_5_50_95": (found[name].to_series().quantile([0.05, 0.5, 0.95]) * factor).tolist(),
                "climatology_median": float(self.main.catalogs["climatology"][name].median()) * factor,
            }
        return result


def _side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """Two at a time, with a thread of linear algebra each. Its own threads gain less, and stall on a busy machine."""
    with one_blas_thread(), warnings.catch_warnings():
        # As in `Twin.posterior`, whose own filter another thread may lift.
        warnings.simplefilter("ignore", InputWarning)
        pool = ThreadPoolExecutor(2)
        try:
            return list(pool.map(lambda job: job(), jobs))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _twin_numbers(twin: Twin) -> dict[str, Any]:
    counts = {name: count(catalog).compute() for name, catalog in twin.catalogs.items()}
    scores = twin.scores.copy()
    for name in ("crps", "bias"):
        scores[name] = scores[name] * xr.where(scores["quantity"] == "area", 1e-6, 1.0)
    return {
        "velocity": twin.velocity_scores(),
        "sigma": twin.criterion.sigma,
        "count": {("ensemble" if name == "catalog" else name): float(values.mean()) for name, values in counts.items()}
        | {"spread_of_members_record_means": float(counts["catalog"].mean("time").std())},
        "base_rate": float(scores["base_rate"]),
        **{
            name: scores[name].to_series().to_dict()
            for name in ("brier", "brier_skill", "calibrated_brier_skill", "matched")
        },
        **{name: scores[name].to_pandas().to_dict() for name in ("crps", "bias", "coverage")},
        "reliability": {name: scores[name].values.tolist() for name in ("forecast_probability", "observed_frequency")},
    }


def summary(numbers: dict[str, Any]) -> list[str]:
    """The headline numbers, a sentence each."""
    own, perfect = numbers["estimate"], numbers["perfect_model"]

    def each(values: dict[str, float], layout: str) -> str:
        return ", ".join(
            f"{name} {value:{layout}}" for name, value in values.items() if np.isfinite(value) and "_" not in name
        )

    return [
        f"Velocity error over the truth's speed: {own['velocity']['error']:.2f}, or "
        f"{own['velocity_with_angles']['error']:.2f} "
        f"with angles. Spread over error: {own['velocity']['spread_over_error']:.2f}",
        f"Eddies per day, at the truth's sigma: {each(own['count'], '.0f')}",
        f"The prior alone, with no floe, gives {numbers['prior_alone_count']:.0f}.",
        f"The truth is cut to the prior's modes; uncut it has {numbers['uncut_truth_count']:.0f}.",
        f"Brier skill over the base rate: {each(own['brier_skill'], '.2f')}; the mean field's after calibration is "
        f"{own['calibrated_brier_skill']['mean']:.2f}",
        *(
            f"CRPS of {name}{unit}: {each(own['crps'][name], '.1f')}. 90% intervals cover "
            f"{own['coverage'][name]['ensemble']:.0%}"
            for name, unit in (("count", ""), ("area", " (km2)"), ("lifetime", " (days)"))
        ),
        f"Perfect model: {each(perfect['count'], '.0f')} eddies; 90% intervals of velocity cover "
        f"{perfect['velocity']['coverage']:.0%}",
    ]
