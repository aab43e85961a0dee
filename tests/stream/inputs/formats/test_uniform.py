"""The short cuts for uniform batches must never change what a batch does."""

from types import SimpleNamespace

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from redis.asyncio import Redis

from mfdstream.config.kinds import READS
from mfdstream.config.settings import Settings
from mfdstream.inputs.formats import uniform
from mfdstream.inputs.formats.parts import MOST_ITEMS
from mfdstream.inputs.mapping.mapper import Mapper
from mfdstream.services.adapter.fetches import Records
from mfdstream.worker.intake.ingest import BatchContext, Ingest
from mfdstream.worker.state.store import Store
from mfdstream.worker.state.values import Position
from rig.traffic import START, ms

FIRSTS = [
    {"plate": "川A12345", "camera": "cam-1", "time": "2026-03-02T00:00:07Z"},
    {"plate": "AB12CDE", "camera": 17, "time": START + 7, "confidence": 0.9, "lane": None},
    {"time": START * 1000, "plate": 12345, "camera": "x", "moving": True},
]
# As JSON, since some of them cannot be written from Python.
CELLS = [
    *(
        b'"AB12CDO"',
        b'"ab-12 cde"',
        b'" cam-1"',
        b'""',
        b'"UNKNOWN"',
        b'"00"',
        b'"A?1"',
        b'"1E+15"',
    ),
    *(b'"%b"' % (b"A" * 65), b'"\\u5dddA12345"', b'"\\ud800"', b'"\\udc00"', b'"\xff"', b'"\x01"'),
    *(b'"A\\u0000B"', b'"\\x"', b'"2026-03-02T00:01:00+08:00"', b'"2026-03-02 00:02:00"'),
    *(
        b"17",
        b"17.0",
        b"17.5",
        b"-0",
        b"017",
        b"1.",
        b"NaN",
        b"-Infinity",
        b"Inf",
        b"1e999",
        b"0.1",
    ),
    *(b"1772409667.123", b"1772409667123456789", b"20260302000107", b"20260302000107123"),
    *(b"9007199254740993", b"true", b"false", b"null", b"[]", b'["A"]', b'{"plate":"A"}'),
]
NAMES = [b"plate", b"camera", b"time", b"confidence", b"lane", b"final", b"date", b"pl\\u0061te"]
WRAPPINGS = [
    *(b"%b ", b"\n%b\r\n", b"\xef\xbb\xbf%b", b"%b\0", b"[%b]", b"%b,", b'%b,"x":1', b'%b,"":null'),
    *(b'%b}\n{"":{"plate":"B","camera":"c","time":1}', b"%b}", b"{%b", b"%b%%"),
]
STRAYS = [None, b"", b"null", b"{}", b"[]", b"[null]", b"7", b'{"plate":"A","x":{"y":1', b"<a/>"]


@st.composite
def batches(draw):
    """A uniform batch, in which a thing or two may be odd."""
    first = draw(st.sampled_from(FIRSTS))
    items = [[(n.encode(), orjson.dumps(cell)) for n, cell in first.items()] for _ in range(4)]
    for _ in range(draw(st.integers(0, 2))):
        item, name = draw(st.sampled_from(items)), draw(st.sampled_from(NAMES))
        if draw(st.integers(0, 5)):
            item[:] = [pair for pair in item if pair[0] != name]
        if draw(st.integers(0, 5)):
            item.append((name, draw(st.sampled_from(CELLS))))
    comma, pair = draw(st.sampled_from([(b",", b'"%b":%b'), (b", ", b'"%b": %b')]))
    values = [b"{%b}" % comma.join(pair % own for own in item) for item in items]
    if draw(st.booleans()):
        values = [b"[%b]" % comma.join(some) for some in (values[:1], values[1:])]
    if not draw(st.integers(0, 3)):
        values[-1] = draw(st.sampled_from(WRAPPINGS)) % values[-1]
    if not draw(st.integers(0, 3)):
        values.insert(draw(st.integers(0, 2)), draw(st.sampled_from(STRAYS)))
    return values


def effects_of(values, chosen, fewest_bytes):
    rows = [SimpleNamespace(offset=n, timestamp=0, key=None, value=v) for n, v in enumerate(values)]
    ingest = Ingest(chosen, Store(Redis(), "site", b"a secret"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(uniform, "FEWEST_BYTES", fewest_bytes)
        patch.setattr("secrets.token_hex", str)
        done = ingest.reads(Records.of(rows), BatchContext(Position(), 0, ms(86_400)))
    done.writes.sets = {key: plates.tolist() for key, plates in done.writes.sets.items()}
    return done.position, done.writes, done.refusals, done.counts, done.names


@pytest.mark.slow
@settings(max_examples=1500, deadline=None, derandomize=True)
@given(batches(), st.sampled_from([Settings(), Settings(merge_o_and_0=True, min_confidence=0.5)]))
def test_a_batch_does_the_same_by_either_route(values, chosen):
    assert effects_of(values, chosen, 0) == effects_of(values, chosen, 1 << 30)


def test_a_key_that_looks_like_a_part_of_a_field_is_ignored_by_either_route():
    values = [orjson.dumps(FIRSTS[0] | {"camera+1": "x"})]
    assert [effects_of(values, Settings(), size)[-1] for size in (0, 1 << 30)] == [["cam-1"]] * 2


def test_a_flood_of_empty_items_is_not_given_room_for_every_field(monkeypatch):
    monkeypatch.setattr(uniform, "_parse", lambda *_: pytest.fail("it was parsed"))
    values = [orjson.dumps([FIRSTS[1]]), orjson.dumps([{}] * 50_000)]
    assert uniform.parse_uniform(values, Mapper(READS, Settings())) is None


@pytest.mark.parametrize("first", FIRSTS)
def test_large_uniform_batches_take_it_unless_a_record_is_over_a_limit(first):
    def taken(*values):
        return uniform.parse_uniform(list(map(orjson.dumps, values)), Mapper(READS, Settings()))

    assert taken(*[first] * 500)[0].place.tolist() == [-1] * 500
    assert taken([first] * 500, [first])[0].place.tolist() == [*range(500), 0]
    assert taken(first) is None
    assert taken(*[first | dict.fromkeys(map(str, range(40)))] * 500) is None
    assert taken([first] * (MOST_ITEMS + 1)) is None
    assert taken(first | {"note": "x" * (5 << 20)}) is None
