"""Monte Carlo runs: scenarios in, error rates, results files and plots out.

`scenario` says what to simulate, `engine` computes it, and `results` holds what was counted. Each
imports only those after it.
"""

import sys

from fastrx.sim import results, scenario
from fastrx.sim.results import Point, load_results, merge_results, plot
from fastrx.sim.scenario import Scenario, load_scenario, simulate

__all__ = [
    "Point",
    "Scenario",
    "load_results",
    "load_scenario",
    "merge_results",
    "plot",
    "simulate",
]

# Stored pickles look for classes and functions in these modules.
sys.modules.update(
    {f"{__name__}.{name}": results for name in ("_merge", "_plot", "_point")}
    | {
        f"{__name__}.{name}": scenario
        for name in ("_curve", "_scenario", "_scenario_file", "_simulate")
    }
)
