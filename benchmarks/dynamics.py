"""Both priors and the QG dynamics, with right and wrong parameters, on the same twins.

The truth obeys the smoother's own equations, on a finer grid.
"""

import time
from collections import defaultdict
from dataclasses import replace

import xeddy
from benchmarks.measure import Result, mean_and_spread
from benchmarks.priors import MEMBERS, estimate, skill
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import Twin

SEEDS = range(3)
OCEAN = xeddy.QGOcean(size=96, time_step="80 minutes")
METHODS = {
    "first order": {"prior": starting_point(1)[1]},
    "second order": {},
    "QG dynamics": {"dynamics": OCEAN},
    "deformation radius 20% too small": {"dynamics": replace(OCEAN, deformation_radius=0.8 * 5.7e3)},
    "deformation radius 20% too large": {"dynamics": replace(OCEAN, deformation_radius=1.2 * 5.7e3)},
    "half the bottom drag": {"dynamics": replace(OCEAN, bottom_drag="0.5 day-1")},
}


def run() -> list[Result]:
    runs = defaultdict(list)
    for seed in SEEDS:
        base = Twin.simulate("qg", floes=40, members=MEMBERS, days=100, seed=seed, smoothness=2)
        for name, changes in METHODS.items():
            twin, started = replace(base, **changes), time.process_time()
            estimate(twin)
            measures = {"processor seconds": time.process_time() - started} | skill(twin)
            runs[name].append({f"{name}, {key}": value for key, value in measures.items()})
    return [result for own in runs.values() for result in mean_and_spread(own)]
