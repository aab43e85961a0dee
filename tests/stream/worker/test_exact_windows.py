"""The live path and the offline path against a brute-force count."""

import asyncio
from datetime import datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mfdstream.config.settings import Settings
from mfdvd.measuring.history import measure
from mfdvd.output.message import messages_for
from rig import brute_force
from rig.stepped_worker import stepped_worker
from rig.traffic import START, read, reads_of, sample, samples_of

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.too_slow],
)

SPAN = 600
# Half of the times fall on or beside the edge of a step.
seconds = st.integers(0, SPAN) | st.builds(
    lambda step, off: step * 60 + off, st.integers(1, 9), st.integers(-1, 1)
)
one_read = st.tuples(st.sampled_from("ABCDEFGH"), st.sampled_from("xyz"), seconds)
reads_with_repeats = st.lists(one_read, min_size=1, max_size=30).flatmap(
    lambda reads: st.lists(st.sampled_from(reads), max_size=10).flatmap(
        lambda repeats: st.permutations(reads + repeats)
    )
)
some_samples = st.lists(
    st.tuples(st.sampled_from("abc"), st.integers(-2000, SPAN), st.floats(0.5, 12)), max_size=6
)
layouts = st.fixed_dictionaries(
    {
        "step": st.sampled_from([20, 60]),
        "window": st.lists(st.integers(1, 5), min_size=1, max_size=2, unique=True),
        "regions": st.sampled_from(
            [{}, {"n": {"cameras": ["x", "y"], "segments": ["a"]}, "s": {"cameras": ["y", "z"]}}]
        ),
    }
)


def assert_exact(messages, reads, samples, config):
    layout = config.layout
    expected = [
        (
            end,
            region.name,
            minutes,
            *brute_force.volume_and_reads(reads, end - minutes * 60, end, region.cameras),
            pytest.approx(
                brute_force.delay_and_segments(samples, end - minutes * 60, end, region.segments),
                abs=1e-6,
            ),
        )
        for end in brute_force.window_ends(reads, config.step)
        for region in layout.regions
        for minutes in layout.window_minutes
    ]
    assert [
        (
            datetime.fromisoformat(m["window_end"]).timestamp() - START,
            *(m[field] for field in ("region", "window_minutes", "volume", "reads")),
            (m["delay"], m["segments"]),
        )
        for m in messages
    ] == expected


def offline(reads, samples, config):
    states, steps = {}, measure(reads_of(reads), samples_of(samples), config.layout)
    return [message for step in steps for message in messages_for(step, {}, states)]


async def live(redis_url, reads, samples, random, rough=True, **config):
    """Deal the reads out to partitions, and take them in by random batches."""
    async with stepped_worker(redis_url, **config) as worker:
        worker.put(*(sample(*row) for row in samples), topic="road-congestion")
        for partition, rows in enumerate(reads):
            items = [read(plate, second, camera) for plate, camera, second in rows]
            while items:
                size = random.randint(1, 5)
                worker.put(items[0] if size == 1 else items[:size], partition=partition)
                del items[:size]
        worker.finish(max(second for rows in reads for _, _, second in rows))

        while waiting := worker.unfetched():
            partition = random.choice(waiting)
            await worker.fetch(partition, random.randint(1, 6))
            worker.now_ms += random.choice([0, 60_000])
            if random.random() < 0.6:
                await worker.closer.turn()
            if rough and random.random() < 0.15:
                worker.restart()
                worker.log.fetch_from[partition] = random.randint(
                    0, len(worker.log.records[partition]) - 1
                )
        await worker.settle()
        return worker


def dealt(reads, partitions, random):
    hands = [[] for _ in range(partitions)]
    for row in reads:
        random.choice(hands).append(row)
    return hands


@seeded
@given(reads_with_repeats, some_samples, layouts)
def test_offline_windows_are_exact(reads, samples, layout):
    config = Settings(**layout)
    assert_exact(offline(reads, samples, config), reads, samples, config)


@pytest.mark.slow
@seeded
@given(
    reads_with_repeats,
    some_samples,
    layouts,
    st.integers(1, 4),
    st.sampled_from([0, 30, SPAN + 1]),
    st.randoms(use_true_random=True),
)
def test_live_windows_are_exact_in_any_order_within_the_grace_period(
    redis_url, reads, samples, layout, partitions, grace, random
):
    arriving = sorted(reads, key=lambda row: row[2] + random.uniform(0, grace))
    hands = dealt(arriving, partitions, random)
    config = layout | {"partitions": partitions, "grace": grace}
    worker = asyncio.run(live(redis_url, hands, samples, random, **config))
    assert_exact(worker.messages, reads, samples, worker.settings)
    assert worker.messages == offline(reads, samples, worker.settings)
    assert worker.rejects == []


@pytest.mark.slow
@seeded
@given(reads_with_repeats, layouts, st.integers(1, 3), st.randoms(use_true_random=True))
def test_late_reads_give_the_same_messages_however_they_are_batched(
    redis_url, reads, layout, partitions, random
):
    # A partition has a clock of its own once it has two cameras.
    hands = [[("A", "x", 0), ("A", "y", 0), *hand] for hand in dealt(reads, partitions, random)]
    first, second = (
        asyncio.run(live(redis_url, hands, [], random, rough, partitions=partitions, **layout))
        for rough in (False, True)
    )
    assert first.messages == second.messages
    assert len(first.rejects) == len(second.rejects)
