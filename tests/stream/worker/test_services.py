"""What redis-py and Azure's services ask of their users."""

import asyncio
import uuid

import pytest
from redis.asyncio import Redis

from mfdstream.cli.check import _check_redis
from mfdstream.config.settings import Settings
from mfdstream.errors import ServiceError
from mfdstream.services.embedded import free_port
from mfdstream.services.kafka import Kafka
from mfdstream.services.redis_client import connect
from mfdstream.web.viid import DeviceSessions
from rig.redis_server import redis_server
from rig.traffic import ms


async def test_devices_that_register_at_once_are_all_known_to_another_worker(redis_url):
    settings = Settings(redis=redis_url, name=uuid.uuid4().hex)
    first, second = (DeviceSessions(settings, lambda: ms(0)) for _ in range(2))
    devices = [(str(number),) for number in range(150)]
    await asyncio.gather(*(first.note(device, ends=False) for device in devices))
    known = await asyncio.gather(*map(second.is_open, devices))
    await asyncio.gather(first.close(), second.close())
    assert sum(known) == 150


async def test_shards_are_noticed_by_what_they_refuse(tmp_path):
    # The port of the cluster's bus is 10,000 higher, and must exist too.
    port = next(port for port in iter(free_port, None) if port < 55_536)
    with redis_server(tmp_path, "--cluster-enabled", "yes", port=port) as url:
        async with Redis.from_url(url) as redis:
            await redis.execute_command("CLUSTER ADDSLOTS", *range(16_384))
        findings = await _check_redis(settings := Settings(redis=url), None)
        assert str(findings[0]).startswith("FAIL  Redis: it is sharded; give a single server")
        with pytest.raises(ServiceError, match=r"is sharded; .* Non-clustered"):
            async with connect(settings) as redis:
                await redis.rename("a", "b")


async def test_the_clients_keep_to_the_ranges_that_event_hubs_permits():
    kafka = Kafka(Settings(broker="city.servicebus.invalid:9093"))  # It is never connected.
    assert kafka._client["request_timeout_ms"] > 20_000
    assert kafka._client["metadata_max_age_ms"] < 240_000
    assert kafka._client["connections_max_idle_ms"] < 240_000
    assert kafka._producer._max_request_size < 1_046_528
    await asyncio.gather(kafka._producer.stop(), kafka._offsets.stop())
