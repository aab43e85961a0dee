"""Backlogs, lost input, and state that is rebuilt or expires."""

import gc
import sys
import tracemalloc

import pytest

from mfdstream.errors import OutageError, RestartError
from mfdstream.services.kafka import Partition
from mfdstream.worker.intake import agents
from mfdstream.worker.state.reads import ReadStore
from mfdstream.worker.state.step_store import StepStore
from rig.stepped_worker import stepped_worker
from rig.traffic import busy, model, ms, read, sample

READS = Partition("plate-reads", 0)


async def test_a_partition_far_ahead_is_left_in_kafka(redis_url, monkeypatch):
    monkeypatch.setattr(agents, "MOST_WAITING_READS", 500)
    async with stepped_worker(redis_url, partitions=2) as worker:
        for partition in (0, 1):
            worker.put(*(busy(at, at + 60) for at in range(0, 3600, 60)), partition=partition)
        worker.finish(3599)
        for _ in range(30):
            await worker.fetch(READS, 1)
        assert (await worker.store.counts())["reads"] == 600
        while waiting := worker.unfetched():
            for partition in waiting:
                await worker.fetch(partition, 1)
            await worker.closer.turn()
    assert worker.column("reads") == [240] * 60


async def test_a_rebuilt_state_publishes_nothing_twice_though_the_model_is_new(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(model(100, "old"), topic="mfd-models")
        worker.put(busy(0, 220))
        await worker.settle()
        worker.put(model(200, "new"), topic="mfd-models")
        await worker.lose_state()
        worker.put(busy(220, 340))
        await worker.settle()
    assert worker.column("model_version") == ["old"] * 3 + ["new"] * 2


async def test_congestion_that_kafka_deleted_unread_is_flagged_for_its_hold_time(redis_url):
    async with stepped_worker(redis_url, window=[10], step=600) as worker:
        worker.put(sample("a", 0, 5), sample("b", 600, 1), topic="road-congestion")
        worker.log.deleted_before[Partition("road-congestion", 0)] = 1
        worker.put(*(read("A", second) for second in range(0, 3600, 600)))
        worker.finish(3000)
        await worker.settle()
    assert ["incomplete" in flags for flags in worker.column("flags")] == [True] * 4 + [False] * 2


async def test_a_consumer_that_gets_nothing_is_started_over(redis_url):
    async with stepped_worker(redis_url) as worker:
        monitor = worker.monitor
        worker.now_ms += 600_000
        await monitor.round()
        worker.put(read("A", 0))
        worker.now_ms += 119_000
        await monitor.round()
        worker.now_ms += 1000
        assert not worker.worker_status.starved
        with pytest.raises(RestartError, match="none has come"):
            await monitor.round()
        assert worker.worker_status.starved
        await worker.settle()
        await monitor.round()
        assert not worker.worker_status.starved


@pytest.mark.slow
async def test_keys_expire_and_memory_stays_flat_over_a_simulated_week(redis_url):
    sizes = []
    async with stepped_worker(redis_url, window=[60], step=1200) as worker:
        tracemalloc.start()
        for hour in range(7 * 24):
            worker.put(
                [sample(f"road-{n}", hour * 3600, 2) for n in range(20)], topic="road-congestion"
            )
            worker.put(
                [read(f"P{hour}-{n}", hour * 3600 + 12 * n, f"cam-{n % 9}") for n in range(300)]
            )
            await worker.settle()
            worker.log.forget_all()
            worker.now_ms += 3_600_000
            if hour % 24 == 23:
                keys = await worker.redis.keys(f"{worker.settings.name}:*")
                assert all([0 < await worker.redis.ttl(key) <= 25 * 3600 for key in keys])
                in_redis = sum([await worker.redis.memory_usage(key, samples=0) for key in keys])
                gc.collect()
                sys._clear_type_cache()  # It holds up to 4,096 names of methods.
                ours = tracemalloc.take_snapshot().filter_traces(
                    [tracemalloc.Filter(True, "*/mfd*")]
                )
                sizes.append((len(keys), in_redis, sum(trace.size for trace in ours.traces)))
        tracemalloc.stop()
    # The bounded caches of times take three days to settle, by what earlier tests left in them.
    assert sizes[-1] == pytest.approx(sizes[3], rel=0.05)


async def test_a_slow_camera_does_not_hide_a_loss(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 100), busy(100, 280), [read("S", 20, "slow"), *busy(280, 460)])
        await worker.fetch(READS, 1)
        worker.log.deleted_before[READS] = 2
        await worker.settle()
    assert ["incomplete" in flags for flags in worker.column("flags")] == [True] * 6 + [False]


async def test_a_loss_long_ago_does_not_flag_the_present(redis_url):
    congestion = Partition("road-congestion", 0)
    async with stepped_worker(redis_url) as worker:
        worker.now_ms = ms(0)
        worker.put(sample("a", -600, 2), topic="road-congestion")
        worker.log.deleted_before[congestion] = 1
        await worker.settle()
        worker.now_ms = ms(86_400 + 200)
        worker.put(sample("a", 86_400, 2), topic="road-congestion")
        worker.put(busy(86_400, 86_400 + 200))
        await worker.settle()
    assert worker.column("flags") == [["no_model"]] * 2


async def test_a_hole_that_a_failed_send_left_is_filled(redis_url):
    async with stepped_worker(redis_url) as worker:
        produce = worker.log.produce

        async def loses_the_second(records):
            records = list(records)
            await produce(records[:1] + records[2:])
            if len(records) > 1:
                raise OutageError

        worker.log.produce = loses_the_second
        worker.put(busy(0, 280))
        with pytest.raises(OutageError):
            await worker.settle()
        worker.log.produce = produce
        await worker.settle()
    assert [end[14:16] for end in worker.column("window_end")] == ["01", "03", "04", "02"]


async def test_a_rebuild_from_a_trimmed_log_ends_though_a_partition_ran_ahead(
    redis_url, monkeypatch
):
    monkeypatch.setattr(agents, "MOST_WAITING_READS", 100)
    partitions = [READS, Partition("plate-reads", 1)]
    async with stepped_worker(redis_url, partitions=2) as worker:

        async def take_turns():
            for _ in range(200):
                for partition in worker.unfetched():
                    await worker.fetch(partition, 1)
                await worker.closer.turn()

        for partition in (0, 1):
            worker.put(*(busy(at, at + 10) for at in range(0, 600, 10)), partition=partition)
        await take_turns()
        await worker.lose_state()
        worker.log.deleted_before.update(zip(partitions, (24, 6), strict=True))
        await worker.fetch(READS, 30)
        for partition in (0, 1):
            worker.put(busy(600, 700), partition=partition)
        await take_turns()
    assert worker.column("reads") == [240] * 11


async def test_a_topic_that_was_made_anew_is_read_from_its_start(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(read("A", 0), read("B", 1))
        await worker.settle()
        del worker.log.records[READS][1:]
        worker.log.fetch_from.clear()
        with pytest.raises(RestartError, match="ends at offset 1, but was stored up to 2"):
            await worker.settle()
        assert not await worker.redis.exists(f"{worker.settings.name}:state")


async def test_only_our_own_stale_keys_are_deleted(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(read("A", 0))
        await worker.settle()
        name = worker.settings.name
        await worker.redis.set(f"{name}:users:1", "someone else's")
        await worker.lose_state()
        assert sorted(await worker.redis.keys(f"{name}:*")) == [
            f"{name}:{end}".encode() for end in ("state", "users:1")
        ]


async def test_a_batch_that_overlaps_what_is_stored_counts_only_its_new_part(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(*(read(f"P{second}", second) for second in range(5)))
        worker.finish(4)
        await worker.fetch(READS, 3)
        worker.log.fetch_from[READS] = 1
        await worker.settle()
    assert (worker.column("volume"), worker.column("reads")) == ([5], [5])


async def test_reads_lost_with_their_topic_are_flagged_once_redis_is_lost_too(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put(busy(0, 160))
        await worker.settle()
        worker.log.records[READS].clear()
        worker.put(busy(300, 540))
        worker.finish(539)
        await worker.lose_state()
        await worker.settle()
    flagged = ["incomplete" in flags for flags in worker.column("flags")]
    assert flagged == [False] * 2 + [True] * 5 + [False] * 2


async def test_congestion_lost_with_its_topic_is_flagged_once_redis_is_lost_too(redis_url):
    async with stepped_worker(redis_url, window=[10], step=600) as worker:
        worker.put(sample("a", 0, 5), sample("b", 0, 1), topic="road-congestion")
        worker.put(busy(0, 700))
        await worker.settle()
        worker.log.records[Partition("road-congestion", 0)].clear()
        worker.put(sample("b", 600, 1), topic="road-congestion")
        worker.put(busy(700, 3000))
        worker.finish(2999)
        await worker.lose_state()
        await worker.settle()
    flagged = ["incomplete" in flags for flags in worker.column("flags")]
    assert flagged == [False, True, True, True, False]


async def test_a_model_that_redis_lost_in_a_failover_gives_way_to_the_next(redis_url):
    async def publish(version, second):
        worker.put(model(100, version), topic="mfd-models", key=b"city")
        worker.put(busy(second, second + 120))
        await worker.settle()

    async with stepped_worker(redis_url) as worker:
        await publish("kept", 0)
        replica = await worker.replica()
        await publish("lost", 120)
        await worker.fail_over_to(replica)
        # Compaction takes the lost one, so the state sees as many models as it did before.
        worker.log.deleted_before[Partition("mfd-models", 0)] = 2
        await publish("next", 240)
    assert worker.column("model_version") == ["kept", "lost", "lost", "next", "next"]


@pytest.mark.parametrize("moment", ["seal", "buckets", "fetch", "close_step", "outbox"])
async def test_a_failover_at_any_moment_of_a_close_loses_no_read(redis_url, monkeypatch, moment):
    """The replica lacks the last batch, which held C and D and let their step close."""

    owner = StepStore if hasattr(StepStore, moment) else ReadStore

    async def after_a_failover(*arguments):
        monkeypatch.undo()
        await worker.fail_over_to(replica)
        return await getattr(owner, moment)(*arguments)

    async with stepped_worker(redis_url) as worker:
        worker.put(read("A", 0), read("B", 90), read("B", 90, "cam-2"))
        await worker.settle()
        replica = await worker.replica()
        worker.put(read("C", 100), read("D", 110), read("E", 150), read("E", 150, "cam-2"))
        monkeypatch.setattr(owner, moment, after_a_failover)
        await worker.settle()
        worker.put(read("F", 210), read("F", 210, "cam-2"))
        await worker.settle()
    assert worker.column("volume") == [1, 3, 1]
    assert worker.rejects == []
