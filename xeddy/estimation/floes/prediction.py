"""Predicts the legs of floes that a model has not seen, by adding them to its state unobserved."""

from dataclasses import replace

import numpy as np
import pandas as pd

from xeddy.errors import InputError
from xeddy.estimation.floes import placement
from xeddy.estimation.floes.model import FloeModel, seconds_since
from xeddy.estimation.floes.system import FloeSystem
from xeddy.estimation.gaussian.smoother import smooth_covariances, smooth_means

FURTHEST_PREDICTION = 100  # in steps outside the record


def predict_legs(model: FloeModel, table: pd.DataFrame) -> pd.DataFrame:
    """Each leg of other floes: observed, and as the smoother expects it along that path."""
    system, domain = model.system, model.system.prior.domain
    new = placement.place_on_plane(table, domain.crs, domain.lengths if domain.periodic else None)
    new = new.assign(t=seconds_since(new["time"], model.epoch), withheld=True, angle=np.nan)
    new["track"] = system.fixes["track"].max() + 1 + pd.factorize(new["id"])[0]
    moved = new.groupby("track")[["x", "y"]].diff()
    mean, variance = np.full((2, len(new), 2), np.nan)
    if moved["x"].notna().any():
        probed = _add_withheld(system, new[new.groupby("track")["t"].transform("size") > 1])
        steps = probed.build_steps()
        filtered = probed.run_filter(steps, keep_covariances=True)
        rows = [np.empty((2, 0), int), *(step.withheld_rows for step in steps)]
        means = smooth_means(filtered)
        for number, _, covariance in smooth_covariances(filtered, lambda number: rows[number].ravel()):
            if rows[number].size:
                fixes = steps[number - 1].withheld_fixes - len(system.fixes)
                mean[fixes], variance[fixes] = means[number][rows[number]].T, np.diag(covariance).reshape(2, -1).T
        variance += 2 * system.parameters.position_error**2
        # Past the box's edge the eddies are left out, and so is their spread, which is put back here.
        outside = ~domain.is_near_region(new["x"].to_numpy(), new["y"].to_numpy())
        variance[outside] += system.prior.speed**2 / 2 * new["t"].diff().to_numpy()[outside, None] ** 2
    columns = {"id": new["id"], "start": new["time"].shift(), "end": new["time"], "dx": moved["x"], "dy": moved["y"]}
    columns |= dict(zip(("predicted_dx", "predicted_dy"), mean.T)) | dict(
        zip(("std_dx", "std_dy"), np.sqrt(variance).T)
    )
    return pd.DataFrame(columns)[moved["x"].notna()].reset_index(drop=True)


def _add_withheld(system: FloeSystem, new: pd.DataFrame) -> FloeSystem:
    """The system with the `new` fixes after its own, on a clock that spans both."""
    clock = system.clock
    earlier = max(0, int(np.ceil(-new["t"].min() / clock.step - 1e-6)))
    later = max(0, int(np.ceil(new["t"].max() / clock.step - 1e-6)) - clock.steps)
    if max(earlier, later) > FURTHEST_PREDICTION:
        raise InputError(
            f"Some of these fixes lie more than {FURTHEST_PREDICTION} steps outside the posterior's record, "
            "where it knows nothing. Keep those of the same season."
        )
    if not system.parameters.wind:
        new = new.assign(wind_x=0.0, wind_y=0.0)
    fixes = pd.concat([system.fixes.reset_index(drop=True), new.set_axis(new.index + len(system.fixes))])
    fixes = placement.fill_wind(fixes.assign(t=np.maximum(fixes["t"] + earlier * clock.step, 0)))
    probed = replace(system, fixes=fixes, clock=clock._replace(steps=earlier + clock.steps + later))
    probed.check_size()
    return probed
