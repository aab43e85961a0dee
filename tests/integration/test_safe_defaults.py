"""What a site does when it is told no more than it must be."""

import asyncio
import itertools
import re
import time

import orjson
import pandas as pd
import pytest

from mfdstream.errors import InputError
from mfdstream.services.adapter.requests import set_config
from mfdstream.services.redis_client import connect
from mfdstream.worker.health.other_sites import require_no_other_site
from mfdstream.worker.state.keyspace import Keyspace
from rig.command import mfdstream
from rig.traffic import START, busy, message, model, read

LOCAL_READ = {"plate": "A", "camera": "c", "time": "2026-03-02 08:00:10"}


def model_file(folder, version="v1", **more):
    (path := folder / f"{version}.json").write_bytes(
        orjson.dumps(orjson.loads(model(10, version)) | more)
    )
    return path


async def test_a_worker_takes_its_model_s_zone(site, tmp_path):
    site.start_worker("--window", 1, "--model", model_file(tmp_path, timezone="Asia/Shanghai"))
    await site.put(LOCAL_READ)
    await site.finish(10)
    (first,) = await site.take(1)
    assert (first["window_end"], first["volume"]) == ("2026-03-02T00:01:00Z", 1)


async def test_a_worker_with_no_zone_refuses_by_name_and_says_that_its_model_has_one(
    site, tmp_path
):
    site.command("publish", model_file(tmp_path, timezone="Asia/Shanghai"))
    site.start_worker()
    await site.put(LOCAL_READ)
    assert (await site.take(1, site.topics.rejects))[0]["reason"] == "no_timezone"
    await site.logged("as no_timezone; name their zone")
    assert "fitted in the time zone Asia/Shanghai, but there is no --timezone" in site.log
    assert "FAIL  reads: some times have no zone" in site.command("check", status=1).stdout


async def running_site(site):
    worker = site.start_worker()
    await site.put(read("A", 0))
    await site.finish(0)
    await site.take(1)
    return worker


async def test_a_worker_with_no_redis_refuses_to_join_a_site_which_goes_on(site):
    await running_site(site)
    alone = site.config.with_name("alone.toml")
    alone.write_text(re.sub(r"redis = .*", "", site.config.read_text()))
    said = mfdstream("run", "--config", alone, "--window", 1, status=2).stderr
    assert "is running on another Redis; to join it, give the same --redis" in said
    await site.put(read("B", 60))
    await site.finish(60)
    assert [m["volume"] for m in await site.take(2)] == [1, 1]


async def test_a_second_site_on_the_same_topics_is_refused_until_the_first_has_stopped(site):
    async def look(**changes):
        other = site.settings.model_copy(update={"name": f"{site.settings.name}-2"} | changes)
        async with connect(other) as redis:
            hasty = itertools.count(step=10_000).__next__
            await require_no_other_site(other, site.kafka, Keyspace(redis, other.name, ""), hasty)

    worker = await running_site(site)
    with pytest.raises(
        InputError, match=r"give this site its own topics\.ratios and topics\.alerts"
    ):
        await look()
    await look(topics=site.topics.model_copy(update={"ratios": "its-own", "alerts": "too"}))

    worker.terminate()
    await asyncio.to_thread(worker.wait)
    site.start_worker("--window", 1, "--name", f"{site.settings.name}-2")
    await site.put(read("B", 60))
    await site.finish(60)
    assert [m["volume"] for m in await site.take(2)] == [1, 1]


async def test_check_fails_beside_another_site_on_the_same_topics(site):
    await running_site(site)
    said = site.command("check", "--name", f"{site.settings.name}-2", status=1).stdout
    assert f"FAIL  site: the site '{site.settings.name}' is running" in said


async def test_plates_are_kept_for_two_days_and_check_reports_more(site):
    await site.kafka.create_missing([site.topics.reads])
    assert (await site.kafka.configs(site.topics.reads))["retention.ms"] == str(2 * 86_400_000)
    assert "keeps plates" not in site.command("check").stdout
    await set_config(site.kafka._admin, site.topics.reads, "retention.ms", str(3 * 86_400_000))
    assert "keeps plates for 3 days" in site.command("check").stdout


async def test_old_days_that_an_archive_deletes_are_not_reported_as_kept(site, tmp_path):
    await site.put([*busy(0, 5), read("A", int(time.time()) - START)])
    said = site.command("archive", "-o", tmp_path / "history", "--once").stderr
    assert "did not keep 10 reads and 0 congestion samples from 2026-03-02" in said
    assert "archived 1 reads" in said
    assert len(pd.read_parquet(tmp_path / "history/reads")) == 1


@pytest.mark.parametrize("release", ["4c87e1d"], indirect=True)
async def test_an_archive_of_format_1_goes_on_with_its_pseudonyms(site, release, tmp_path):
    folder = tmp_path / "history"
    for number, env in enumerate((release, {}, {})):
        await site.put(read("A", 4 * 3600 + number))
        site.command("archive", "-o", folder, "--once", env=env)
        if env:
            ((salt, _),) = orjson.loads((folder / ".state.json").read_bytes())["salts"].values()
    plates = pd.read_parquet(folder / "reads")["plate"]
    assert (len(plates), plates.nunique()) == (3, 1)
    assert salt not in (folder / ".state.json").read_text()
    assert not any(path.stat().st_mode & 0o077 for path in folder.rglob("*"))


async def test_a_worker_says_at_its_start_which_model_serves(site, tmp_path):
    site.command("publish", model_file(tmp_path, "published", simulated=True))
    site.start_worker("--window", 1, "--model", model_file(tmp_path, "given"))
    await site.logged("its model is simulated")
    assert f"city uses the model 'published', from {site.topics.models}" in site.log
    assert "the published model goes before 'given' from --model" in site.log


async def test_tail_prints_only_the_windows_and_regions_asked_for(site):
    series = itertools.product(("north", "south"), (10, 60))
    sent = [message(1, 0.5, region=region, window_minutes=n) for region, n in series]
    await site.put(b"junk", *sent, topic=site.topics.ratios)
    tail = site.start("tail", "--from-start", "--window", 60, "--region", "south")
    assert orjson.loads(tail.stdout.readline()) == sent[-1]
