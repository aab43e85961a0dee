import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.inputs.checks import check_reads
from mfdstream.inputs.fields.columns import columns_from
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.plates import PlateRules
from mfdstream.worker.state.keyspace import basis_of
from rig.loading import reads_in
from rig.stepped_worker import stepped_worker
from rig.traffic import START, busy, read


@pytest.fixture(params=["file", "topic"])
def volume(request, file, redis_url):
    """Count the vehicles among some plates, which may come with a confidence."""

    async def count(*plates, **chosen):
        pairs = [plate if isinstance(plate, tuple) else (plate, "") for plate in plates]
        if request.param == "file":
            lines = [f"{plate};c;{START};{sure}" for plate, sure in pairs]
            reads = reads_in(file(["plate;camera;time;confidence", *lines]), **chosen)
            return len({plate for plate, *_ in reads})
        async with stepped_worker(redis_url, **chosen) as worker:
            worker.put(*(read(plate, 0) | {"confidence": sure} for plate, sure in pairs))
            worker.finish(0)
            await worker.settle()
        assert worker.rejects == []
        return worker.column("volume")[0]

    return count


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "AB12CEX",
            "ab12cex",
            "AB12 CEX",
            "AB-12-CEX",
            "AB.12–CEX",
            "ＡＢ１２ＣＥＸ",
            "АВ12СЕХ",
            "αβ12cεχ",
        ],
        [
            "川A12345",
            "川a·12345",
            "蓝川A12345",
            "蓝色 川A 12345",
            "黄绿川A12345",
            "川A12345(蓝)",
            "黑川A12345",
        ],
        ["黑A12345", "蓝黑A12345", "黑黑A12345", "黑色黑A12345"],
    ],
)
async def test_one_vehicle_is_one_plate(volume, spellings):
    assert await volume(*spellings) == 1


async def test_distinct_plates_stay_distinct(volume):
    plates = ["川A12345", "黑A12345", "青A12345", "A12345", "川A1234挂", "川A1234", "AB01", "ABO1"]
    plates += ["007", "7", "0", "MÜ1", "MU1", "Б123", "B123", "BLUE1", "WP1", "NA"]
    assert await volume(*plates) == len(plates)


async def test_o_and_0_are_one_if_asked(volume):
    assert await volume("AB01", "ABO1", "abо1", merge_o_and_0=True) == 1


async def test_placeholders_are_no_vehicles(volume):
    unread = ["wp", "--", "unlicensed", "00", "默A00000", "noPlate", "Unknown", "蓝无车牌", "N/A"]
    assert await volume(*["A1"] * 5, *unread, "08:15:02", "AB?2", "川A***45") == 1
    assert await volume("A1", "kein-Kz", "KEINKZ", placeholders=["Kein Kz."]) == 1


@pytest.mark.parametrize("floor", [0.8, 80])
async def test_the_confidence_floor_takes_shares_and_percentages(volume, floor):
    plates = [("A", 0.8), ("B", 95), ("C", "81%"), ("D", ""), ("E", "0,79"), ("F", 42)]
    assert await volume(*plates, min_confidence=floor) == 4
    assert await volume(*plates) == 6


@settings(derandomize=True, max_examples=500)
@given(st.lists(st.text("aOо0 -·蓝黑色牌川Ａ(́)ßİ\0", max_size=7)), st.booleans())
def test_a_plate_is_spelt_the_same_alone_among_others_and_a_second_time(plates, merge):
    rules = PlateRules((), merge)
    spelt = list(rules.spell(plates)[0])
    assert spelt == [rules.spell([plate])[0][0] for plate in plates]
    assert list(rules.spell(spelt)[0]) == spelt


def checked(plates, **chosen):
    cells = {"plate": plates}
    columns = columns_from(cells, {"camera": "c", "time": START}, len(plates))
    reads, verdicts = check_reads(columns, Conventions(Settings(**chosen), START * 1000))
    return reads.plates.tolist(), {why: rows.tolist() for why, rows in verdicts.refused.items()}


TIDY_OR_NOT = ["A0", "A1", "ABO1", "川A1", "川a·1", "无牌", "WP", "", " ", "A?", "A1\n", "1E+15"]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*TIDY_OR_NOT, "A" * 64, "A" * 65, "川" * 64])),
    st.sampled_from([{}, {"merge_o_and_0": True}, {"placeholders": ["A0", "A1"]}]),
)
def test_plates_in_arrow_are_judged_as_those_in_a_list(plates, chosen):
    assert checked(pa.array(plates, pa.string()), **chosen) == checked(plates, **chosen)


def test_an_untidy_plate_does_not_take_the_others_out_of_arrow():
    plates = pa.array(["川A1", "无牌", "B2", "b-2", "无牌"])
    sifted = PlateRules((), False).sift(columns_from({"plate": plates}, {}, 5)("plate"))
    assert (list(sifted.settled), sifted.unchecked.values[1:]) == (["川A1", "B2"], ["无牌", "b-2"])
    assert checked(plates) == (["川A1", "B2", "B2"], {"unread_plate": [1, 4]})


async def test_dropped_reads_are_counted_and_leave_no_note(redis_url):
    async with stepped_worker(redis_url) as worker:
        worker.put([read("wp", 0), read("A", 0), read("--", 0)])
        await worker.settle()
        assert await worker.store.counts() == {"dropped:unread_plate": 2, "reads": 1}


def junction():
    reads = busy(0, 500)
    return [r | {"plate": "SECRET9"} if n % 14 == 5 else r for n, r in enumerate(reads)]


def test_an_implausibly_frequent_plate_is_reported_by_its_line(file, caplog):
    lines = ["plate,camera,time", *(",".join(map(str, r.values())) for r in junction())]
    path = file(lines)
    reads_in(path)
    assert (
        f"one plate has 72 of 1,000 reads, where a busy vehicle has 1; see {path} line 7"
        in caplog.text
    )
    assert "SECRET" not in caplog.text
    caplog.clear()
    reads_in(path, placeholders=["SECRET9"])
    assert "one plate" not in caplog.text


async def test_a_worker_reports_it_by_its_offset(redis_url, caplog):
    async with stepped_worker(redis_url) as worker:
        worker.put(*junction())
        await worker.settle()
        worker.now_ms += 30 * 60_000
        worker.put(read("A", 500))
        await worker.settle()
    assert "one plate has 72 of 1,001 reads" in caplog.text
    assert "plate-reads partition 0, offset 5" in caplog.text
    assert "SECRET" not in caplog.text


async def test_workers_must_agree_on_merging_o_and_0(redis_url):
    async with stepped_worker(redis_url) as worker:
        await worker.redis.delete(f"{worker.settings.name}:state")
        merging = worker.settings.model_copy(update={"merge_o_and_0": True})
        await worker.store.open(basis_of(merging, "cluster"))
        with pytest.raises(InputError, match="a different merge_o_and_0"):
            await worker.store.open(basis_of(worker.settings, "cluster"))
