"""Where a file leaves a doubt, the command stops. Following its advice gives the right values."""

import re
import shlex

import pytest

from mfdstream.cli import flags
from mfdstream.errors import InputError
from rig.loading import reads_in, samples_in
from rig.traffic import START, ms

T, LATER = START, START + 600
CLOCKS = [f"0000{n:02},north,{T + n}" for n in range(10, 30)]


def settings_of(advice):
    """Take flags as the command line does."""
    command = flags.command(*flags.READING_FILES)(lambda settings: found.append(settings))
    found = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(flags, "start_logging", lambda **options: None)
        command(shlex.split(advice), standalone_mode=False)
    return found[0].model_dump(exclude_unset=True)


def values(path, **settings):
    return [value for *_, value in samples_in(path, **settings)]


def plates(path, **settings):
    return [plate for plate, *_ in reads_in(path, **settings)]


def follow(load, path, advice, blanks):
    """`advice` is as the refusal words it, and `blanks` is what a user puts in for its capitals."""
    with pytest.raises(InputError, match=re.escape(advice)):
        load(path)
    for blank, filled in blanks.items():
        advice = advice.replace(blank, filled)
    return load(path, **settings_of(advice))


def roads(header, *cells):
    return [f"road,time,{header}", *(f"r{n},{T},{cell}" for n, cell in enumerate(cells))]


def one_road(header, *cells, apart=600):
    return [f"road,time,{header}", *(f"r,{T + n * apart},{cell}" for n, cell in enumerate(cells))]


LOST = roads("speed,free_flow_speed,congestion_index", "20,80,0.75", "40,80,0.5")
CLASSES = roads("level,speed,free_flow_speed", "1,20,60", "2,60,60", "1,15,60")
MERGED = ["road,way,time,tti", f"a,N,{T},1", f"a,S,{T},3"]
TWO_TIMES = ["road,timestamp,measured_at,tti", f"a,{T + 7200},{T},2"]
SLOW_UNITS = roads("travel_time,free_flow_time", "300,2", "400,3")
CONGESTION = [
    (LOST, "--index-scale lost-speed", {}, [4, 2]),
    (LOST, "--ignore-column congestion_index", {}, [4, 2]),
    (roads("tti", 0.5, 0.8, 1), "--index-scale lost-speed", {"lost-": ""}, [2, 1.25, 1]),
    (roads("tti", 0, 0.5, 0.6), "--index-scale time", {"time": "extra-time"}, [1, 1.5, 1.6]),
    (roads("tti", 0.5, 0.6), "--index-scale time", {}, [0.5, 0.6]),
    (roads("tti", 0.4, 4, 7), "--index-scale time", {"time": "0=1,4=2,10=5"}, [1.1, 2, 3.5]),
    (roads("tti", 0, 35, 120), "--index-scale extra-time-percent", {}, [1, 1.35, 2.2]),
    (roads("tti", "35%", "50%"), "--index-scale time", {"time": "extra-time-percent"}, [1.35, 1.5]),
    (roads("index", *[150] * 10), "--index-scale extra-time-percent", {"extra-": ""}, [1.5] * 10),
    (
        roads("index,speed,ffs", "0,30,60", "1,20,60", "2,60,60"),
        "--ignore-column index",
        {},
        [2, 3, 1],
    ),
    (
        roads("index,x", *(f"{n},2" for n in range(6))),
        "--column index=TITLE",
        {"TITLE": "x"},
        [2] * 6,
    ),
    (roads("tti,speed,ffs", "1.1,20,60", "4,60,60"), "--column speed=speed", {}, [3, 1]),
    (CLASSES, "--column speed=speed", {}, [3, 1, 4]),
    (CLASSES, "--column status=level", {}, ["free", "slow", "free"]),
    (one_road("status,speed", "1,60", "1,30"), "--ignore-column status", {}, [1, 2]),
    (one_road("level", 2, 2, apart=50_000), "--column status=level", {}, ["slow"] * 2),
    (roads("status", 0, 0, 1), "--status 0=free --status 1=slow", {}, ["free", "free", "slow"]),
    (roads("status", 0, 0, 1), "--status 0=unknown", {}, ["free"]),
    (roads("status", 1, 2, 6), "--status 6=heavy", {}, ["free", "slow", "heavy"]),
    (
        roads("status", *[10, 20] * 5),
        "--status 10=heavy --status 20=heavy",
        {"10=heavy": "10=free"},
        ["free", "heavy"] * 5,
    ),
    (roads("status", "zäh"), "--status WORD=slow", {"WORD": "zäh"}, ["slow"]),
    (
        roads("status,congestion_level", "1,red", "1,yellow"),
        "--column status=congestion_level",
        {},
        ["congested", "slow"],
    ),
    (roads("speed,current_speed,ffs", "60,30,60"), "--column speed=current_speed", {}, [2]),
    (roads("speed,travel_time,free_flow", "30,300,60"), "--column speed=speed", {}, [2]),
    (
        roads("speed_kmh,ffs_seconds,travel_time", "9,30,60"),
        "--column free_flow_seconds=ffs_seconds",
        {},
        [2],
    ),
    (SLOW_UNITS, "--column free_flow_seconds=free_flow_time", {}, [150, 133.333333]),
    (one_road("travel_time,fftt", "120,2", "240,2"), "--ignore-column fftt", {}, [1, 2]),
    (roads("speed,limit", "30,60"), "--column free_flow_speed=TITLE", {"TITLE": "limit"}, [2]),
    (MERGED, "--column segment=road+TITLE", {"TITLE": "way"}, [1, 3]),
    (MERGED, "--column segment=TITLE", {"TITLE": "way"}, [1, 3]),
    (MERGED, "--column segment=road", {}, [1, 3]),
    (TWO_TIMES, "--column congestion.time=measured_at", {}, [2]),
    (["road,tti,tti,time", f"a,2,3,{T}"], "--column congestion.index=2", {}, [2]),
    (["time,tti", f"{T},2"], "--column segment=:file", {}, [2]),
    ([f'{{"road": "a", "at": {T}, "tti": 2}}'], "--column time=TITLE", {"TITLE": "at"}, [2]),
    ([f'{{"id": "a", "time": {T}, "tti": 2}}'], "--column segment=TITLE", {"TITLE": "id"}, [2]),
    ([f'{{"time": {T}, "tti": 2}}'], "--column segment=:undated", {}, [2]),
    (
        ["time,North,South", f"{T},60,30", f"{LATER},30,30"],
        "--column speed=:cells",
        {},
        [1, 1, 2, 1],
    ),
    (
        [",11,12", f"{T},60,90", f"{LATER},120,90"],
        "--column speed=:cells",
        {"speed": "travel_time"},
        [1, 1, 2, 1],
    ),
]
KINDS = [
    "tag,vehicle,camera,time",
    *(f"AB{n},{k},c,{T}" for n, k in enumerate(["car", "bus", "car"])),
]
NESTED = [f'{{"car": {{"tag": "AB1"}}, "pole": {{"id": 7}}, "time": {T}}}']
READS = [
    (KINDS, "--column plate=TITLE", {"TITLE": "tag"}, ["AB0", "AB1", "AB2"]),
    (KINDS, "--column plate=vehicle", {}, ["CAR", "BUS", "CAR"]),
    (
        ["plate_no,vrm,camera,time", f"AB1,AB1,c,{T}", f"AB1,AB2,c,{T}"],
        "--column plate=vrm",
        {},
        ["AB1", "AB2"],
    ),
    (
        ["plate,camera,camera_id,time", f"AB1,x,1,{T}", f"AB2,x,2,{T}"],
        "--column camera=camera_id",
        {},
        ["AB1", "AB2"],
    ),
    (
        [f'{{"count": 1, "list": [{{"ts": {T}, "nr": "AB1"}}]}}'],
        "--column plate=KEY",
        {"KEY": "nr --column camera=:file"},
        ["AB1"],
    ),
    (["plate,time", f"AB1,{T}"], "--column camera=:file", {}, ["AB1"]),
    (["plate,camera,time", "AB1,c,02/03/2026 8:00"], "--date-order dmy", {}, ["AB1"]),
    (
        ["plate,camera,time", "AB1,c,2 3 2026 8h05"],
        "--time-format",
        {"format": "format '%d %m %Y %Hh%M'"},
        ["AB1"],
    ),
    ([f"AB{n}/c/{T}" for n in range(2)], "--separator '^'", {"^": "/"}, ["AB0", "AB1"]),
    (
        [f"{n},{n + 7},{T}" for n in (1, 2)],
        "--column plate=N --column camera=N",
        {"e=N": "e=1", "a=N": "a=2"},
        ["1", "2"],
    ),
    (
        NESTED,
        "--column plate=OUTER.INNER",
        {"OUTER.INNER": "car.tag --column camera=pole.id"},
        ["AB1"],
    ),
]


@pytest.mark.parametrize(("lines", "advice", "blanks", "right"), CONGESTION)
def test_advice_on_congestion(file, lines, advice, blanks, right):
    assert follow(values, file(lines), advice, blanks) == right


@pytest.mark.parametrize(("lines", "advice", "blanks", "right"), READS)
def test_advice_on_reads(file, lines, advice, blanks, right):
    assert follow(plates, file(lines), advice, blanks) == right


def test_a_clock_in_utc_is_not_put_with_a_local_date(file):
    path = file(["Plate,Camera,Date,Time (Local),Time (UTC)", "AB1,c,2026-03-01,19:00:05,00:00:05"])
    with pytest.raises(InputError) as refusal:
        reads_in(path, timezone="America/New_York")
    (advice,) = re.findall("--column '.*?'", str(refusal.value))
    assert reads_in(path, timezone="America/New_York", **settings_of(advice)) == [
        ("AB1", "c", ms(5))
    ]
    with pytest.raises(InputError, match="different zones"):
        reads_in(file(["Plate,Camera,Date (local),Time (UTC)", "AB1,c,2026-03-01,00:00:05"]))


def test_a_date_or_a_time_can_come_from_the_name(file):
    path = file('{"plate": "AB1", "camera": "c", "time": "00:00:05"}', "day-2026-03-02.json")
    assert follow(reads_in, path, "--column date=:file", {}) == [("AB1", "c", ms(5))]
    path = file('{"plate": "AB1", "camera": "c"}', "20260302000005.json")
    assert follow(reads_in, path, "--column time=:file", {}) == [("AB1", "c", ms(5))]


def test_a_code_after_zero_cannot_keep_its_usual_meaning_unasked(file):
    with pytest.raises(InputError, match="--status 1=slow"):
        values(file(roads("status", 0, 1)), statuses={"0": "free"})


def test_a_camera_that_reads_its_clock_is_named_with_the_flag_that_drops_those_plates(file, caplog):
    path = file(["plate,camera,time", f"AB1,south,{T}", *CLOCKS])
    assert len(plates(path)) == 21
    advice = re.search("from 'north' are the time of day.*(--placeholder .*)", caplog.text)[1]
    assert plates(path, **settings_of(advice)) == ["AB1"]


def test_a_road_with_no_status_is_counted_and_can_be_given_one(file, caplog):
    path = file(f'{{"at": {T}, "r": [{{"n": "a"}}, {{"n": "b", "jams": [{{"s": 3}}]}}]}}', "a.json")
    feed = {"segment": "r[].n", "time": "at", "status": "r[].jams[].s"}
    assert values(path, feeds={"own": feed}) == ["congested"]
    assert re.search('skipped 1 missing_index.*defaults.status = "free"', caplog.text)
    assert values(path, feeds={"own": feed | {"defaults": {"status": "free"}}}) == [
        "free",
        "congested",
    ]


@pytest.mark.parametrize(
    ("lines", "right"),
    [
        (roads("index", 0.5, 15), [0.5, 15]),
        (roads("index", 1, 2, 3), [1, 2, 3]),
        (roads("tti,speed,ffs", "2.1,30,60", "1,65,60"), [2.1, 1]),
        (roads("level,speed,ffs", "3,25,60", "1,55,60"), ["congested", "free"]),
        (roads("status", 1, 1, 0, 4), ["free", "free", "heavy"]),
        (roads("status,speed,ffs", "200,30,60"), [2]),
        (roads("speed,average_speed,reference_speed", "30,55,60"), [2]),
        (roads("speed_kmh,speed_mph,ffs_kmh", "32.1869,20,64.3738"), [2]),
        (["road,timestamp,updated,tti", f"a,{T},{T + 7200},2"], [2]),
        (["segment,time,index", f"a,{T},2", f"a,{T},3"], [2, 3]),
    ],
)
def test_a_file_that_leaves_no_doubt_is_not_asked_about(file, lines, right):
    assert [v if type(v) is str else round(v, 4) for v in values(file(lines))] == right
