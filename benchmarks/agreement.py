"""How many eddies are called significant where members share nothing, and where they share nearly all."""

import xeddy
from benchmarks.measure import Result, real_data, turbulence

DAYS, SEEDS = 4, range(3)


def run() -> list[Result]:
    results = []
    for members in (3, 4, 5, 10, 20, 50):
        tables = [
            turbulence(members, DAYS, seed=seed).eddy.identify().eddy.consensus().eddy.to_dataframe() for seed in SEEDS
        ]
        frames = len(SEEDS) * DAYS
        agreed = sum(len(table) for table in tables) / frames
        significant = sum(table.significant.sum() for table in tables) / frames
        detail = f"of {agreed:.0f} with a probability of 0.5 or more"
        results.append(
            Result(f"{members} independent members, significant eddies a frame", significant, "at most 8", detail)
        )
    ensemble = xeddy.open_ensemble(real_data() / "med-2018").eddy.perturb(members=50, seed=0)
    sure = ensemble.eddy.identify("ssh_contour").eddy.consensus(min_probability=0.9).eddy.to_dataframe()
    name = "med-2018, share of eddies with a probability of 0.9 or more that are significant"
    return [*results, Result(name, sure.significant.mean(), "at least 0.9", f"of {len(sure)}")]
