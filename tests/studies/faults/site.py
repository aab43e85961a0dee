"""Three workers on twelve partitions, a feed that keeps going, and the verdict on their output."""

import asyncio
import math
import signal
import time
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, suppress

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition

from mfdstream.errors import OutageError
from mfdstream.services.kafka import Record
from mfdvd.output.states import STATE_FROM, next_state
from mfdvd.timebase import rfc3339
from rig.command import json_lines
from rig.deployment import deployment
from rig.traffic import ms
from studies.faults.feed import PARTITIONS, Feed
from studies.faults.frail_redis import frail_redis
from studies.faults.outlets import (
    require_alerts_follow_messages,
    require_every_api_has_the_messages,
)

WORKERS = 3
TIMEOUT_SECONDS = 240
# The flags that can excuse a difference from an undisturbed run.
EXCUSES = {"incomplete", "reads_stopped", "state_in_doubt"}
# Corrections rest on sums that fade but never end. Once input was lost, they differ a little.
CORRECTED = {
    *("volume_adjusted", "ratio", "ratio_low", "ratio_high", "flow", "journey_delay", "read_rate"),
    *("saturation", "saturation_low", "saturation_high", "saturation_now", "forecast"),
}
TOLERANCE = 0.01
_FEED_EVERY_SECONDS = 0.4


class Site:
    def __init__(self, deployed, broker, redis, feed, folder):
        self.deployed, self.broker, self.redis, self.feed = deployed, broker, redis, feed
        self.kafka, self.topics = deployed.kafka, deployed.topics
        self._folder = folder
        self.workers, self._logs = [], {}
        self.messages = []

    def start_worker(self, *flags):
        path = self._folder / f"worker-{len(self._logs)}.log"
        with path.open("w") as log:
            worker = self.deployed.start("run", "--port", 0, *flags, stdout=log, stderr=log)
        self._logs[worker] = path
        self.workers.append(worker)
        return worker

    def log(self, *workers):
        return "".join(self._logs[worker].read_text() for worker in workers or self._logs)

    def says(self, words):
        """Return a test of whether any worker has logged these words since now."""
        before = self.log().count(words)
        return lambda: self.log().count(words) > before

    @property
    def closer(self):
        for worker in self.workers:
            if self.log(worker).count("worker closes") > self.log(worker).count("no longer closes"):
                return worker
        return None

    def published(self, second):
        last = max((message["window_end"] for message in self.messages[-500:]), default="")
        return last >= rfc3339(ms(second))

    def count(self, name):
        prefix, admin = self.deployed.settings.name, self.redis.admin
        state_id = (admin.hget(f"{prefix}:state", "id") or b"").decode()
        return int(admin.hget(f"{prefix}:{state_id}:counts", name) or 0)

    async def send(self, steps=1):
        for _ in range(steps):
            for records in self.feed.next_step():
                await self.kafka.produce(records)

    async def until(self, happened, *, feeding=True):
        """Cameras do not wait for a fault to pass, so the feed goes on meanwhile."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not happened():
            assert time.monotonic() < deadline, self.report()
            assert all(worker.poll() is None for worker in self.workers), self.report()
            await self.send(feeding)
            await asyncio.sleep(_FEED_EVERY_SECONDS)

    async def catch_up(self):
        second = self.feed.second
        await self.until(lambda: self.published(second))

    async def broker_is_back(self):
        async with asyncio.timeout(TIMEOUT_SECONDS):
            while True:
                with suppress(OutageError):
                    await self.kafka.ends(await self.kafka.partitions(*self.topics.inputs))
                    return
                await asyncio.sleep(0.1)

    def report(self):
        return "\n".join(f"--- worker {n}\n{self.log(w)[-2500:]}" for n, w in enumerate(self._logs))

    async def verdict(self):
        """End the input, and hold the messages against `replay`."""
        await self.send()
        await self.deployed.finish(self.feed.second - 1)
        per_step = 2 * len(self.deployed.settings.window)
        last = rfc3339(ms(self.feed.second))
        await self.until(
            lambda: (
                len({identity(m) for m in self.messages[-500:] if m["window_end"] == last})
                == per_step
            ),
            feeding=False,
        )
        await require_alerts_follow_messages(self)
        await require_every_api_has_the_messages(self)
        files = self.feed.write(self._folder)
        replayed = self.deployed.command("replay", *files, "--model", self._folder / "model.json")
        return compare(self.messages, json_lines(replayed.stdout))

    async def collect(self):
        async with AIOKafkaConsumer(
            bootstrap_servers=self.broker.address,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=100,
        ) as consumer:
            consumer.assign([TopicPartition(self.topics.ratios, 0)])
            async for record in consumer:
                self.messages.append(orjson.loads(record.value))


def identity(message):
    return message["window_end"], message["region"], message["window_minutes"]


def is_close(message, expected, tolerance=TOLERANCE):
    """So near a threshold, the state may be on its other side."""
    level = message.get("saturation")
    states = {next_state(previous, level) for previous in STATE_FROM} if level else ()
    return all(
        value == (other := expected[field])
        or (field == "state" and value in states)
        or (field in CORRECTED and _is_near(value, other, tolerance))
        # It follows from the forecast, in whole minutes.
        or (field == "minutes_to_critical" and message["forecast"] != expected["forecast"])
        for field, value in message.items()
    )


def _is_near(value, other, tolerance):
    if isinstance(value, dict) and isinstance(other, dict):
        return all(_is_near(value[part], other[part], tolerance) for part in value)
    if tolerance == math.inf and value is None:
        return True
    return value and other and abs(value / other - 1) <= tolerance


def is_excused(message, expected):
    """`relearning` excuses the corrected fields alone."""
    if EXCUSES & set(message["flags"]):
        return True
    numbers = {field: value for field, value in message.items() if field != "flags"}
    return "relearning" in message["flags"] and is_close(numbers, expected, math.inf)


def compare(messages, expected):
    """One that is missing, out of order, unexpected or repeated with a difference is wrong."""
    versions, latest, disordered = defaultdict(list), {}, set()
    for message in messages:
        key = identity(message)
        if key not in versions and key < latest.get(message["region"], key):
            disordered.add(key)
        latest[message["region"]] = max(key, latest.get(message["region"], key))
        if message not in versions[key]:
            versions[key].append(message)
    undisturbed = {identity(message): message for message in expected}
    counts, wrong = Counter(equal=0, flagged=0, close=0, wrong=0), []
    for key in sorted(versions.keys() | undisturbed.keys()):
        found = versions[key]
        sound = len(found) == 1 and key in undisturbed and key not in disordered
        if sound and found[0] == undisturbed[key]:
            counts["equal"] += 1
        elif sound and is_excused(found[0], undisturbed[key]):
            counts["flagged"] += 1
        elif sound and counts["flagged"] and is_close(found[0], undisturbed[key]):
            counts["close"] += 1
        else:
            counts["wrong"] += 1
            wrong.append({"published": found, "replayed": undisturbed.get(key)})
    return counts, wrong


@asynccontextmanager
async def running_site(broker, folder, *, step=5, reads_per_step=300, seed=0):
    windows = [step * 12 // 60, step * 60 // 60]
    more = (
        f"step = {step}\ngrace = 5\nwindow = {windows}\npartitions = {PARTITIONS}\n"
        f"regions.city = {{}}\nregions.north.cameras = {[f'cam-{n}' for n in range(25)]}\n"
    )
    async with (
        frail_redis(folder) as redis,
        deployment(broker.address, redis.url, folder, more) as deployed,
    ):
        feed = Feed(deployed.topics, step, reads_per_step, seed)
        site = Site(deployed, broker, redis, feed, folder)
        await site.kafka.create_missing(site.topics.model_dump().values())
        model = orjson.dumps(feed.model(windows))
        (folder / "model.json").write_bytes(model)
        await site.kafka.produce([Record(site.topics.models, model, b"city")])
        collecting = asyncio.create_task(site.collect())
        try:
            for _ in range(WORKERS):
                site.start_worker()
            await site.send(70)
            await site.until(lambda: all("reading" in site.log(worker) for worker in site.workers))
            await site.catch_up()
            yield site
        finally:
            collecting.cancel()
            await asyncio.wait([collecting])
            for worker in site.workers:
                worker.send_signal(signal.SIGKILL)
