"""Made-up payloads in the vendors' formats, each with what it should come to."""

from typing import NamedTuple

import orjson

from rig.traffic import START, ms

SHANGHAI = "Asia/Shanghai"
PICTURE = "UElDVFVSRQ" * 50


class Sample(NamedTuple):
    """`rows` are as `rig.loading` gives them. A time of None is that of the arrival."""

    kind: str
    payloads: list[bytes]
    rows: list[tuple]


def _json(*documents):
    return list(map(orjson.dumps, documents))


def hikvision_event(inside, kind="ANPR", channel=1, time="2026-03-02T08:00:05+08:00"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<EventNotificationAlert version="2.0" xmlns="http://www.isapi.org/ver20/XMLSchema">
  <ipAddress>192.0.2.7</ipAddress><macAddress>02:00:00:00:00:07</macAddress>
  <channelID>{channel}</channelID><channelName>Camera 01</channelName>
  <dateTime>{time}</dateTime><eventType>{kind}</eventType>{inside}
</EventNotificationAlert>"""


def anpr(plate, confidence=92):
    sureness = f"<confidenceLevel>{confidence}</confidenceLevel>"
    return f"<ANPR><licensePlate>{plate}</licensePlate>{sureness}</ANPR>"


def _vehicle(plate, **more):
    picture = {"SubImageInfoObject": [{"ShotTime": "20260302080009", "Data": PICTURE}]}
    usual = {
        "DeviceID": "51010700001210000007",
        "PassTime": "20260302080005",
        "PlateReliability": "90",
    }
    return {
        "MotorVehicleID": f"id-{len(plate)}",
        "PlateNo": plate,
        "SubImageList": picture,
        **usual,
        **more,
    }


def _tomtom(**more):
    points = [{"latitude": 30.5, "longitude": n} for n in (104.1, 104.15, 104.2)]
    flow = {
        "currentTravelTime": 150,
        "freeFlowTravelTime": 60,
        "confidence": 0.9,
        "roadClosure": False,
    }
    return {
        "flowSegmentData": {"frc": "FRC2", "coordinates": {"coordinate": points}, **flow, **more}
    }


def _here(location, **more):
    flow = {
        "speed": 5.0,
        "freeFlow": 15.0,
        "jamFactor": 7.5,
        "confidence": 0.9,
        "traversability": "open",
    }
    return {
        "location": {"description": "Ring", "length": 400.0, **location},
        "currentFlow": flow | more,
    }


_TMC = {"ebuCountryCode": "D", "tableId": "1", "locationId": "77", "queuingDirection": "+"}
_DEVICE = "51010700001210000007"


def _route(duration, static):
    return {"distanceMeters": 2400, "duration": duration, "staticDuration": static}


def _dahua(plate):
    snap = {"AccurateTime": "2026-03-02 08:00:05.250", "SnapTime": "2026-03-02 08:00:05"}
    found = {"PlateNumber": plate, "IsExist": bool(plate), "Confidence": 92}
    return {"Plate": found, "SnapInfo": snap | {"DeviceID": "gate-7"}}


SAMPLES = {
    "openalpr": Sample(
        "reads",
        _json(
            {"data_type": "heartbeat", "timestamp": ms(1), "video_streams": [{"camera_id": 12}]},
            {
                "data_type": "alpr_group",
                "epoch_start": ms(5),
                "epoch_end": ms(8),
                "camera_id": 12,
                "best_plate_number": "SECRET1",
                "best_confidence": 91.5,
                "vehicle_crop_jpeg": PICTURE,
            },
            {
                "data_type": "alpr_results",
                "epoch_time": START + 6,
                "camera_id": 13,
                "results": [
                    {"plate": "SECRET2", "confidence": 88, "candidates": [{"plate": "SECRETZ"}]},
                    {"plate": "UNSURE", "confidence": 0.9},
                ],
            },
            {
                "data_type": "alpr_alert",
                "epoch_time": ms(5),
                "plate_number": "SECRET1",
                "camera_number": 12,
            },
        ),
        [("SECRET1", "12", ms(5)), ("SECRET2", "13", ms(6))],
    ),
    "plate_recognizer": Sample(
        "reads",
        _json(
            {
                "hook": {"id": "gate", "event": "recognition"},
                "data": {
                    "camera_id": "gate",
                    "timestamp": "2026-03-02T00:00:05.250000Z",
                    "results": [
                        {"plate": "secret1", "score": 0.9},
                        {"plate": None},
                        {"plate": {"props": {"plate": [{"value": "secret2", "score": 0.8}]}}},
                        {"plate": "unsure", "score": 0.3},
                    ],
                },
            },
            {
                "hook": {"id": 4, "event": "image.done"},
                "data": {
                    "camera_id": "yard",
                    "timestamp": "2026-03-02 00:00:06.000000",
                    "results": [],
                },
            },
            {
                "filename": "a.jpg",
                "camera_id": "yard",
                "timestamp": "2026-03-02 00:00:07",
                "results": [{"plate": "secret3", "score": 0.9}],
            },
        ),
        [("SECRET1", "gate", ms(5.25)), ("SECRET2", "gate", ms(5.25)), ("SECRET3", "yard", ms(7))],
    ),
    "frigate": Sample(
        "reads",
        _json(
            {
                "type": "lpr",
                "id": "1.2-a",
                "name": "OWNER",
                "plate": "SECRET1",
                "score": 0.95,
                "camera": "drive",
                "timestamp": START + 5.5,
            },
            {
                "type": "face",
                "id": "1.3-b",
                "name": "OWNER",
                "score": 0.9,
                "camera": "drive",
                "timestamp": START + 6,
            },
            {"type": "description", "id": "1.2-a", "description": "a van"},
        ),
        [("SECRET1", "drive", ms(5.5))],
    ),
    "hikvision": Sample(
        "reads",
        [
            event.encode()
            for event in (
                hikvision_event(anpr("蓝川ASECRET1")),
                hikvision_event("", kind="videoloss"),
                hikvision_event(anpr("noPlate")),
                hikvision_event(anpr("UNSURE", 1)),
                hikvision_event(anpr("SECRET2"), channel=3, time="2026-03-02T08:00:06"),
            )
        ],
        [("川ASECRET1", "02:00:00:00:00:07", ms(5)), ("SECRET2", "02:00:00:00:00:07/3", ms(6))],
    ),
    "gat1400": Sample(
        "reads",
        _json(
            {
                "MotorVehicleListObject": {
                    "MotorVehicleObject": [
                        _vehicle("川ASECRET1"),
                        _vehicle("无车牌"),
                        _vehicle("川A12--5"),
                        _vehicle("川A-12345", PlateReliability=""),
                    ]
                }
            },
            {
                "SubscribeNotificationListObject": {
                    "SubscribeNotificationObject": [
                        {
                            "NotificationID": "n-1",
                            "MotorVehicleObjectList": {
                                "MotorVehicleObject": [_vehicle("川BSECRET2", PassTime="")]
                            },
                        },
                        {"NotificationID": "n-2", "FaceObjectList": {}},
                    ]
                }
            },
        ),
        [
            ("川ASECRET1", _DEVICE, ms(5)),
            ("川A12345", _DEVICE, ms(5)),
            ("川BSECRET2", _DEVICE, ms(9)),
        ],
    ),
    "amap": Sample(
        "congestion",
        _json(
            {
                "status": "1",
                "info": "OK",
                "infocode": "10000",
                "trafficinfo": {
                    "evaluation": {"status": "2"},
                    "roads": [
                        {
                            "name": "人民南路",
                            "status": "3",
                            "direction": "从北到南",
                            "lcodes": "41,42",
                            "speed": "10",
                        },
                        {
                            "name": "人民南路",
                            "status": "4",
                            "direction": "从南到北",
                            "lcodes": "-41,-42",
                        },
                        {"name": "一环路", "status": "0", "lcodes": "7", "speed": []},
                    ],
                },
            },
        ),
        [("人民南路 41,42", None, "congested"), ("人民南路 -41,-42", None, "heavy")],
    ),
    "tomtom": Sample(
        "congestion",
        _json(
            _tomtom(),
            _tomtom(roadClosure=True),
            _tomtom(currentTravelTime=90) | {"segment": "ring-2", "time": START - 60},
        ),
        [("ring-2", ms(-60), 1.5), ("30.5,104.1 to 30.5,104.2", None, 2.5)],
    ),
    "here": Sample(
        "congestion",
        _json(
            {
                "sourceUpdated": "2026-03-01T23:59:00Z",
                "results": [
                    _here({"tmc": _TMC}),
                    _here({"olr": "CCkBEAAl"}, speed=10.0),
                    _here({"olr": "a"}, jamFactor=10.0),
                    _here({"olr": "b"}, speed=None, traversability="closed"),
                    _here({"olr": "c"}, speed=15.0, confidence=0.4),
                ],
            },
        ),
        [("Ring D 1 77 +", ms(-60), 3), ("Ring CCkBEAAl", ms(-60), 1.5)],
    ),
    "baidu": Sample(
        "congestion",
        _json(
            {
                "status": 0,
                "message": "成功",
                "road_traffic": [
                    {"road_name": "东大街"},
                    {"road_name": "西大街", "congestion_sections": [{"status": 2}, {"status": 4}]},
                    {"road_name": "UNKNOW", "congestion_sections": [{"status": 3}]},
                ],
            }
        ),
        [("东大街", None, "free"), ("西大街", None, "heavy")],
    ),
    "google": Sample(
        "congestion",
        _json(
            {"segment": "in", "routes": [_route("540s", "180s"), _route("900s", "100s")]},
            {"segment": "out", "routes": [_route("270.0s", "180s")]},
        ),
        [("in", None, 3), ("out", None, 1.5)],
    ),
    "dahua": Sample(
        "reads",
        _json(
            {"Picture": _dahua("SECRET71") | {"NormalPic": {"Content": PICTURE}}},
            {"Picture": _dahua("")},
            _dahua("SECRET72"),
        ),
        [("SECRET71", "gate-7", ms(5.25)), ("SECRET72", "gate-7", ms(5.25))],
    ),
}
