"""A period's report, and the choice of days."""

import math

import orjson
import pandas as pd
import pytest

import mfdstream
from mfdvd.output.period import change_in
from rig import command
from rig.traffic import model

NAME = "<script>alert(1)</script>"
# Against a critical volume of 10: the vehicles in each minute of these hours, in Berlin.
VOLUMES = {"03-02 08": 2, "03-03 07": 2, "03-03 08": 12, "03-03 09": 2, "03-04 00": 12}


@pytest.fixture
def city(tmp_path):
    reads = pd.DataFrame(
        (f"P{n}", "cam-1", pd.Timestamp(f"2026-{hour}:{minute:02}:{5 * n:02}+01:00"))
        for hour, count in VOLUMES.items()
        for minute in range(60)
        for n in range(count)
    ).set_axis(["plate", "camera", "time"], axis=1)
    reads.to_csv(tmp_path / "reads.csv", index=False)
    (tmp_path / "slow.csv").write_text("segment,time,index\nring,2026-03-03T07:00:00Z,3\n")
    (tmp_path / "names.csv").write_text(
        f"segment,name,from_lon,from_lat,to_lon,to_lat\nring,{NAME},11.4,48.7,11.5,48.7\n"
    )
    (tmp_path / "models").mkdir()
    in_berlin = orjson.loads(model(10)) | {"timezone": "Europe/Berlin"}
    (tmp_path / "models/city.json").write_bytes(orjson.dumps(in_berlin))
    return tmp_path


def flags_for(city):
    files = ("--reads", city / "reads.csv", "--congestion", city / "slow.csv")
    days = ("--from", "2026-03-03", "--to", "2026-03-03")
    return (*files, "--model", city / "models", "--window", 1, *days)


def test_a_report_sums_up_the_city_s_own_days_as_a_page_as_json_and_in_python(city):
    for name in ("report.json", "report.html"):
        more = ("--positions", city / "names.csv", "-o", city / name)
        command.mfdstream("report", *flags_for(city), *more)
    figures = orjson.loads((city / "report.json").read_bytes())
    now = figures["regions"]["city"]
    assert (now["hours_oversaturated"], now["before"]["hours_oversaturated"]) == (1, 0)
    assert (now["hours_measured"], now["before"]["hours_free"]) == (10, 1)
    assert now["hours_known"] == 3
    assert [(own["start"], own["end"]) for own in now["overloads"]] == [
        ("2026-03-03T07:01:00Z", "2026-03-03T08:00:00Z")
    ]
    assert {"day": "2026-03-03", "hour": 8, "oversaturated": 1} in now["by_hour"]
    assert [(own["name"], own["delay"]) for own in now["roads"]] == [(NAME, 3)]

    page = (city / "report.html").read_text()
    assert "<td>08:01</td>" in page
    assert ("<script" in page, "&lt;script" in page, "http" in page) == (False, True, False)
    assert figures == mfdstream.report(
        *(city / name for name in ("reads.csv", "slow.csv")),
        model=city / "models/city.json",
        first_day="2026-03-03",
        last_day="2026-03-03",
        window=1,
        positions=[city / "names.csv"],
    )


def test_replay_keeps_to_the_days_and_gives_for_them_what_it_gives_for_all(city):
    some = command.json_lines(command.mfdstream("replay", *flags_for(city)).stdout)
    flags = [own for own in flags_for(city) if own not in ("--from", "--to", "2026-03-03")]
    whole = command.json_lines(command.mfdstream("replay", *flags).stdout)
    start, end = "2026-03-02T23:00:00Z", "2026-03-03T09:00:00Z"
    assert some == [own for own in whole if start < own["window_end"] <= end]
    assert len(some) == 10 * 60


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [("2026-03-04", "2026-03-03", "--from"), ("2026-05-01", "2026-05-02", "no reads")],
)
def test_days_that_hold_nothing_are_refused(city, first, last, words):
    days = ("--from", first, "--to", last, "-o", city / "report.html")
    assert words in command.mfdstream("report", *flags_for(city), *days, status=2).stderr
    assert not (city / "report.html").exists()


def test_the_change_in_peak_flow_has_welch_s_interval():
    # The logarithms differ by 0.1, with a standard error of 0.01 × √2 at two degrees of freedom.
    before, after = ([math.exp(mean - 0.01), math.exp(mean + 0.01)] for mean in (5, 5.1))
    half = 2.92 * 0.01 * math.sqrt(2)
    expected = {"change": 0.1, "low": 0.1 - half, "high": 0.1 + half}
    assert change_in(before, after) == pytest.approx(
        {name: math.expm1(value) for name, value in expected.items()}, abs=1e-4
    )
    assert change_in([100], [110, 110]) == {"change": 0.1, "low": None, "high": None}
    assert change_in([], [110]) is None
