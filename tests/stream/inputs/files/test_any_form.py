"""Random tables, in random combinations of forms, read back as the same records."""

import random
from dataclasses import replace
from datetime import datetime, timedelta

import pytest

from rig import untidy
from rig.loading import links_in, reads_in, samples_in, series_in

pytestmark = pytest.mark.slow

START = datetime(2026, 3, 1, tzinfo=untidy.ZONE)
WORDS = {
    "free": ["free", "Green", "畅通", "1"],
    "slow": ["SLOW", "yellow", "缓行", "2"],
    "congested": ["Congested", "red", "拥堵", "3"],
    "heavy": ["heavy", "dark red", "严重拥堵", "4"],
}
TABLES_FOR_A_SEED = 25


def random_form(chance):
    form = untidy.Form(
        container=chance.choice(("csv", "csv", "csv", *untidy.CONTAINERS)),
        separator=chance.choice(untidy.SEPARATORS),
        encoding=chance.choice(untidy.ENCODINGS),
        times=chance.choice(list(untidy.TIMES)),
        titles=chance.choice(list(untidy.TITLES)),
        packing=chance.choice(untidy.PACKINGS),
        newline=chance.choice(["\n", "\r\n"]),
        **{name: chance.random() < 0.4 for name in ("decimal_comma", "clutter", "quote_all")},
    )
    return replace(form, titles="english") if form.encoding == "cp1252" else form


def moments(chance, count):
    """Days from the 1st to the 28th, so that a file shows its order, and midnight among them."""
    seconds = [*chance.sample(range(1, 28 * 86_400), count - 2), 0, 20 * 86_400 + 1]
    return [START + timedelta(seconds=second) for second in chance.sample(seconds, count)]


def names(chance, form, count):
    stems = ["cam-", "Gate, north; ", 'the "old" | ', "00"]
    stems += ["Straße ", "Århus "] if form.encoding == "cp1252" else ["人民南路", "卡口"]
    return [f"{chance.choice(stems)}{number}" for number in range(count)]


def ms_of(moment):
    return int(moment.timestamp()) * 1000


def random_reads(chance, form):
    cameras, province = names(chance, form, 4), "" if form.encoding == "cp1252" else "川黑鲁"
    rows, expected = [], []
    for moment in moments(chance, 40):
        head, tail = chance.choice([*province, ""]) + "A", f"{chance.randrange(10**5):05d}"
        written = chance.choice([str.lower, str])(head + chance.choice(["", " ", "-", "."]) + tail)
        written = chance.choice(["", "蓝"]) + written if province else written
        rows.append({"plate": written, "camera": chance.choice(cameras), "time": moment})
        expected.append((head + tail, rows[-1]["camera"], ms_of(moment)))
    return rows, expected, reads_in


def random_congestion(chance, form):
    segments, way = names(chance, form, 4), chance.choice(["index", "status", "speed", "time"])
    dialect = chance.choice([0, 1, 3] if form.encoding == "cp1252" else [0, 1, 2, 3])
    rows, expected = [], []
    for moment in moments(chance, 20):
        index, status = chance.randrange(500, 5000) / 1000, chance.choice(list(WORDS))
        measured = {
            "index": {"index": index},
            "status": {"status": WORDS[status][dialect]},
            "speed": {"speed": 12.5, "free_flow_speed": 12.5 * index},
            "time": {"travel_time": 40.5 * index, "free_flow_seconds": 40.5},
        }
        rows.append({"segment": chance.choice(segments), "time": moment, **measured[way]})
        expected.append((rows[-1]["segment"], ms_of(moment), status if way == "status" else index))
    return rows, expected, samples_in


def random_series(chance, form):
    rows = [
        {
            "window_end": moment,
            "window_minutes": 10,
            "volume": chance.randrange(1, 50_000),
            "delay": chance.randrange(1000, 9000) / 1000,
        }
        for moment in moments(chance, 20)
    ]
    return rows, [(ms_of(row["window_end"]), *list(row.values())[1:]) for row in rows], series_in


def random_links(chance, form):
    rows = [
        {"segment": name, "from_node": "a", "to_node": "b", "free_flow_seconds": seconds / 100}
        for name, seconds in zip(
            names(chance, form, 9), chance.sample(range(1, 9999), 9), strict=True
        )
    ]
    return rows, [tuple(row.values()) for row in rows], links_in


@pytest.mark.parametrize("table", [random_reads, random_congestion, random_series, random_links])
@pytest.mark.parametrize("seed", range(8))
def test_a_table_reads_back_the_same(tmp_path, table, seed):
    for number in range(TABLES_FOR_A_SEED):
        chance = random.Random(f"{table.__name__} {seed} {number}")
        form = random_form(chance)
        rows, expected, load = table(chance, form)
        has_rows = form.container in ("csv", "xlsx") and form.times != "apart serial"
        if has_rows and len({*rows[0]} - {"speed", "travel_time", "status"}) == len(rows[0]):
            form = replace(form, titles=None) if chance.random() < 0.25 else form
        path = untidy.save(rows, form, tmp_path, str(number))
        assert sorted(load(path, timezone=untidy.ZONE.key)) == sorted(expected), form
