"""Kafka and Redis with several servers each, of which the leading one is killed."""

import asyncio
from contextlib import ExitStack

import pytest
from aiokafka.admin import NewTopic
from redis import Redis

from mfdstream.errors import OutageError
from mfdstream.services.embedded import LOOPBACK, free_port, server
from rig.apache_kafka import administering, three_brokers
from rig.deployment import deployment
from rig.redis_server import redis_binary, redis_server
from rig.traffic import busy


async def until(holds):
    async with asyncio.timeout(90):
        while not await holds():  # noqa: ASYNC110
            await asyncio.sleep(0.2)


async def send(site, first, last):
    """A minute to each partition in turn. One that fails is sent again, as a producer would."""
    for second in range(60 * first, 60 * last, 10):

        async def sent(second=second):
            try:
                await site.put(busy(second, second + 10), partition=second // 10 % 2)
            except OutageError:
                return False
            return True

        await until(sent)


async def require_every_window(site, minutes):
    await site.finish(60 * minutes - 1)
    messages = await site.take(minutes)
    assert [(m["window_end"][14:16], m["volume"], m["flags"]) for m in messages] == [
        (f"{minute + 1:02}", 120, ["no_delay", "no_model"]) for minute in range(minutes)
    ]


async def test_no_window_is_lost_with_the_leader_of_an_input_and_then_of_the_output(
    java, redis_url, tmp_path
):
    with three_brokers() as brokers:
        addresses = ",".join(broker.address for broker in brokers.values())
        more = "partitions = 2\nidle = 300\n"
        async with deployment(addresses, redis_url, tmp_path, more) as site:
            # These two are led by brokers that may die. The worker makes the others.
            led = {
                site.topics.reads: {0: [2, 3, 1], 1: [2, 1, 3]},
                site.topics.ratios: {0: [3, 2, 1]},
            }
            async with administering(addresses) as admin:
                await admin.create_topics([NewTopic(t, -1, -1, own) for t, own in led.items()])
            site.start_worker()
            await send(site, 0, 3)
            await site.take(2)
            made = await site.kafka.existing(
                site.topics.congestion, site.topics.models, site.topics.alerts
            )
            assert [topic.copies for topic in made] == [[3]] * 3

            async def all_in_step():
                async with administering(brokers[1].address) as admin:
                    topics = await admin.describe_topics()
                return all(
                    len(part["isr"]) == 3 for topic in topics for part in topic["partitions"]
                )

            brokers[2].kill()
            await send(site, 3, 6)
            await site.take(5)
            brokers[2].start()
            await until(all_in_step)
            await send(site, 6, 7)
            brokers[3].kill()
            await send(site, 7, 10)
            await require_every_window(site, 10)


@pytest.mark.slow
async def test_a_worker_waits_for_redis_and_follows_a_sentinel_s_failover(
    embedded_broker, tmp_path
):
    master, replica, sentinel, absent = (free_port() for _ in range(4))
    (config := tmp_path / "sentinel.conf").write_text(
        f"bind {LOOPBACK}\nport {sentinel}\ndir {tmp_path}\n"
        f"sentinel monitor city {LOOPBACK} {master} 1\n"
        "sentinel down-after-milliseconds city 1000\nsentinel auth-pass city hunter2\n"
    )
    url = f"redis+sentinel://:hunter2@{LOOPBACK}:{absent},{LOOPBACK}:{sentinel}/city/1"
    options = (
        "--requirepass",
        "hunter2",
        "--masterauth",
        "hunter2",
        "--repl-diskless-sync-delay",
        "0",
    )
    with ExitStack() as first, ExitStack() as rest:
        async with deployment(
            embedded_broker, url, tmp_path, "partitions = 2\nidle = 300\n"
        ) as site:
            site.start_worker()
            await site.logged("no sentinel answers with a master named 'city'")
            first.enter_context(redis_server(tmp_path, *options, port=master))
            following = ("--replicaof", LOOPBACK, str(master), "--dbfilename", "replica.rdb")
            rest.enter_context(redis_server(tmp_path, *options, *following, port=replica))
            await asyncio.to_thread(
                Redis(port=master, password="hunter2").execute_command, "WAIT", 1, 4000
            )
            rest.enter_context(server("Sentinel", [redis_binary(), config, "--sentinel"], sentinel))
            await send(site, 0, 3)
            await site.take(2)

            async def knows_the_replica():
                return [r["flags"] for r in Redis(port=sentinel).sentinel_slaves("city")] == [
                    "slave"
                ]

            await until(knows_the_replica)
            first.close()
            await send(site, 3, 6)
            await require_every_window(site, 6)
            assert Redis(port=replica, password="hunter2", db=1).exists(
                f"{site.settings.name}:state"
            )
    assert "hunter2" not in site.log
