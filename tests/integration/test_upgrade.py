"""A worker of an earlier release is shut out, and this one goes on from its state in Redis."""

import asyncio
import subprocess
import sys

import orjson

from rig.command import json_lines
from rig.deployment import deployment
from rig.releases import carries_on
from rig.traffic import read, sample, watchful_model

WINDOWS = ("--window", 1, "--window", 5)
HANDOVER, END = 410, 720


def traffic():
    """Plates recur across the handover. One camera is silent through it, and all stop before it."""
    return [
        read(f"P{(7 * second + camera) % 500}", second, f"cam-{camera}")
        for second in range(END)
        for camera in range(3)
        if not (180 <= second < 270 or (camera == 2 and 300 <= second < 540))
    ]


def test_the_release_is_the_one_that_runs(release):
    where = [sys.executable, "-c", "import mfdstream; print(mfdstream.__file__)"]
    assert "/release" in subprocess.check_output(where, env=release, text=True)


async def test_it_goes_on_from_the_release_s_state(release, apache_broker, redis_url, tmp_path):
    reads, samples = traffic(), [sample("road", s, 1 + s / END) for s in range(0, END, 120)]
    model = watchful_model(["cam-0", "cam-1", "cam-2"])
    flags = []
    for flag, content in (("reads", reads), ("congestion", samples), ("model", None)):
        (path := tmp_path / f"{flag}.json").write_bytes(orjson.dumps(content) if content else model)
        flags += [f"--{flag}", path]
    before = [item for item in reads if item["time"] < read("", HANDOVER)["time"]]

    settings = "partitions = 1\nidle = 1000\n"
    async with deployment(apache_broker, redis_url, tmp_path, settings) as site:
        expected = json_lines(site.command("replay", *flags, *WINDOWS, env=release).stdout)
        await site.put(model, topic=site.topics.models, key=b"city")
        await site.put(samples, topic=site.topics.congestion)
        await site.put(before)
        old = site.start_worker(*WINDOWS, env=release)
        await site.take(2 * (HANDOVER // 60))

        # As in a rolling update, the old worker still runs when the new one starts.
        site.start_worker(*WINDOWS)
        assert await asyncio.to_thread(old.wait, 60) == 2
        await site.put(reads[len(before) :])
        await site.finish(END - 1)
        messages = await site.take(len(expected))
        assert "going on from the windows that end at 2026-03-02T00:06:00Z" in site.log

    assert len(messages) == len(expected) == 2 * END // 60
    assert [(m, e) for m, e in zip(messages, expected, strict=True) if not carries_on(m, e)] == []
    first_minute, first_five = messages[2 * (HANDOVER // 60) :][:2]
    assert first_minute["coverage"] < 0.7
    assert "reads_stopped" in first_five["flags"]
