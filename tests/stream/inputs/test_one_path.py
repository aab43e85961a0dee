"""The same rows give the same messages in every format, by every way in, and in any batching."""

import csv
import gzip
import io
import os
import random
from datetime import UTC, datetime
from types import SimpleNamespace
from xml.sax.saxutils import escape

import orjson
import pandas as pd
import pyarrow.parquet
import pytest
from aiohttp import ClientSession, web

import mfdstream
from mfdstream.archive.rows import Rows
from mfdstream.archive.salts import Salts
from mfdstream.cli.check import check_input
from mfdstream.cli.send import Sender, follow
from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.inputs.formats import uniform
from mfdstream.inputs.formats.parquet import ARCHIVE_MARK
from mfdstream.inputs.pipe import Pipe
from mfdstream.inputs.reader import Reader
from mfdstream.polling import Service
from mfdstream.services.adapter.fetches import Records
from mfdstream.web.server import serving
from mfdstream.web.webhooks import Webhooks
from mfdvd.model import FreeFlow
from rig.stepped_worker import stepped_worker
from rig.traffic import START, ms

SETTINGS = {"timezone": "Asia/Shanghai", "min_confidence": 0.5, "window": [10], "step": 600}
TOPICS = {READS: "plate-reads", CONGESTION: "road-congestion"}
TITLES = {
    "plate": ["plate", "VRM", "车牌号码", "Kenteichen"],
    "camera": ["camera", "site_id"],
    "confidence": ["confidence", "score"],
    "segment": ["segment", "link_id"],
    "index": ["index", "tti"],
    "date": ["date", "Date"],
    "time": ["time", "Time"],
}


def csv_of(rows):
    writer = csv.DictWriter(text := io.StringIO(), rows[0], delimiter=";")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def xml_of(rows):
    cells = ("".join(f"<{k}>{escape(str(v))}</{k}>" for k, v in row.items()) for row in rows)
    return f"<rows>{''.join(f'<row>{own}</row>' for own in cells)}</rows>".encode()


FORMATS = {
    "lines": lambda rows: b"".join(orjson.dumps(row) + b"\n" for row in rows),
    "array": orjson.dumps,
    "envelope": lambda rows: orjson.dumps({"data": {"rows": rows}}, option=orjson.OPT_INDENT_2),
    "csv": csv_of,
    "xml": xml_of,
    "gzip": lambda rows: gzip.compress(csv_of(rows)),
    "gbk": lambda rows: csv_of(rows).decode().encode("gbk"),
}


def case_of(chance):
    """Return each kind's rows, the settings, and the volume, reads and delay worked out by hand."""
    title = {field: chance.choice(own) for field, own in TITLES.items()}
    apart, marks = chance.random() < 0.5, chance.random() < 0.5

    def row(second, **fields):
        local = datetime.fromtimestamp(START + 8 * 3600 + second, UTC)
        when = {"date": f"{local:%F}", "time": f"{local:%T}"} if apart else {"time": START + second}
        deleted = marks and chance.random() < 0.2
        mark = {"__deleted": str(deleted).lower()} if marks else {}
        return {title.get(f, f): value for f, value in (fields | when).items()} | mark, deleted

    reads, counted = [], []
    for second in range(0, 600, 15):
        plate, score = chance.randrange(25), chance.choice([0.1, 0.9, 0.9])
        spelt = chance.choice(["川A{:05}", "川a·{:05}", "川A{:05}", "unknown"]).format(plate)
        own, deleted = row(second, plate=spelt, camera=f"c{second % 4}", confidence=score)
        reads.append(own)
        counted += [plate] * (score > 0.5 and spelt != "unknown" and not deleted)
    samples, indices = [], []
    for number in range(12):
        index, valid = chance.randrange(11, 40) / 10, chance.choice("YYN")
        own, deleted = row(0, segment=f"road {number}", index=index, valid=valid)
        samples.append(own)
        indices += [index] * (valid == "Y" and not deleted)
    chosen = {"columns": {"plate": "Kenteichen"}} if title["plate"] == "Kenteichen" else {}
    right = len(set(counted)), len(counted), pytest.approx(sum(indices) / len(indices), abs=1e-3)
    return {CONGESTION: samples, READS: reads}, SETTINGS | chosen, right


def bodies_of(rows, chance):
    """Cut the rows anywhere, and give each piece any format."""
    while rows:
        size = chance.choice([1, 1, 3, 20])
        some, rows = rows[:size], rows[size:]
        bare = size == 1 and chance.random() < 0.5
        yield orjson.dumps(some[0]) if bare else chance.choice(list(FORMATS.values()))(some)


def records_of(bodies):
    rows = [SimpleNamespace(offset=n, timestamp=0, key=None, value=v) for n, v in enumerate(bodies)]
    return Records.of(rows)


def figures(message):
    return message["volume"], message["reads"], message["delay"]


async def by_topic(worker, kind, rows, chance):
    worker.put(*bodies_of(rows, chance), topic=TOPICS[kind])


async def by_uniform_batch(worker, kind, rows, chance):
    worker.put(*rows, topic=TOPICS[kind])


async def by_webhook(worker, kind, rows, chance):
    async def put(kind, items):
        worker.put(items, topic=TOPICS[kind])

    async def take(request):
        return web.json_response((await webhooks.take(request, kind))[1])

    webhooks, app = Webhooks(worker.settings, lambda: ms(600)), web.Application()
    webhooks._writer.put = put
    app.add_routes([web.post("/", take)])
    async with serving(app, "127.0.0.1", 0) as url, ClientSession() as session:
        for body in bodies_of(rows, chance):
            async with session.post(url, data=body) as response:
                assert response.status == 200


async def by_poller(worker, kind, rows, chance):
    if kind is READS:
        return await by_topic(worker, kind, rows, chance)

    async def serve(request):
        return web.Response(body=bodies.pop())

    (app := web.Application()).add_routes([web.get("/", serve)])
    async with serving(app, "127.0.0.1", 0) as url:
        settings = Settings(**SETTINGS, pollers={"own": {"url": url, "every": 60}})
        bodies = list(bodies_of(rows, chance))
        while bodies:
            outcome = await Service("own", settings, lambda: ms(600)).ask(None)
            worker.put(outcome.items, topic=TOPICS[kind])
    return None


async def by_pipe(worker, kind, rows, chance):
    async def produce(records):
        for record in records:
            worker.put(record.value, topic=record.topic)

    lines = chance.choice([FORMATS["lines"], csv_of])(rows).splitlines(keepends=True)
    ours, theirs = os.pipe()
    with os.fdopen(ours, "rb") as file:
        os.write(theirs, b"".join(lines[:3]))
        pipe = Pipe(file, Reader(kind, worker.settings))
        assert pipe.backlog() == []
        os.write(theirs, b"".join(lines[3:]))
        os.close(theirs)
        await follow(pipe, Sender(SimpleNamespace(produce=produce), worker.settings, 1), FreeFlow())


@pytest.mark.parametrize("way", [by_topic, by_uniform_batch, by_webhook, by_poller, by_pipe])
async def test_by_a_worker(redis_url, monkeypatch, way):
    monkeypatch.setattr(uniform, "FEWEST_BYTES", 0)
    monkeypatch.setattr("mfdstream.inputs.pipe._TURN_MS", 5)
    for seed in range(10):
        chance = random.Random(seed)
        tables, settings, right = case_of(chance)
        async with stepped_worker(redis_url, **settings) as worker:
            for kind, rows in tables.items():
                await way(worker, kind, rows, chance)
            worker.finish(599)
            while waiting := worker.unfetched():
                await worker.fetch(waiting[-1], chance.choice([1, 2, 7, None]))
            await worker.settle()
        assert list(map(figures, worker.messages)) == [right], seed
        assert {note["reason"] for note in worker.rejects} <= {"bad_index"}


@pytest.mark.parametrize("form", [*FORMATS, "frame"])
def test_by_files(file, form):
    for seed in range(5):
        tables, settings, right = case_of(random.Random(seed))
        given = [
            file(FORMATS[form](tables[kind]), kind.name)
            if form in FORMATS
            else pd.DataFrame(tables[kind])
            for kind in (READS, CONGESTION)
        ]
        assert figures(mfdstream.replay(*given, **settings).iloc[0]) == right, seed


def test_by_the_archive(tmp_path):
    for seed in range(5):
        tables, settings, right = case_of(chance := random.Random(seed))
        kept = Rows(Settings(**settings), Salts(b"a secret", {}))
        for kind, rows in tables.items():
            kept.add(kind, records_of(bodies_of(rows, chance)), ms(600))
        for (name, _), table in kept.take().items():
            pyarrow.parquet.write_table(
                table.replace_schema_metadata({ARCHIVE_MARK: "1"}), tmp_path / name
            )
        replayed = mfdstream.replay(tmp_path / "reads", tmp_path / "congestion", **settings)
        assert figures(replayed.iloc[0]) == right, seed


async def test_by_check(monkeypatch):
    async def nothing(*_):
        return {}

    async def describe(topic):
        return [SimpleNamespace(error_code=0)]

    async def slices(topic, _):
        bodies = bodies_of(tables[READS if topic == TOPICS[READS] else CONGESTION], chance)
        return [SimpleNamespace(offset=0, timestamp=0, key=None, value=body) for body in bodies]

    monkeypatch.setattr("mfdstream.cli.check.published_models", nothing)
    for seed in range(5):
        tables, settings, right = case_of(chance := random.Random(seed))
        kafka = SimpleNamespace(describe=describe, slices=slices)
        findings = [finding async for finding in check_input(Settings(**settings), kafka, {})]
        assert findings[0].words.startswith(f"{right[1]} usable"), seed
