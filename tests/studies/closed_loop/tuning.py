"""Give every control the same search, and write the winners to `tuned.json`."""

import json
import math
import sys
from dataclasses import asdict
from functools import partial
from itertools import product
from pathlib import Path

from gating_controller import Tuning
from studies.closed_loop.calibration import calibrate
from studies.closed_loop.controls import FIXED_PLAN, SOURCES, Feedback, FixedPlan
from studies.closed_loop.roads import simulate
from studies.closed_loop.search import cheapest

TUNED = Path(__file__).with_name("tuned.json")
SEEDS = range(104, 120)
# All settings run a heavy, an incident's, a late and a calm morning. The finalists run all.
FIRST_SEEDS, FINALISTS = (105, 109, 107, 104), 8
# Each control has 54 settings. The likeliest come first, so that the rest are given up sooner.
FIXED_PLANS = ((0.62, 0.65, 0.59, 0.68, 0.56, 0.72), (0.1, 0.05, 0.2), (3.25, 2.75, 3.75))
GAINS = ((0.5, 1.0, 0.25), (0.03, 0.08, 0.01))
SET_POINTS = (1.1, 1.2, 1.0, 1.3, 0.9, 1.45)
# The ratio cannot rise far past 1.
RATIO_SET_POINTS = (0.95, 0.9, 1.0, 0.85, 1.05, 0.8)


def best_setting(name, settings, control_for):
    known = {}

    def cost(setting, seed, most_hours):
        if (setting, seed) not in known:
            morning = simulate(seed, control_for(setting), most_hours=most_hours)
            outcome = f"{morning.hours.sum():.0f}" if morning else f"over {most_hours:.0f}"
            print(f"{name}: {setting}, seed {seed}: {outcome} hours", file=sys.stderr)
            if not morning:
                return math.inf
            known[setting, seed] = morning.hours.sum()
        return known[setting, seed]

    return cheapest(cheapest(settings, FIRST_SEEDS, cost, FINALISTS), SEEDS, cost, 1)[0]


def best_plan():
    plans = [FixedPlan(*values) for values in product(*FIXED_PLANS)]
    return best_setting(FIXED_PLAN, plans, lambda plan: plan)


def best_tuning(name, calibration, plan):
    def feedback(tuning):
        return Feedback(SOURCES[name](calibration), tuning)

    grid = product(RATIO_SET_POINTS if name == "ratio" else SET_POINTS, *GAINS)
    return best_setting(name, list(map(partial(_tuning, plan), grid)), feedback)


def _tuning(plan, values):
    return Tuning(*values, fixed_opening=plan.rush_opening)


if __name__ == "__main__":
    calibration, plan = calibrate(simulate), best_plan()
    tuned = {FIXED_PLAN: plan} | {name: best_tuning(name, calibration, plan) for name in SOURCES}
    TUNED.write_text(
        json.dumps({name: asdict(own) for name, own in tuned.items()}, indent=2) + "\n"
    )
