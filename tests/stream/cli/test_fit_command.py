"""`fit --series`, `validate` and their reports, as a user runs them."""

import re

import orjson
import pandas as pd
import pytest

from rig.command import json_lines, mfdstream

pytestmark = pytest.mark.slow

MARKUP = "<script>alert(1)</script>"
AARHUS = ("--window", 60, "--timezone", "Europe/Copenhagen")


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Three simulated days. One camera has markup for a name, and only the first day."""
    folder = tmp_path_factory.mktemp("history")
    mfdstream("simulate", "-o", folder, "--days", 3, "--demand", 1.08, "--format", "parquet")
    reads = pd.read_parquet(folder / "reads.parquet")
    reads.loc[(reads["camera"] == "cam-1") & (reads["time"].dt.day == 2), "camera"] = MARKUP
    reads.to_parquet(folder / "reads.parquet")
    return "--reads", folder / "reads.parquet", "--congestion", folder / "congestion.parquet"


def fit(tmp_path, *arguments):
    """A longer step makes a fit far quicker."""
    done = mfdstream("fit", "--step", 300, *arguments, "-o", tmp_path / "model.json")
    return orjson.loads((tmp_path / "model.json").read_bytes()), done.stderr


def check_report(path):
    page = path.read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert not re.search(r"<script|<link|SIM\d", re.sub(r"base64,[^\"]*", "", page))
    assert {address[:5] for address in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    return page


def test_fit_says_which_cameras_it_left_out_and_writes_a_report(history, tmp_path):
    model, said = fit(tmp_path, *history, "--report", tmp_path / "fit.html")
    assert len(model["cameras"]["names"]) == 59
    assert "Left out 2 of 61 cameras, which had no read on a workday" in said
    page = check_report(tmp_path / "fit.html")
    assert page.count("<img") == 11
    assert 'Error of "no change"' in page
    assert f"{model['windows']['60']['critical_volume']:,.0f}" in page


def test_a_holiday_is_no_part_of_the_fit(history, tmp_path):
    model, _ = fit(tmp_path, *history, "--holiday", "2026-03-02")
    assert model["days"] == ["2026-03-03", "2026-03-04"]
    assert "cam-1" in model["cameras"]["names"]


def test_saved_messages_are_a_series(history, tmp_path):
    flags = ("--method", "paper", "--window", 20, "--window", 30, "--holiday", "2026-03-02")
    (saved := tmp_path / "saved.jsonl").write_text(
        mfdstream("replay", *history, *flags[2:6]).stdout
    )
    direct, _ = fit(tmp_path, *history, *flags)
    from_series, _ = fit(tmp_path, "--series", saved, *flags)
    for minutes in ("20", "30"):
        for field in ("c", "r2", "critical_volume"):
            expected = direct["windows"][minutes][field]
            assert from_series["windows"][minutes][field] == pytest.approx(expected, rel=1e-3)

    model, _ = fit(tmp_path, "--series", saved, "--report", tmp_path / "series.html")
    assert model["windows"]["20"]["load"]["critical_delay"] == pytest.approx(2, rel=0.2)
    assert "cameras" not in model or model["cameras"] is None


def test_validate_sets_the_papers_figures_beside_ours(history, tmp_path):
    ring = [(f"road-{n + 1}", n, (n + 1) % 40, 30) for n in range(40)]
    links = pd.DataFrame(ring, columns=["segment", "from_node", "to_node", "free_flow_seconds"])
    links.to_csv(tmp_path / "links.csv", index=False)
    report = tmp_path / "validate.html"
    more = ("--links", tmp_path / "links.csv", "--report", report, "--step", 600)
    shown = mfdstream("validate", *history, *more)
    assert re.search(r"k +1\.\d+, 1\.\d+ +1\.150, 1\.266", shown.stdout)
    verdicts = shown.stdout.split("Verdict\n")[1].splitlines()
    assert len(verdicts) == 5
    assert "It holds that more cameras multiply" in verdicts[0]
    assert verdicts[0].strip() in check_report(report)


def test_aarhus_agrees_with_a_separate_implementation(shared, tmp_path):
    series = shared / "data/aarhus/series.csv"
    curve = fit(tmp_path, "--series", series, *AARHUS, "--method", "paper")[0]["windows"]["60"]
    assert (round(curve["r2"], 3), curve["tau0"]) == (0.987, [0.8, 0.6, 0.9, 1.0])


def test_aarhus_cannot_place_the_critical_volume(shared, tmp_path):
    model, said = fit(tmp_path, "--series", shared / "data/aarhus/series.csv", *AARHUS)
    assert "These data cannot place V*" in said
    assert model["windows"]["60"]["placebo_r2"] == pytest.approx(0.85, abs=0.02)


HEADER = "window_end,window_minutes,volume,delay\n"
HOURS = "".join(f"2026-03-02T{hour:02}:00Z,60,{hour**2 + 5},1.5\n" for hour in range(24))


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (HEADER + HOURS, (), "the delay is constant"),
        (HEADER + HOURS[:100], (), "too little history"),
        (HEADER + HOURS, ("--window", 10), "windows of 60 minutes only"),
        (HEADER + HOURS + "2026-03-02T05:00Z,60,1,1.5\n", (), "different figures"),
        (HEADER, (), "is empty"),
        ("window_end,volume\n", (), "lacks these columns: window_minutes, delay"),
        (HEADER + HOURS, ("--report", "{}"), "would be written over"),
        (HEADER + HOURS, ("--reads", "{}"), "or else --series"),
    ],
    ids=range(8),
)
def test_a_series_that_cannot_be_fitted_gets_the_reason(tmp_path, text, flags, cause):
    (series := tmp_path / "series.csv").write_text(text)
    flags = [str(flag).format(series) for flag in flags]
    done = mfdstream("fit", "--series", series, *flags, "-o", tmp_path / "model.json", status=2)
    assert cause in done.stderr.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [series]


def test_reads_alone_give_a_model_and_a_saturation(history, tmp_path):
    model, said = fit(tmp_path, *history[:2], "--report", tmp_path / "fit.html")
    assert re.search(r"journeys: \d+ pairs of cameras", said)
    assert "SIM" not in orjson.dumps(model).decode()
    shown = mfdstream("replay", *history[:2], "--model", tmp_path / "model.json", "--step", 600)
    rush = [m for m in json_lines(shown.stdout) if m["window_end"][11:13] == "08"]
    assert {(m["delay"], m["delay_source"]) for m in rush} == {(None, "journeys")}
    assert all(0.5 < m["saturation"] < 2 for m in rush)


def test_the_report_names_a_camera_that_was_faulty_in_the_history(tmp_path):
    city = ("--days", 3, "--critical-vehicles", 600, "--format", "parquet")
    mfdstream("simulate", "-o", tmp_path / "sound", *city)
    faulty = ("--fault", "babbling", "--fault-hours", 7, 9, "--start", "2026-03-05")
    mfdstream("simulate", "-o", tmp_path / "faulty", *city[2:], "--days", 1, *faulty)
    reads = [f"--reads={tmp_path / name}/reads.parquet" for name in ("sound", "faulty")]
    _, said = fit(tmp_path, *reads, "--report", tmp_path / "fit.html")
    assert "1 of the cameras reported more plates than can have passed: 'cam-1'" in said
    rows = (tmp_path / "fit.html").read_text().partition("Days babbling")[2].split("<tr>")
    assert re.match(r'<th>cam-1</th>.*class="fails">1</td></tr>', rows[1], re.DOTALL)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--critical-volume", 900), "belongs to one window length"),
        (("--critical-volume", "10=many"), "give one positive number"),
        (("--critical-volume", "10=900", "--critical-delay", 2), "not both"),
        (("--critical-delay", 0.5), "between 1 and 10"),
        (("--critical-delay", 2, "--method", "paper"), "--method paper takes no"),
    ],
    ids=range(5),
)
def test_a_stated_point_that_makes_no_sense_gets_the_reason(history, tmp_path, flags, cause):
    done = mfdstream("fit", *history, *flags, "-o", tmp_path / "model.json", status=2)
    assert cause in done.stderr.splitlines()[-1]
