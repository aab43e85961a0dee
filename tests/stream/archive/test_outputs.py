"""The archive's messages and alerts, with no broker."""

from datetime import UTC, date
from pathlib import Path

import orjson
import pandas as pd
import pyarrow.parquet
import pytest

from mfdstream.archive.folder import Folder
from mfdstream.archive.rows import Outputs
from rig.traffic import message

DAY = 1440


def keep(path, *rows):
    with (folder := Folder(path)).locked():
        state = folder.recover(b"key")
        folder.commit({}, state)
        (outputs := Outputs(folder, UTC)).add("ratios", map(orjson.dumps, rows))
        folder.commit(outputs.take(), state)


def kept(path, column):
    return pyarrow.parquet.read_table(path / "ratios")[column].to_pylist()


def test_the_whole_folder_gains_new_fields_and_types(tmp_path):
    keep(tmp_path, message(1, None, roads=[]))
    keep(tmp_path, message(DAY, 1, roads=[{"name": "a"}]))
    keep(tmp_path, message(DAY + 1, 0.5, roads=[{"lost": 2.5, "name": "b"}], link="here"))
    table = pd.read_parquet(tmp_path / "ratios")
    assert table["saturation"].fillna(0).tolist() == [0, 1, 0.5]
    assert kept(tmp_path, "link") == [None, None, "here"]
    assert kept(tmp_path, "roads") == [
        [],
        [{"name": "a", "lost": None}],
        [{"name": "b", "lost": 2.5}],
    ]


def test_what_others_wrote_costs_no_message(tmp_path):
    odd = [{"delay": "high"}, {"more": {}}, {"volume": 2**63}, {"volume": 2**60}, {"volume": 0.5}]
    junk = [None, 7, [], {}, message(9, 1, region=[]), message(9, 1, window_end="noon")]
    keep(tmp_path, message(0, 1), *junk, *(message(n + 1, 1, **o) for n, o in enumerate(odd)))
    assert kept(tmp_path, "delay") == [1.5, None, 1.5, 1.5, 1.5, 1.5]
    assert kept(tmp_path, "volume") == [50, 50, 50, None, 2**60, 0.5]


@pytest.mark.parametrize("step", range(1, 6))
def test_a_kill_while_columns_are_added_keeps_each_message_once(tmp_path, monkeypatch, step):
    rows = [message(1, None), message(DAY, None), message(DAY + 1, 0.5)]
    keep(tmp_path, *rows[:2])
    calls, replace = iter(range(step, -1, -1)), Path.replace
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", lambda *paths: 1 / next(calls) and replace(*paths))
        with pytest.raises(ZeroDivisionError):
            keep(tmp_path, rows[2])
    keep(tmp_path, *rows)
    assert kept(tmp_path, "saturation") == [None, None, 0.5]


def test_the_output_expires_and_does_not_push_the_input_out(tmp_path):
    keep(tmp_path, message(1, 1), message(3 * DAY, 1))
    (tmp_path / "reads/2026-03-02").mkdir()
    assert Folder(tmp_path).expire(2, date(2026, 3, 5), 0) == [("ratios", date(2026, 3, 2))]
