import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from gating_controller import Tuning
from studies.closed_loop.calibration import calibrate
from studies.closed_loop.controls import (
    FIXED_PLAN,
    NO_CONTROL,
    SOURCES,
    Feedback,
    FixedPlan,
    Watching,
)
from studies.closed_loop.picture import draw, draw_idea, median_seed
from studies.closed_loop.roads import simulate
from studies.closed_loop.table import by_kind, summary, warnings
from studies.closed_loop.tuning import TUNED

DOCS = Path(__file__).parents[3] / "docs"
# Neither the fit nor the tuning has seen these. They hold each kind of morning five times.
SEEDS = range(240, 280)


def under_each_control(calibration, seed):
    """Return the mornings by control, and the messages of the one without."""
    print(f"Simulating the morning of seed {seed} under each control", file=sys.stderr)
    tuned = json.loads(TUNED.read_text())
    controls = {NO_CONTROL: Watching(calibration), FIXED_PLAN: FixedPlan(**tuned[FIXED_PLAN])}
    controls |= {
        name: Feedback(source(calibration), Tuning(**tuned[name]))
        for name, source in SOURCES.items()
    }
    mornings = {name: simulate(seed, control) for name, control in controls.items()}
    return mornings, controls[NO_CONTROL].messages


if __name__ == "__main__":
    print("Simulating a history, and fitting the model to it", file=sys.stderr)
    calibration = calibrate(simulate)
    with ProcessPoolExecutor() as pool:
        runs, messages = zip(
            *pool.map(partial(under_each_control, calibration), SEEDS), strict=True
        )
    mornings = {
        name: {s: run[name] for s, run in zip(SEEDS, runs, strict=True)} for name in runs[0]
    }
    uncontrolled = zip(mornings[NO_CONTROL].values(), messages, strict=True)
    critical = calibration.critical_vehicles
    print(summary(mornings), by_kind(mornings), warnings(uncontrolled, critical), sep="\n\n")
    draw(mornings, critical, DOCS / "closed-loop.png")
    draw_idea(mornings, messages[SEEDS.index(median_seed(mornings))], critical, DOCS / "idea.png")
