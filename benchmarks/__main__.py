"""Runs the benchmarks that are named, or all, and prints one table."""

import importlib
import logging
import math
import sys

from benchmarks.measure import Result, Skipped

MODULES = (
    "startup",
    "first_release",
    "last_release",
    "reading",
    "detection",
    "globe",
    "long_record",
    "assimilation",
    "scaling",
    "atlases",
    "lagrangian",
    "agreement",
    "following",
    "inside",
    "twin",
    "priors",
    "dynamics",
    "angles",
    "criteria",
    "real_floes",
    "mapping",
    "mapping_speed",
    "mapping_twin",
)


def main() -> None:
    logging.getLogger("xeddy").setLevel(logging.ERROR)
    results = []
    for name in sys.argv[1:] or MODULES:
        print(f"Running {name}", file=sys.stderr, flush=True)
        try:
            results += importlib.import_module(f"benchmarks.{name}").run()
        except Skipped as reason:
            results.append(Result(name, math.nan, "", f"skipped: {reason}"))
    print("| measure | value | target | detail |\n|---|---|---|---|")
    for name, value, target, detail in results:
        print(f"| {name} | {'' if math.isnan(value) else f'{value:.4g}'} | {target} | {detail} |")


if __name__ == "__main__":
    main()
