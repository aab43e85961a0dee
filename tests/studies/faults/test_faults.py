"""Whatever breaks, each message equals that of an undisturbed run, or its flags say why not."""

import os
import random

import pytest

from studies.faults import catalogue
from studies.faults.site import compare, running_site
from studies.faults.soak import soak

# These have tests of their own below.
APART = (
    catalogue.the_workers_come_back_to_a_backlog,
    catalogue.congestion_stops,
    catalogue.a_camera_clock_is_fast,
)


def share_of(faults):
    """A seeded third, or all of them under `make soak`."""
    return (
        faults
        if os.environ.get("ALL_FAULTS")
        else random.Random(0).sample(faults, -(-len(faults) // 3))
    )


@pytest.fixture
async def site(apache, tmp_path):
    async with running_site(apache, tmp_path) as site:
        yield site


async def outcome(site):
    await site.catch_up()
    counts, wrong = await site.verdict()
    assert wrong[:2] == [], site.report()
    assert "Traceback" not in site.log()
    return counts


@pytest.mark.parametrize("fault", share_of([own for own in catalogue.HARMLESS if own not in APART]))
async def test_nothing_changes_when(site, fault):
    await fault(site, random.Random(0))
    assert (await outcome(site))["flagged"] == 0


@pytest.mark.parametrize("fault", share_of(catalogue.HARMFUL))
async def test_what_differs_is_flagged_and_then_all_is_well_again_when(site, fault):
    await fault(site, random.Random(0))
    await site.send(800)
    assert (await outcome(site))["flagged"] > 0
    assert site.messages[-3]["flags"] == []


async def test_a_topic_that_was_made_again_is_remembered_when_redis_is_lost(site):
    await catalogue.an_input_topic_is_made_again_and_grows_past_its_offsets(site, None)
    await site.catch_up()
    await catalogue.redis_comes_back_empty(site, random.Random(0))
    await site.send(70)
    assert (await outcome(site))["flagged"] > 0


async def test_a_days_backlog_is_neither_late_nor_idle(apache, tmp_path):
    async with running_site(apache, tmp_path, step=600) as site:
        await catalogue.the_workers_come_back_to_a_backlog(site, None, steps=144)
        assert (await outcome(site))["flagged"] == site.count("late") == 0


async def test_without_congestion_the_ratio_goes_on(apache, tmp_path):
    async with running_site(apache, tmp_path, step=60) as site:
        site.feed.congestion_resumes = 10**9
        await site.send(45)
        assert (await outcome(site))["flagged"] == 0
    last = site.messages[-4]
    assert (last["delay"], last["flags"], last["ratio"] > 0) == (None, ["no_delay"], True)


async def test_a_fast_camera_makes_no_other_late(site):
    for seconds in (90, 8 * 3600, 24 * 3600):
        await catalogue.a_camera_clock_is_fast(site, None, seconds)
    assert (await outcome(site))["flagged"] == site.count("late") == 0


async def test_a_short_soak(apache, tmp_path):
    counts, wrong = await soak(apache, tmp_path, reads=200_000, faults=4, seed=1)
    assert wrong[:2] == []
    assert counts["equal"] > 500


def test_the_comparison_catches_every_kind_of_wrong():
    def at(end, volume=1, flags=()):
        message = {"window_end": end, "region": "city", "window_minutes": 1}
        return message | {"volume": volume, "flags": list(flags)}

    expected = [at(end) for end in "abcdefg"]
    published = [at("a"), at("a"), at("b", 2, ["incomplete"]), at("c", 2, ["no_model"])]
    published += [at("d"), at("d", 2), at("g"), at("f"), at("h")]
    assert compare(published, expected)[0] == {"equal": 2, "flagged": 1, "close": 0, "wrong": 5}

    ratios = {"a": 1.001, "b": 2, "c": 1.009, "d": 1.011}
    published = [
        at(end, flags=["incomplete"] * (end == "b")) | {"ratio": ratio}
        for end, ratio in ratios.items()
    ]
    expected = [at(end) | {"ratio": 1} for end in ratios]
    assert compare(published, expected)[0] == {"equal": 0, "flagged": 1, "close": 1, "wrong": 2}

    published = [
        at(end, volume, ["relearning"]) | {"ratio": 2} for end, volume in [("a", 1), ("b", 2)]
    ]
    assert compare(published, expected[:2])[0] == {"equal": 0, "flagged": 1, "close": 0, "wrong": 1}
