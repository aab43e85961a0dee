"""The archive's files and pseudonyms, with no broker."""

from datetime import date
from pathlib import Path
from types import SimpleNamespace

import orjson
import pandas as pd
import pytest

from mfdstream.archive import folder as folders
from mfdstream.archive.folder import Folder
from mfdstream.archive.rows import Rows
from mfdstream.archive.salts import Salts
from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.services.adapter.fetches import Records
from mfdstream.worker.state.pseudonyms import Blake2Pseudonyms
from rig.loading import reads_in, samples_in
from rig.traffic import START, final, ms, read

HOUR, DAY = 3600, 86_400


def records_of(items):
    return [
        SimpleNamespace(partition=0, offset=n, timestamp=0, key=None, value=orjson.dumps(item))
        for n, item in enumerate(items)
    ]


def salts_of(state, records):
    salts = Salts(b"key")
    salts.see(records)
    if state.box:
        salts.open(state.box)
    return salts


def keep(path, items, kind=READS, now=40 * DAY, **settings):
    """Go on from the stored offset, as a new process does."""
    with (folder := Folder(path)).locked():
        state, records = folder.recover(b"key"), records_of(items)
        folder.commit({}, state)
        first = state.offsets.get("t", {}).get("0", 0)
        rows = Rows(Settings(**settings), salts := salts_of(state, records[:first]))
        rows.add(kind, Records.of(records[first:]), ms(now))
        salts.see(records[first:])
        state.offsets["t"], state.box = {"0": len(items)}, salts.seal(ms(now))
        folder.commit(rows.take(), state)
    return state


def test_a_pseudonym_lasts_over_midnight_and_a_restart_and_changes_at_three(tmp_path):
    hours = (15, 17, 18.9, 19.1)  # 23:00, 01:00, 02:54 and 03:06 in Shanghai.
    items = [read("secret 1", round(hour * HOUR)) for hour in hours] + [read("unknown", 20 * HOUR)]
    for count in (1, 5):
        keep(tmp_path, items[:count], timezone="Asia/Shanghai")
    assert [day.name for day in sorted((tmp_path / "reads").iterdir())] == [
        "2026-03-02",
        "2026-03-03",
    ]
    *night, morning, unread = pd.read_parquet(tmp_path / "reads").sort_values("time")["plate"]
    assert (len(set(night)), morning in night, unread) == (1, False, "unread")
    assert (
        f"{Blake2Pseudonyms(b'key').of(['SECRET1']).view('u8')[0]:016X}" not in night[0] + morning
    )
    assert not any(b"SECRET" in p.read_bytes().upper() for p in tmp_path.rglob("*") if p.is_file())


def is_findable(path, salts, plate, day):
    (number,) = Blake2Pseudonyms(salts.secret_of(day, 0)).of([plate]).view("u8")
    return f"P{number:016X}" in set(pd.read_parquet(path / "reads")["plate"])


def test_a_salt_goes_a_day_after_its_last_use(tmp_path):
    items = [read("A", 4 * HOUR), read("A", DAY + 4 * HOUR)]
    keep(tmp_path, items[:1], now=5 * HOUR)
    salts = salts_of(keep(tmp_path, items, now=DAY + 5 * HOUR), records_of(items))
    assert [is_findable(tmp_path, salts, "A", date(2026, 3, n)) for n in (2, 3)] == [False, True]


def test_the_folder_and_the_key_find_no_plate_once_kafka_has_lost_the_records(tmp_path):
    items = [read("A", n * DAY + 4 * HOUR) for n in range(20)]
    state, days = keep(tmp_path, items), [date(2026, 3, 2 + n) for n in range(20)]
    for left, found in ((items, 20), (items[:-1], 0), ([], 0)):
        salts = salts_of(state, records_of(left))
        assert sum(is_findable(tmp_path, salts, "A", day) for day in days) == found


def test_only_its_owner_can_read_it_even_if_it_was_open(tmp_path):
    def open_to_others():
        return [path for path in tmp_path.rglob("*") if path.stat().st_mode & 0o077]

    items = [read("A", 0), read("B", DAY)]
    keep(tmp_path / "history", items[:1])
    assert open_to_others() == []
    for path in (tmp_path / "history").rglob("*"):
        path.chmod(0o755)
    keep(tmp_path / "history", items)
    assert open_to_others() == []


def test_times_with_no_zone_stop_it_and_are_kept_once_it_has_one(tmp_path):
    items = [{"plate": "A", "camera": "c", "time": "2026-03-02 08:00:00"}]
    with pytest.raises(InputError, match="--timezone"):
        keep(tmp_path, items)
    keep(tmp_path, items, timezone="Asia/Shanghai")
    assert [time_ms for *_, time_ms in reads_in(tmp_path / "reads")] == [ms(0)]


@pytest.mark.parametrize("step", range(17))
def test_a_kill_at_any_point_keeps_each_record_once(tmp_path, monkeypatch, step):
    items = [read("A", 10), read("B", 20), read("C", DAY), read("D", DAY + 1)]
    keep(tmp_path, items[:1])
    left = [step]

    def dying(work):
        def call(*arguments):
            left[0] -= 1
            if left[0] < 0:
                raise KeyboardInterrupt
            return work(*arguments)

        return call

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(folders, "_sync", dying(folders._sync))
        patch.setattr(Path, "replace", dying(Path.replace))
        keep(tmp_path, items[:3])
    assert len(reads_in(tmp_path / "reads")) in (1, 2, 3)
    keep(tmp_path, items)
    assert [time_ms for *_, time_ms in reads_in(tmp_path / "reads")] == [
        1000 * i["time"] for i in items
    ]


def test_its_congestion_is_read_as_it_was_tidied_whatever_the_settings(tmp_path):
    settings = {
        "index_scale": "extra-time-percent",
        "statuses": {"heavy": "congested", "9": "heavy"},
    }
    measures = [{"index": 100}, {"status": 9}, {"speed": "30 mph"}, {"speed": "15 mph"}]
    items = [{"segment": "a", "time": START + n} | own for n, own in enumerate(measures)]
    keep(tmp_path, items, CONGESTION, **settings)
    found = samples_in(tmp_path / "congestion", columns={"segment": 3}, **settings)
    assert [value for *_, value in found] == [2, "heavy", 1, 2]


def test_days_expire_from_the_newest_and_old_data_from_when_they_were_written(tmp_path):
    def days_left(today, later_days=0):
        now_ms = (tmp_path / "reads").stat().st_mtime * 1000 + later_days * DAY * 1000
        Folder(tmp_path).expire(2, today, now_ms)
        return [int(day.name[-2:]) for day in sorted((tmp_path / "reads").iterdir())]

    keep(tmp_path, [read("A", n * DAY) for n in range(5)])
    assert days_left(date(2026, 3, 5)) == [3, 4, 5, 6]
    assert days_left(date(2026, 12, 1)) == [4, 5, 6]
    assert days_left(date(2026, 12, 4), later_days=3) == []


def test_a_second_archiver_and_a_folder_that_lost_its_state_are_refused(tmp_path):
    keep(tmp_path, [read("A", 0)])
    with Folder(tmp_path).locked(), pytest.raises(InputError, match="another archive"):
        keep(tmp_path, [])
    (tmp_path / ".state.json").unlink()
    with pytest.raises(InputError, match="kept twice"):
        keep(tmp_path, [])


def test_the_mark_that_input_has_ended_is_no_bad_read():
    rows = Rows(Settings(), Salts(b"key"))
    items = [final(60), {"camera": "cam-1", "time": START}]
    rows.add(READS, Records.of(records_of(items)), ms(DAY))
    assert rows.refused == {"missing_plate": 1}
