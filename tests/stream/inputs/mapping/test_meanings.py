"""A standard's own meanings, and what the input says of itself."""

import orjson
import pytest

from rig import datex
from rig.loading import reads_in, samples_in
from rig.stepped_worker import stepped_worker
from rig.traffic import START, ms


def values(path, **settings):
    return [value for *_, value in samples_in(path, **settings)]


def speed(kmh, inputs=5, more=""):
    value = f'<averageVehicleSpeed numberOfInputValuesUsed="{inputs}">{more}<speed>{kmh}</speed>'
    free = "<freeFlowSpeed><speed>90</speed></freeFlowSpeed>"
    return f"<basicData>{value}</averageVehicleSpeed>{free}</basicData>"


def referenced(kind):
    seconds = "<travelTime><duration>{}</duration></travelTime>".format
    return (
        f"<basicData>{seconds(240)}</basicData><measuredValueExtension><measuredValueExtended>"
        f"<basicDataReferenceValue><referenceValueType>{kind}</referenceValueType><travelTimeData>"
        f"{seconds(60)}</travelTimeData></basicDataReferenceValue></measuredValueExtended>"
        "</measuredValueExtension>"
    )


def status(word):
    value = f"<trafficStatus><trafficStatusValue>{word}</trafficStatusValue></trafficStatus>"
    return f"<basicData>{value}</basicData>"


FLOW = "<basicData><vehicleFlow><vehicleFlowRate>900</vehicleFlowRate></vehicleFlow></basicData>"
FAULT = (
    "<measurementEquipmentFault><faultIdentifier>7</faultIdentifier></measurementEquipmentFault>"
)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("measured", "right"),
    [
        ([FLOW, speed(30)], [3]),
        ([speed(60, 1), speed(20, 3)], [3]),
        ([speed(45), speed(-1, 0), speed(5, 0)], [2]),
        ([speed(45), speed(5, more="<dataError>true</dataError>")], [2]),
        ([speed(45), FAULT + speed(5)], [2]),
        ([speed(5, more="<dataError>true</dataError>")], []),
        (["<forecast>true</forecast>" + speed(5)], []),
        ([referenced("staticReferenceValue")], [4]),
        ([referenced("normallyExpectedAtCurrentPeriod")], [240]),  # Still in seconds.
        ([status("heavy")], ["slow"]),
        ([status("congested")], ["congested"]),
        ([status("impossible")], ["heavy"]),
        ([status("stationary")], ["heavy"]),
        ([status("freeFlow"), speed(30)], [3]),
    ],
)
def test_a_datex_site(file, measured, right, version):
    sound = dict.fromkeys("AB", (speed(90),))
    path = file(datex.of_sites(sound | {"C": measured}, version), "a.xml")
    assert values(path) == [1, 1, *right]


def test_a_long_publication_is_read_in_parts_that_lose_and_repeat_nothing(file, monkeypatch):
    sites = {f"S{n}": [FLOW, speed(10 + n % 80)] for n in range(300)}
    whole = samples_in(path := file(datex.of_sites(sites), "a.xml"))
    for size in ("_WHOLE_BYTES", "_BLOCK_BYTES"):
        monkeypatch.setattr(f"mfdstream.inputs.formats.xml.{size}", 9000)
    assert samples_in(path) == whole
    assert len(whole) == 300


@pytest.mark.parametrize(
    ("title", "words", "right"),
    [
        ("trafficStatus", "heavy congested", "slow congested"),
        ("status", "freeFlow heavy congested impossible", "free slow congested heavy"),
        ("status", "freeFlow heavy slow queuing stationary", "free slow slow congested heavy"),
        ("trafficStatus", "free slow congested heavy", "free slow congested heavy"),
        ("status", "heavy congested", "heavy congested"),
    ],
)
def test_datex_s_statuses_in_a_table(file, title, words, right):
    rows = (f"r{n},{START},{word}" for n, word in enumerate(words.split()))
    assert values(file([f"road,time,{title}", *rows])) == right.split()


@pytest.mark.parametrize(
    ("title", "sound", "faulty"),
    [("valid", "Y", "N"), ("isValid", 1, 0), ("dataError", "false", "true"), ("Quality", 0, "bad")],
)
def test_a_measurement_that_is_marked_faulty_is_none(file, title, sound, faulty):
    assert values(
        file([f"road,time,tti,{title}", f"a,{START},2,{sound}", f"b,{START},9,{faulty}"])
    ) == [2]


def test_a_unit_may_have_a_column_of_its_own(file):
    assert values(file(["road,time,speed,speed_unit,ffs_kmh", f"a,{START},10,m/s,72"])) == [2]


def axis(number, state, plate, second):
    told = {"carID": number, "carState": state, "plateText": plate, "sensorProviderID": "gate"}
    return told | {"capture_timestamp": str(ms(second)), "datetime": "20260302 080000000"}


AXIS = [axis(1, "new", "A81", 1), axis(2, "new", "CD2", 2), axis(1, "update", "AB1", 2)]
AXIS += [axis(1, "lost", "AB1", 3), axis(2, "lost", "CD2", 4)]


async def test_a_vehicle_s_last_word_counts_in_a_file_and_on_a_topic(file, redis_url):
    assert reads_in(file(orjson.dumps(AXIS))) == [("AB1", "gate", ms(3)), ("CD2", "gate", ms(4))]
    async with stepped_worker(redis_url) as worker:
        worker.put(*AXIS)
        worker.finish(4)
        await worker.settle()
    assert (worker.column("volume"), worker.column("reads"), worker.rejects) == ([2], [2], [])


def test_in_files_an_event_s_id_is_enough(file, tmp_path, monkeypatch):
    monkeypatch.setattr("mfdstream.inputs.files.load._HELD_ROWS", 2)
    # The id 1 comes again an hour later, for another vehicle.
    rows = [(f"A{n // 2}{'X' * (n % 2 == 0)}", n // 2 + 1, n) for n in range(12)] + [("B", 1, 3600)]
    for number, (plate, event, second) in enumerate(rows):
        file(
            ["plate,camera,time,track_id", f"{plate},c,{START + second},{event}"],
            f"{number:02}.csv",
        )
    assert [plate for plate, *_ in reads_in(tmp_path)] == [*(f"A{n}" for n in range(6)), "B"]


def test_a_kind_of_event_is_not_taken_for_an_id(file):
    path = file(["plate,camera,time,event_id", *(f"A{n},c,{START + n},7" for n in range(9))])
    assert len(reads_in(path)) == 9


def test_one_number_under_two_classes_of_plate_is_two_vehicles(file):
    classes = ["02", "小型汽车", "", "01", "大型汽车号牌", "07"]
    path = file(["HPHM,KKMC,GCSJ,HPZL", *(f"苏A12345,东门,{START},{own}" for own in classes)])
    plates = [plate for plate, *_ in reads_in(path)]
    assert list(map(plates.index, plates)) == [0, 0, 0, 3, 3, 5]
    assert plates[0] == "苏A12345"
