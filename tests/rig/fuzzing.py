"""Damage sound inputs at random. A reader may refuse the result, but never crash or quote a plate.

For a long run: PYTHONPATH=tests python -m rig.fuzzing FIRST_SEED LAST_SEED
"""

import io
import logging
import random
import sys
import tempfile
import traceback
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import orjson
import pandas as pd
from redis.asyncio import Redis

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.services.adapter.fetches import Records
from mfdstream.web.webhooks import records_in
from mfdstream.worker.intake.ingest import BatchContext, Ingest
from mfdstream.worker.state import sample_entries
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Position
from mfdvd.model import FreeFlow, FreeFlowTable
from rig import datex
from rig.loading import NOW_MS, links_in, reads_in, samples_in, series_in
from rig.vendors import SAMPLES

TIME = "2026-03-02T08:00:05Z"
LITERAL = {"props": {"plate": [{"value": "SECRET1"}]}}
TABLES = {
    f"plate,camera,time,confidence\nSECRET1,c,{TIME},0.9\nSECRET2,d,02/03/2026 8:01,80\n": reads_in,
    f"SECRET1;c;{TIME}\nSECRET2;c;{TIME}\nSECRET3;c;1772409600\n": reads_in,
    "VRM\tSite\tYear\tMonth\tDay\tHour\tMin\nSECRET1\t1\t2026\t3\t2\t8\t5\n": reads_in,
    "VRM,plate_no,Cam,Date,Time (UTC),Time (Local)\nSECRET1,SECRET1,c,46083,8:15,9:15": reads_in,
    f'timestamp,file,plate,dscore\n{TIME},/c_screenshots/a,"{LITERAL}",1\n': reads_in,
    f"road,time,tti,level,speed_kmh,ffs\na,{TIME},2,3,25,50\nb,{TIME},1,1,50,50\n": samples_in,
    f"link,time,duration,speed\na,{TIME},5 min,9\na,1772409600,00:02:00,30 mph\n": samples_in,
    f'{{"data": [{{"segment": "a", "time": "{TIME}", "status": 2, "speed": 20}}]}}': samples_in,
    f'{{"columns": ["plate", "camera", "time"], "data": [["SECRET1", "c", "{TIME}"]]}}': reads_in,
    f'window_end,window_minutes,volume,delay\n{TIME},60,"1,234",1.5\n': series_in,
    "segment,from,to,free_flow_min\na,x,y,1.5\n": links_in,
    datex.ELABORATED: samples_in,
    datex.MEASURED: samples_in,
}
PIECES = [
    *(
        b"",
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"{",
        b"[",
        b"<",
        b"&",
        b"\\",
        b"+",
        b" ",
        b"%",
    ),
    *(
        b"-1",
        b"0",
        b"1e999",
        b"1e-320",
        b"9" * 30,
        b"NaN",
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"\\ud800",
    ),
    *("\uff11".encode(), "²".encode(), "٣".encode(), b"24:00", b"s", b"<a b='c'/>"),
]
VALUES = [
    None,
    True,
    -1,
    0,
    1e308,
    1e-320,
    2**63,
    "",
    "x",
    "5s",
    "²",
    [],
    {},
    [[]],
    [{}],
    {"a": []},
]
SETTINGS = [
    {},
    {},
    {"columns": {"plate": "1", "camera": "2", "time": "3"}},
    {"columns": {"plate": "data.results[].plate", "segment": "road+level", "time": "Hour+Min"}},
    {"index_scale": "speed-percent", "ignore_columns": ["level"], "date_order": "dmy"},
    {"index_scale": "0=1,10=4", "placeholders": ["/x+/"], "min_confidence": 0.5},
]


def _sound_inputs():
    inputs = [(text.encode(), loader) for text, loader in TABLES.items()]
    for kind, payloads, _ in SAMPLES.values():
        inputs += [
            (payload, reads_in if kind == "reads" else samples_in) for payload in payloads[:2]
        ]
    table = pd.DataFrame(
        {"plate": ["SECRET1"], "camera": ["c"], "time": [pd.Timestamp(2026, 3, 2)]}
    )
    table.to_parquet(parquet := io.BytesIO())
    return [*inputs, (parquet.getvalue(), reads_in)]


SOUND = _sound_inputs()


def _in_bytes(content, dice):
    start = dice.randrange(len(content) + 1)
    end = start + dice.choice([0, 0, 1, 1, 3, 20, len(content)])
    other = dice.choice(SOUND)[0]
    borrowed = other[(at := dice.randrange(len(other))) : at + 30].replace(b"SECRET", b"x")
    return (
        content[:start] + dice.choice([*PIECES, borrowed, content[start:end] * 2]) + content[end:]
    )


def _in_structure(value, dice):
    if type(value) not in (list, dict) or not value or dice.random() < 0.1:
        return dice.choice([*VALUES, [value], {"data": value}])
    key = dice.choice(list(value) if type(value) is dict else range(len(value)))
    value[key] = _in_structure(value[key], dice)
    return value


def damaged(dice):
    content, loader = dice.choice(SOUND)
    for _ in range(dice.choice([1, 1, 2, 4])):
        if dice.random() < 0.7:
            with suppress(orjson.JSONDecodeError, orjson.JSONEncodeError):
                content = orjson.dumps(_in_structure(orjson.loads(content), dice))
                continue
        content = _in_bytes(content, dice)
    return content, loader


def try_one(seed, folder):
    """Return whether the file was taken."""
    dice = random.Random(seed)
    (content, loader), settings = damaged(dice), dice.choice(SETTINGS)
    _as_records(records_in(content, dice.choice(["", "urlencoded", "boundary=,"])), settings)
    (path := folder / dice.choice(["a.txt", "a.jsonl", "c_20260302-0800.dat"])).write_bytes(content)
    try:
        loader(path, **settings)
    except InputError as refusal:
        assert "SECRET1" not in str(refusal)  # noqa: PT017
        return False
    return True


def _as_records(values, settings):
    rows = [SimpleNamespace(offset=n, timestamp=0, key=None, value=v) for n, v in enumerate(values)]
    ingest = Ingest(Settings(**settings), _STORE)
    context = BatchContext(Position(), 0, NOW_MS)
    ingest.reads(Records.of(rows), context)
    stored = [
        command[3].encode()
        for command in ingest.congestion(Records.of(rows), context).writes.commands
    ]
    table = FreeFlowTable(names=["a"], amounts=[50.0], units=[None])
    sample_entries.held(stored, FreeFlow(speed=table, travel_time=table), NOW_MS)


_STORE = Store(Redis(), "site", b"a secret")

if __name__ == "__main__":
    logging.disable()
    seen = set()
    with tempfile.TemporaryDirectory() as name:
        for number in range(*map(int, sys.argv[1:])):
            try:
                try_one(number, Path(name))
            except Exception as error:
                if (place := traceback.extract_tb(error.__traceback__)[-1][:2]) not in seen:
                    seen.add(place)
                    print(f"seed {number}:", *traceback.format_exception(error, limit=-3))
    sys.exit(bool(seen))
