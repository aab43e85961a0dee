"""Each fault, with what must be seen while it lasts."""

import asyncio
import signal
import time

from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete

from mfdstream.services.kafka import Record
from mfdvd.timebase import rfc3339
from rig.apache_kafka import delete_topic
from rig.traffic import ms, read
from studies.faults.feed import FAST_CAMERA, PARTITIONS
from studies.faults.site import WORKERS


def take_out(site, worker):
    site.workers.remove(worker)
    return worker


async def a_worker_is_killed_and_another_joins(site, dice):
    await site.send(dice.randint(3, 10))
    take_out(site, dice.choice(site.workers)).kill()
    joined = site.start_worker()
    await site.until(lambda: "reading" in site.log(joined))


async def the_closer_freezes_and_wakes_after_another_took_over(site, dice):
    await site.until(lambda: site.closer)
    await site.send(dice.randint(3, 10))
    await site.until(lambda: site.closer)
    frozen = take_out(site, site.closer)
    frozen.send_signal(signal.SIGSTOP)
    await site.send(3)
    await site.catch_up()
    frozen.send_signal(signal.SIGCONT)
    site.workers.append(frozen)
    await site.send(5)


async def redis_drops_connections_in_the_middle_of_batches(site, dice):
    site.redis.cuts += ["request", "reply"] * dice.randint(2, 8)
    await site.until(lambda: not site.redis.cuts)


async def redis_restarts_with_its_data_less_the_last_moments(site, dice):
    site.redis.admin.save()
    await site.send(dice.randint(1, 10))
    await site.catch_up()
    noticed = site.says("cannot reach Redis")
    site.redis.kill()
    await site.until(noticed)
    site.redis.start()


async def redis_comes_back_empty(site, dice):
    await site.send(dice.randint(1, 10))
    noticed = site.says("rebuilt from Kafka")
    site.redis.admin.flushall()
    await site.until(noticed)


async def redis_is_emptied_and_kafka_has_deleted_unread_input(site, dice):
    for worker in site.workers:
        worker.send_signal(signal.SIGSTOP)
    await site.send(dice.randint(2, 10))
    ends = await site.kafka.ends(await site.kafka.partitions(site.topics.reads))
    admin = AIOKafkaAdminClient(bootstrap_servers=site.broker.address)
    await admin.start()
    await admin.delete_records({TopicPartition(*p): RecordsToDelete(n) for p, n in ends.items()})
    await admin.close()
    site.redis.admin.flushall()
    site.feed.forget_reads_from_the_future()
    await site.send(3)
    for worker in site.workers:
        worker.send_signal(signal.SIGCONT)


async def redis_runs_out_of_memory(site, dice):
    noticed = site.says("is out of memory")
    site.redis.admin.config_set("maxmemory", 1)
    await site.until(noticed)
    await site.send(dice.randint(1, 10))
    site.redis.admin.config_set("maxmemory", 0)


async def redis_is_set_to_evict_and_does(site, dice):
    admin, noticed = site.redis.admin, site.says("must be noeviction")
    evicted = admin.info()["evicted_keys"]
    admin.config_set("maxmemory-policy", dice.choice(["allkeys-random", "volatile-lru"]))
    admin.config_set("maxmemory", int(admin.info()["used_memory"] * 0.8))
    await site.until(lambda: noticed() and admin.info()["evicted_keys"] > evicted)
    admin.config_set("maxmemory", 0)
    admin.config_set("maxmemory-policy", "noeviction")


async def the_broker_restarts(site, dice):
    await site.send(dice.randint(1, 10))
    signs = [site.says("trying again"), site.says("the API stand still")]
    site.broker.kill()
    await site.until(lambda: all(noticed() for noticed in signs), feeding=False)
    site.broker.start()
    await site.broker_is_back()


async def the_broker_is_down_when_a_worker_starts(site, dice):
    take_out(site, dice.choice(site.workers)).kill()
    site.broker.kill()
    joined = site.start_worker()
    await site.until(lambda: "cannot reach Kafka" in site.log(joined), feeding=False)
    site.broker.start()
    await site.broker_is_back()
    await site.until(lambda: "reading" in site.log(joined))


async def a_partition_gets_no_records(site, dice):
    site.feed.partitions.remove(dice.randrange(1, PARTITIONS))
    await site.send(5)
    await site.catch_up()
    site.feed.partitions = list(range(PARTITIONS))


async def a_partition_lags(site, dice):
    site.feed.lag_steps = lag = dice.randint(10, 20)
    await site.send(lag)
    # Long enough for it to be taken for idle, if lagging counted as that.
    later = site.feed.second + 30 * site.feed.step
    await site.until(lambda: site.feed.second >= later)
    assert not site.published(site.feed.second - (lag - 1) * site.feed.step)
    site.feed.lag_steps = 0


async def the_workers_come_back_to_a_backlog(site, dice, steps=60):
    for worker in site.workers.copy():
        take_out(site, worker).kill()
    await site.send(steps)
    for _ in range(WORKERS):
        site.start_worker()


async def all_reads_stop_and_come_later(site, dice):
    # Past the reads of a camera that was 90 seconds fast. This feed is a backfill, in which they
    # cannot be told from those of the one camera that still works.
    await site.send(1 + 90 // site.feed.step)
    end = site.feed.second + dice.randint(1, 2) * site.feed.step
    await site.until(lambda: site.published(end), feeding=False)
    silent = [m for m in site.messages if m["window_end"] == rfc3339(ms(end))]
    assert all("reads_stopped" in message["flags"] for message in silent)
    await site.send(5)


async def congestion_stops(site, dice):
    site.feed.congestion_resumes = site.feed.second + dice.randint(35, 45) * 60


async def a_camera_clock_is_fast(site, dice, seconds=None):
    site.feed.fast_by_seconds = seconds or dice.choice([90, 8 * 3600, 24 * 3600])
    await site.send(10)
    await site.catch_up()
    site.feed.fast_by_seconds = 0
    assert f"'cam-{FAST_CAMERA}' is" in site.log()


async def two_cameras_are_fast_in_a_backlog_that_is_stamped_with_event_time(site, dice):
    feed = site.feed
    feed.fast_cameras, feed.fast_by_seconds, feed.stamps_event_time = [FAST_CAMERA, 20], 300, True
    await the_workers_come_back_to_a_backlog(site, dice)
    await site.catch_up()
    feed.fast_cameras, feed.fast_by_seconds, feed.stamps_event_time = [FAST_CAMERA], 0, False
    await site.send(300 // feed.step)


async def an_input_topic_is_made_again_and_grows_past_its_offsets(site, dice):
    await site.catch_up()
    topic, noticed = site.topics.reads, site.says("made again, and is read from its start")
    for worker in site.workers:
        worker.send_signal(signal.SIGSTOP)
    ends = await site.kafka.ends(await site.kafka.partitions(topic))
    await delete_topic(site.broker.address, site.kafka, topic)
    site.feed.forget_reads_from_the_future()
    await site.kafka.create_missing([topic])
    await site.send(10)
    await site.kafka.produce(
        Record(topic, b"[]", None, p.partition) for p, end in ends.items() for _ in range(end)
    )
    for worker in site.workers:
        worker.send_signal(signal.SIGCONT)
    await site.until(noticed)


async def reads_come_after_their_windows(site, dice):
    before = site.count("refused:too_late")
    stragglers = [read(f"LATE{n}", site.feed.second - 3600, "cam-3") for n in range(50)]
    await site.deployed.put(stragglers, partition=dice.randrange(PARTITIONS))
    await site.until(lambda: site.count("refused:too_late") >= before + 50)


async def whole_batches_are_bad(site, dice):
    for junk in (b"\xff", b"[]", [{"plate": "A"}] * dice.randint(1, 50)):
        await site.deployed.put_everywhere(junk)
    found = await site.kafka.ends(await site.kafka.partitions(site.topics.reads))
    ends = [end for _, end in sorted(found.items())]
    deadline = time.monotonic() + 60
    while (committed := await site.deployed.committed()) != ends:
        assert time.monotonic() < deadline, f"{committed} of {ends}\n{site.report()}"
        await asyncio.sleep(0.2)


async def a_worker_starts_with_another_step(site, dice):
    stranger = take_out(site, site.start_worker("--step", 2 * site.feed.step))
    await site.until(lambda: stranger.poll() is not None)
    assert stranger.returncode == 2
    assert f"different step ({site.feed.step}, not {2 * site.feed.step})" in site.log(stranger)


async def a_worker_is_told_to_stop_while_redis_is_unreachable(site, dice):
    thaw = site.redis.freeze()
    try:
        await site.send(dice.randint(1, 5))
        leaving = take_out(site, dice.choice(site.workers))
        leaving.terminate()
        stopped = asyncio.create_task(asyncio.to_thread(leaving.wait, 10))
        await site.until(stopped.done)
        assert stopped.result() == 0
    finally:
        thaw()
    joined = site.start_worker()
    await site.until(lambda: "reading" in site.log(joined))


# After these, the messages are all those of an undisturbed run.
HARMLESS = [
    a_worker_is_killed_and_another_joins,
    the_closer_freezes_and_wakes_after_another_took_over,
    redis_drops_connections_in_the_middle_of_batches,
    redis_restarts_with_its_data_less_the_last_moments,
    redis_comes_back_empty,
    redis_runs_out_of_memory,
    redis_is_set_to_evict_and_does,
    the_broker_restarts,
    the_broker_is_down_when_a_worker_starts,
    a_partition_gets_no_records,
    a_partition_lags,
    reads_come_after_their_windows,
    whole_batches_are_bad,
    a_worker_starts_with_another_step,
    a_worker_is_told_to_stop_while_redis_is_unreachable,
    the_workers_come_back_to_a_backlog,
    congestion_stops,
    a_camera_clock_is_fast,
    two_cameras_are_fast_in_a_backlog_that_is_stamped_with_event_time,
]
# After these, some differ and are flagged.
HARMFUL = [
    redis_is_emptied_and_kafka_has_deleted_unread_input,
    all_reads_stop_and_come_later,
    an_input_topic_is_made_again_and_grows_past_its_offsets,
]
