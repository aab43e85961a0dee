"""A week of real vehicle passages, by each route through the product."""

import subprocess
import sys
from itertools import islice

import pytest

from rig.command import json_lines, mfdstream

ZONE, STEP = ("--timezone", "Asia/Shanghai"), ("--step", 600)
WINDOWS = 2016


@pytest.fixture(scope="module")
def week(shared):
    return shared / "data/kdd2017"


@pytest.fixture(scope="module")
def files(week):
    return "--reads", week / "reads.csv", "--congestion", week / "congestion.csv", *ZONE


@pytest.fixture(scope="module")
def replayed(week, files):
    return mfdstream("replay", *files, *STEP, "--model", week / "model.json").stdout


def test_replay_gets_every_window_right(shared, week, replayed, tmp_path):
    (output := tmp_path / "messages.jsonl").write_text(replayed)
    compare = [sys.executable, shared / "check/compare.py", output, week / "expected.csv"]
    verdict = subprocess.run(compare, capture_output=True, text=True, check=True).stdout
    assert verdict.startswith(f"{WINDOWS} windows: 0 missing, 0 wrong volumes, 0 wrong delays")

    hourly = [m for m in json_lines(replayed) if m["window_minutes"] == 60]
    given = [m for m in hourly if m["ratio"] is not None]
    assert len(given) > 970
    assert all(m["ratio"] == m["volume"] / 300 for m in given)
    # The source has no read from 19:00 to 21:07 on this evening.
    (after_gap,) = [m for m in hourly if m["window_end"] == "2016-10-20T13:30:00Z"]
    assert (after_gap["ratio"], after_gap["flags"][0]) == (None, "reads_stopped")


def test_replay_via_kafka_gives_the_same_bytes(week, files, replayed):
    through = mfdstream("replay", "--via-kafka", *files, *STEP, "--model", week / "model.json")
    assert through.stdout == replayed


async def test_publish_run_send_and_tail_give_the_same_bytes(site, week, files, replayed):
    site.command("publish", week / "model.json")
    site.start_worker(*ZONE, *STEP)
    site.command("send", "--final", *files)
    tail = site.start("tail", "--from-start")
    assert "".join(islice(tail.stdout, WINDOWS)) == replayed
