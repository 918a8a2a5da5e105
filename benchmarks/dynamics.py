"""The linear smoother with both priors, and the QG smoother with right and wrong parameters, on the same twins.

The truth obeys the QG smoother's own equations, on a finer grid.
"""

import time
from collections import defaultdict
from dataclasses import replace

import xeddy
from benchmarks.measure import Result, mean_and_spread
from benchmarks.priors import MEMBERS, assimilate_and_draw, skill
from xeddy.experiments.spin_up import starting_point
from xeddy.experiments.twin import Twin

SEEDS = range(3)
OCEAN = xeddy.QGOcean(size=96, time_step="80 minutes")
TRUE_DEFORMATION_RADIUS = 5.7e3
# Each method's changes to a twin that has the linear smoother and the second-order prior.
METHODS = {
    "first order": {"prior": starting_point(1)[1]},
    "second order": {},
    "QG dynamics": {"dynamics": OCEAN},
    "deformation radius 20% too small": {"dynamics": replace(OCEAN, deformation_radius=0.8 * TRUE_DEFORMATION_RADIUS)},
    "deformation radius 20% too large": {"dynamics": replace(OCEAN, deformation_radius=1.2 * TRUE_DEFORMATION_RADIUS)},
    "half the bottom drag": {"dynamics": replace(OCEAN, bottom_drag="0.5 day-1")},
}


def run() -> list[Result]:
    """Return each method's cost and skill, as a mean and a spread over the twins."""
    runs_by_method = defaultdict(list)
    for seed in SEEDS:
        base = Twin.simulate("qg", floes=40, members=MEMBERS, days=100, seed=seed, smoothness=2)
        for method, changes in METHODS.items():
            twin = replace(base, **changes)
            started = time.process_time()
            assimilate_and_draw(twin)
            measures = {"processor seconds": time.process_time() - started} | skill(twin)
            runs_by_method[method].append({f"{method}, {name}": value for name, value in measures.items()})
    return [result for runs in runs_by_method.values() for result in mean_and_spread(runs)]
