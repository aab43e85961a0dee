"""The rules of `deploy/gating_controller.py`. Times are seconds after `START`."""

import asyncio
import socket
import subprocess
import sys
import uuid
from contextlib import aclosing

import orjson
import pytest

import gating_controller
from gating_controller import GatingController, Tuning, openings
from mfdstream.config.settings import Settings
from mfdstream.services.kafka import Kafka, Record
from mfdvd.timebase import rfc3339
from rig.traffic import START, ms

FIXED = 0.5
TUNING = Tuning(0.8, proportional=2, integral_per_minute=0.1, fixed_opening=FIXED)


def message(minute, level, **changes):
    about = {"schema": 1, "region": "city", "window_minutes": 10, "flags": []}
    return about | {"window_end": rfc3339(ms(minute * 60)), "saturation": level} | changes


@pytest.fixture
def controller():
    return GatingController(TUNING)


def hear(controller, levels):
    """Give each minute's level 30 s after its window's end. Return the opening after each."""
    heard = []
    for minute, level in levels.items():
        controller.hear(message(minute, level), now := START + minute * 60 + 30)
        heard.append(controller.opening(now))
    return heard


def test_the_opening_follows_the_error_and_the_change(controller):
    # 0.5 + 0.1 × 0.2, then + 0.1 × 0.1 − 2 × 0.1, then − 0.1 × 0 − 2 × 0.1
    assert hear(controller, {1: 0.6, 2: 0.6, 3: 0.7, 4: 0.8}) == pytest.approx(
        [FIXED, 0.52, 0.33, 0.13]
    )


def test_the_integral_covers_a_missing_minute(controller):
    assert hear(controller, {1: 0.6, 3: 0.6}) == pytest.approx([FIXED, 0.54])


@pytest.mark.parametrize(
    ("held", "limit", "then", "opening"),
    [(0.6, 1.0, 0.7, 1 + 0.01 - 0.2), (1.0, 0.1, 0.9, 0.1 - 0.01 + 0.2)],
)
def test_an_hour_at_a_limit_winds_nothing_up(controller, held, limit, then, opening):
    assert hear(controller, dict.fromkeys(range(60), held))[-1] == limit
    assert hear(controller, {60: then}) == pytest.approx([opening])


def test_the_fixed_plan_runs_until_a_message_comes(controller):
    assert (controller.opening(START), controller.on_fixed_plan(START)) == (FIXED, True)


def test_a_null_gives_the_fixed_plan_and_control_returns_without_a_jump(controller):
    levels = {1: 0.6, 2: 0.6, 3: None, 4: 1.2, 5: 1.2}
    assert hear(controller, levels) == pytest.approx([FIXED, 0.52, FIXED, FIXED, 0.46])


def test_silence_gives_the_fixed_plan_and_control_returns_without_a_jump(controller):
    hear(controller, {1: 0.6, 2: 0.6})
    assert [controller.opening(START + 120 + age) for age in (180, 181)] == pytest.approx(
        [0.52, FIXED]
    )
    assert hear(controller, {30: 1.2, 31: 1.2}) == pytest.approx([FIXED, 0.46])


def test_a_backlog_is_stale_however_lately_it_came(controller):
    now = START + 3600
    for minute in range(50):
        controller.hear(message(minute, 0.1), now)
    assert (controller.opening(now), controller.on_fixed_plan(now)) == (FIXED, True)
    assert hear(controller, {60: 0.6}) == [FIXED]


def test_a_number_that_rests_on_old_congestion_is_stale(controller):
    hear(controller, {1: 0.6, 2: 0.6})
    controller.hear(message(3, 0.6, flags=["stale_delay"]), START + 210)
    assert controller.opening(START + 210) == FIXED


def test_it_follows_this_minute_and_falls_back_on_the_window_without_a_jump(controller):
    for minute, now in {1: 0.7, 2: 0.8, 3: None}.items():
        controller.hear(message(minute, 0.6, saturation_now=now), START + 60 * minute + 30)
    # 0.5 − 2 × 0.1, then + 0.1 × 0.2
    assert controller.opening(START + 210) == pytest.approx(0.32)


def test_a_repeat_does_not_keep_a_number_fresh(controller):
    hear(controller, {1: 0.6, 2: 0.6})
    controller.hear(message(2, 0.6), START + 300)
    assert controller.on_fixed_plan(START + 301)


IGNORED = {
    "repeat": message(2, 0.6),
    "repeat that differs": message(2, 2.0),
    "older": message(1, None),
    "from the future": message(1000, 2.0),
    "other region": message(3, 2.0, region="north"),
    "other window": message(3, 2.0, window_minutes=60),
    "other schema": message(3, 2.0, schema=2),
    "no time": message(3, 2.0, window_end="soon"),
    "time as a number": message(3, 2.0, window_end=5),
    "level as text": message(3, "high"),
    "level not finite": message(3, float("nan")),
    "level too large": message(3, 10**400),
    "other object": {"plate": "A"},
    "array": [1],
    "null": None,
}


@pytest.mark.parametrize("record", IGNORED.values(), ids=IGNORED)
def test_only_our_next_message_counts(controller, record):
    hear(controller, {1: 0.6, 2: 0.6})
    controller.hear(record, START + 200)
    assert controller.opening(START + 200) == pytest.approx(0.52)
    assert hear(controller, {3: 0.7}) == pytest.approx([0.33])


async def test_the_example_follows_a_topic(broker, controller):
    topic, now = uuid.uuid4().hex, START + 150
    orders = openings(controller, broker, topic, lambda: now)

    async def put(*values):
        texts = (value if isinstance(value, bytes) else orjson.dumps(value) for value in values)
        await kafka.produce(Record(topic, text, b"city") for text in texts)

    async with Kafka(Settings(broker=broker)) as kafka, aclosing(orders), asyncio.timeout(60):
        await kafka.create_missing([topic])
        # It reads from the topic's end, so this is repeated until it has got there.
        while await anext(orders) == (FIXED, True):
            await put(message(1, 0.6))
        await put(b"\xff{", b"", message(1, 0.6), message(2, 2.0, region="north"), message(2, 0.6))
        while (order := await anext(orders)) == (FIXED, False):
            pass
        assert order == (pytest.approx(0.52), False)
        now += 151
        assert await anext(orders) == (FIXED, True)


def test_with_no_broker_the_example_gives_the_fixed_plan_and_says_why_it_stops():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = ["--broker", f"127.0.0.1:{deaf.getsockname()[1]}"]
        command = [sys.executable, gating_controller.__file__, *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, orjson.loads(done.stdout)["plan"]) == (1, "fixed")
    assert done.stderr.splitlines()[-1].startswith("Kafka cannot be used; check --broker")
    assert "Traceback" not in done.stderr
