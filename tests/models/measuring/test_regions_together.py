"""Regions share their arrays, and none may notice."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from mfdvd.measuring.history import steps_of
from mfdvd.measuring.layout import Layout, Region
from mfdvd.measuring.steps import Step
from mfdvd.measuring.windows import Windows
from mfdvd.output.message import messages_for
from mfdvd.running_sums import Blocks
from mfdvd.timebase import DAY_MS, HOUR_MS, MINUTE_MS
from rig.bathtub import GATES, feed_only, fitted, morning
from rig.late import measure_late
from rig.traffic import ms, reads_of, samples_of


def test_a_block_has_the_sum_that_it_would_have_alone_to_the_last_bit():
    blocks, random = Blocks([1, 7, 8, 9, 130, 40_000, 3]), np.random.default_rng(0)
    values, where = random.lognormal(0, 3, blocks.size), random.random(blocks.size) < 0.5
    where[blocks.slices[1]] = False
    assert blocks.sum(values).tolist() == [values[own].sum() for own in blocks.slices]
    assert blocks.sum(values, where).tolist() == [
        values[own][where[own]].sum() for own in blocks.slices
    ]


def prefixed(model, prefix, kept):
    """The model, with other names for its cameras but those from the place `kept` on."""
    names = [prefix * (at < kept) + name for at, name in enumerate(model.cameras.names)]
    return model.model_copy(update={"cameras": model.cameras.model_copy(update={"names": names})})


def early(*faults):
    reads, samples = morning(*faults)
    return reads.take(abs(reads.times_ms % DAY_MS - 6.25 * HOUR_MS) < 0.75 * HOUR_MS), samples


@pytest.mark.slow
def test_a_region_measures_the_same_alone_as_among_others():
    model, (reads, samples) = fitted().model, early("misreads", "babbling", "wrong-clock")
    # "part" has silent cameras and no late ones. "dark" has no reads at all.
    models = {"dark": prefixed(model, "x", 99), "city": model, "part": prefixed(model, "x", 12)}
    models["no journeys"] = feed_only()
    regions = [Region(name, gates=GATES) for name in models]
    regions += [Region("few", frozenset(GATES)), Region("none", frozenset()), Region("all")]
    late = dict.fromkeys(model.cameras.names[:12], 150)

    def measured(regions):
        layout = Layout(regions, (10,), MINUTE_MS).under(models)
        return [
            (window.region, window.corrected, window.coverage, window.silence, message)
            for step in measure_late(reads, samples, layout, late)
            for window, message in zip(step, messages_for(step, models, {}), strict=True)
        ]

    together = measured(regions)
    for at, region in enumerate(regions):
        assert together[at :: len(regions)] == measured([region])


def test_a_new_model_for_one_region_leaves_the_sums_of_the_others():
    model, (reads, samples) = fitted().model, early()
    layout, regions = Layout([Region("a"), Region("b")], (10,), MINUTE_MS), "ab"
    (piece,) = reads.pieces(MINUTE_MS)
    steps = [Step(own.end_ms, [own], 0) for own in steps_of(piece, MINUTE_MS)]
    windows = Windows(layout.under(dict.fromkeys(regions, model)))
    windows.close(steps, dict.fromkeys(regions, samples))
    before = deepcopy(windows.memory)

    windows = Windows(layout.under({"a": prefixed(model, "x", 1), "b": model}), windows.memory)
    for step in steps[-20:]:
        windows.restore(steps[-1].end_ms, step)
    after = windows.memory
    np.testing.assert_equal(after["b"].running, before["b"].running)
    assert 0 < after["a"].running["order"].sum() < before["a"].running["order"].sum()


@pytest.mark.parametrize("others", [[], [Region("north", frozenset("x"))]])
def test_a_region_that_has_all_of_a_step_counts_its_set_of_plates(others):
    (piece,) = reads_of([("A", "x", 0), ("B", "y", 1)]).pieces(MINUTE_MS)
    (reads,) = steps_of(piece, MINUTE_MS)
    regions = [*others, Region("both", frozenset("xyz")), Region("all")]
    step = Step(ms(60), [replace(reads, distinct=np.arange(5))], 0)
    samples = {region.name: samples_of([]) for region in regions}
    (windows,) = Windows(Layout(regions, (1,), MINUTE_MS)).close([step], samples)
    assert [window.volume for window in windows] == [*[1] * len(others), 5, 5]
