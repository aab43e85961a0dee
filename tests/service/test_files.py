from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from mfdstream.errors import InputError
from mfdstream.inputs.files import load_congestion, load_reads
from rig.traffic import ms

UTC, NOW_MS = ZoneInfo("UTC"), ms(86_400)
HEADER = "plate,camera,time\n"
ROW = "SECRET1,cam-1,2026-03-02T00:00:05Z\n"
TABLE = pd.DataFrame(
    {
        "plate": ["NA", "007", "川A12345"],
        "camera": ["01", "1", "01"],
        "time": ["2026-03-02T00:00:09Z", "2026-03-02T00:00:01Z", "2026-03-02T00:00:05Z"],
    }
)
WRITERS = {
    "text.csv": lambda path: TABLE.to_csv(path, index=False),
    "text.jsonl": lambda path: TABLE.to_json(path, orient="records", lines=True),
    "text.parquet": TABLE.to_parquet,
    "zoned.parquet": TABLE.assign(time=pd.to_datetime(TABLE["time"])).to_parquet,
    "naive.parquet": TABLE.assign(time=pd.to_datetime(TABLE["time"].str[:-1])).to_parquet,
    "categories.parquet": TABLE.astype("category").to_parquet,
}


def rows_of(*paths):
    reads = load_reads(paths, UTC, NOW_MS)
    return list(zip(reads.plates.tolist(), reads.cameras.tolist(), reads.times_ms, strict=True))


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_of_file_gives_the_same_reads_in_time_order(tmp_path, name):
    WRITERS[name](tmp_path / name)
    expected = [("007", "1", ms(1)), ("川A12345", "01", ms(5)), ("NA", "01", ms(9))]
    assert rows_of(tmp_path / name) == expected


def test_a_folder_is_read_whole_and_no_file_twice(tmp_path):
    (tmp_path / "day-2").mkdir()
    for name in ("a.csv", "day-2/b.csv", ".hidden.csv"):
        (tmp_path / name).write_text(HEADER + ROW)
    assert len(rows_of(tmp_path, tmp_path / "a.csv")) == 2


def test_skipped_rows_are_reported_by_number(tmp_path, caplog):
    (path := tmp_path / "reads.csv").write_text(HEADER + ROW + "SECRET2\nSECRET3,c,noon\n" + ROW)
    assert len(rows_of(path)) == 2
    assert "skipped 2 of 4 rows: 1 wrong_field_count (row 2); 1 bad_time (row 3)" in caplog.text
    assert "SECRET" not in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("a.csv", "plate,time\nSECRET1,1\n", "lacks these columns: camera"),
        ("a.csv", ROW, "lacks these columns: plate, camera, time"),
        ("a.csv", "", "not CSV"),
        ("a.csv", HEADER + "SECRET1,c,noon\n", "most of its 1 rows are unusable"),
        ("a.jsonl", ROW, "not_json"),
        ("a.parquet", ROW, "not a Parquet file"),
        ("a.doc", ROW, "must end in"),
    ],
)
def test_an_unusable_file_is_refused_without_quoting_it(tmp_path, name, content, reason):
    (path := tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=reason) as refusal:
        rows_of(path)
    assert "SECRET" not in str(refusal.value).replace(str(path), "")


@pytest.mark.parametrize(
    ("table", "expected"),
    [("median", [1.25, 1.75, 3.0, 5.0, 2.2]), ("low", [1.125, 1.625, 2.5, 4.25, 2.2])],
)
def test_statuses_and_indices_may_share_a_file(tmp_path, table, expected):
    cells = [",free", ",slow", ",congested", ",heavy", "2.2,"]
    lines = [f"a,{ms(0)},{cell}\n" for cell in cells]
    (path := tmp_path / "congestion.csv").write_text(
        "".join(["segment,time,index,status\n", *lines])
    )
    index, _ = load_congestion([path], UTC, NOW_MS).index_and_slowdown(table)
    assert index.tolist() == expected
