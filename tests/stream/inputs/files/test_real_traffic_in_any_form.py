"""A week of real vehicle passages, saved in every form, still gives the expected windows."""

import subprocess
import sys
from dataclasses import asdict

import pandas as pd
import pytest

from rig import untidy
from rig.command import COMMAND, mfdstream
from rig.untidy import Form

pytestmark = pytest.mark.slow

FORMS = {
    "Excel in Germany": Form(
        "csv", ";", "cp1252", "dots", "english", decimal_comma=True, clutter=True
    ),
    "Excel's Unicode text": Form("csv", "\t", "utf-16", "month first", "english", newline="\r\n"),
    "a Chinese platform": Form("csv", ",", "gbk", "slashes", "chinese", "zip", clutter=True),
    "no header": Form("csv", "|", "utf-8-sig", "compact", None, "gzip"),
    "a folder": Form("csv", ",", "gb18030", "apart", "chinese", "folder", quote_all=True),
    "serial numbers": Form("csv", ";", "utf-16-be", "serial", decimal_comma=True),
    "a workbook": Form("xlsx", times="native", titles="chinese", clutter=True),
    "an array": Form("json", times="milliseconds", packing="gzip"),
    "a reply": Form("wrapped json", times="iso", titles="english"),
    "lines": Form("jsonl", encoding="utf-16", times="day first", titles="english"),
    "Parquet": Form("parquet", times="apart native", titles="english"),
    "standard input": Form("csv", times="seconds", packing="gzip"),
}


@pytest.fixture(scope="module")
def week(shared):
    def rows(name):
        table = pd.read_csv(shared / f"data/kdd2017/{name}.csv", parse_dates=["time"])
        table["time"] = table["time"].dt.tz_localize(untidy.ZONE)
        return [row | {"time": row["time"].to_pydatetime()} for row in table.to_dict("records")]

    return rows("reads"), rows("congestion")


def test_the_forms_cover_every_container_separator_encoding_and_packing():
    used = {value for form in FORMS.values() for value in asdict(form).values()}
    assert used >= {*untidy.CONTAINERS, *untidy.SEPARATORS, *untidy.ENCODINGS, *untidy.PACKINGS}


@pytest.mark.parametrize("name", FORMS)
def test_every_window_is_right(shared, week, tmp_path, name):
    (reads, congestion), form = week, FORMS[name]
    if name == "Excel in Germany":
        reads = [read | {"camera": f"Straße {read['camera']}"} for read in reads]
        congestion = [
            {
                "segment": s["segment"],
                "time": s["time"],
                "speed": 50 / s["index"],
                "free_flow_speed": 50,
            }
            for s in congestion
        ]
    if name == "a Chinese platform":
        spellings = ["川A{}", "蓝川a·{}", "川Ａ {}", "川\u0391-{}"]
        reads = [r | {"plate": spellings[n % 4].format(r["plate"])} for n, r in enumerate(reads)]
        reads += [read | {"plate": "无车牌"} for read in reads[::15]]
    path = untidy.save(reads, form, tmp_path, "reads")
    piped = name == "standard input"
    flags = ["--reads", "-" if piped else path, "--step", "600", "--timezone", untidy.ZONE.key]
    flags += ["--congestion", untidy.save(congestion, form, tmp_path, "congestion")]
    if piped:
        command, text = [*COMMAND, "replay", *flags], path.read_bytes()
        printed = subprocess.run(command, input=text, stdout=subprocess.PIPE, check=True).stdout
    else:
        printed = mfdstream("replay", *flags).stdout.encode()
    (output := tmp_path / "messages.jsonl").write_bytes(printed)
    compare = [
        sys.executable,
        shared / "check/compare.py",
        output,
        shared / "data/kdd2017/expected.csv",
    ]
    verdict = subprocess.run(compare, capture_output=True, text=True, check=True).stdout
    assert verdict.startswith("2016 windows: 0 missing, 0 wrong volumes, 0 wrong delays")
