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
from mfdstream.config.kinds import CONGESTION, READS
from mfdstream.config.settings import Settings
from mfdstream.errors import InputError
from mfdstream.worker.intake.fetches import Records
from mfdstream.worker.state.pseudonyms import Blake2Pseudonyms
from rig.loading import reads_in, samples_in
from rig.traffic import START, final, ms, read

HOUR, DAY = 3600, 86_400


def keep(path, items, kind=READS, now=40 * DAY, **settings):
    """Go on from the stored offset, as a new process does."""
    with (folder := Folder(path)).locked():
        state = folder.recover()
        rows, first = (
            Rows(Settings(**settings), state, b"key"),
            state.offsets.get("t", {}).get("0", 0),
        )
        records = [
            SimpleNamespace(offset=n, timestamp=0, key=None, value=orjson.dumps(i))
            for n, i in enumerate(items)
        ]
        rows.add(kind, Records.of(records[first:]), ms(now))
        state.offsets["t"] = {"0": len(items)}
        folder.commit(rows.take(ms(now)), state)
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


def test_a_salt_is_private_and_goes_a_day_after_its_last_use(tmp_path):
    items = [read("A", 4 * HOUR), read("A", DAY + 4 * HOUR)]
    keep(tmp_path, items[:1], now=5 * HOUR)
    assert list(keep(tmp_path, items, now=DAY + 5 * HOUR).salts) == ["2026-03-03"]
    assert (tmp_path / ".state.json").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("step", range(14))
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
    rows = Rows(Settings(), None, b"key")
    items = [final(60), {"camera": "cam-1", "time": START}]
    records = [
        SimpleNamespace(offset=n, timestamp=0, key=None, value=orjson.dumps(item))
        for n, item in enumerate(items)
    ]
    rows.add(READS, Records.of(records), ms(DAY))
    assert rows.refused == {"missing_plate": 1}
