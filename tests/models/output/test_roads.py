"""Which corridors and segments lose most time."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import orjson
import pytest

from mfdvd.forecast.usual import as_texts
from mfdvd.labels import Labels
from mfdvd.measuring.history import measure
from mfdvd.measuring.layout import Layout, Region
from mfdvd.model import Model
from mfdvd.output.roads import RoadWatch
from mfdvd.paper.delay import HeldSamples
from mfdvd.sensors.evidence import Legs
from rig import bathtub
from rig.traffic import ms, watchful_model

SATURDAY = 5 * 86_400


def watch():
    """The bridge and the way from A to B are always slow. The lane carries little traffic."""
    cameras = {"names": ["A", "B", "C"], "shares": [1] * 3, "patience": [5] * 3, "peak": [9] * 3}
    by_camera = ("weight", "gain", "linked", "onward", "onward_linked")
    journeys = {"pairs": [[0, 1, 60, 99], [1, 2, 120, 99]], "gates": []}
    segments = {"names": ["bridge", "ring", "lane"], "weight": [4, 4, 1]}
    usual = as_texts(np.array([[1.05**28], [1], [1], [1.05**28], [1]]))
    text = watchful_model([], timezone="UTC", calendar={})
    return RoadWatch(
        "city",
        Model.model_validate(
            orjson.loads(text)
            | {
                "cameras": cameras,
                "journeys": journeys | {name: [1] * 3 for name in by_camera},
                "segments": segments | {name: [1] * 3 for name in ("base", "gain", "presence")},
                "usual_roads": {
                    "segments": segments["names"],
                    "corridors": [0, 1],
                    "delays": {"workday": usual},
                },
            }
        ),
        60_000,
    )


def samples(second, **indices):
    values = np.array(list(indices.values()), float)
    return HeldSamples.of(
        Labels.of(list(indices)), np.full(len(values), ms(second)), values, values
    )


def drive(watch, minute, *legs):
    origin, seconds = np.array(legs, int).reshape(-1, 2).T
    legs = Legs(origin, origin + 1, seconds, 0 * seconds, origin)
    watch.note(SimpleNamespace(end_ms=ms(60 * minute), present=SimpleNamespace(legs=legs)))


@pytest.mark.parametrize(
    ("second", "order", "usual"),
    [(0, ["ring", "lane", "bridge"], 1), (SATURDAY, ["bridge", "ring", "lane"], None)],
)
def test_segments_are_held_against_their_usual_or_else_free_flow(second, order, usual):
    found = watch().roads(ms(second + 60), samples(second, bridge=4, ring=2.5, lane=5), [])
    assert [road["segment"] for road in found["segments"]] == order
    ring = found["segments"][order.index("ring")]
    assert (ring["delay"], ring["usual_delay"]) == (2.5, usual)
    assert ring["added_delay"] == pytest.approx(4 / 9 * 1.5)


@pytest.mark.parametrize(("second", "flags"), [(60, ["frozen_feed"]), (1860, [])])
def test_a_frozen_or_silent_feed_names_no_segment(second, flags):
    assert watch().roads(ms(second), samples(0, ring=9), flags)["segments"] == []


def test_a_corridor_goes_by_its_median_leg_of_the_last_ten_minutes():
    roads = watch()
    drive(roads, 0, *[(1, 1200)] * 50)
    for minute in range(1, 11):
        drive(roads, minute, (0, 240), (0, 240), (1, 240), (1, 240), (1, 3000))
    worst, usual = roads.roads(ms(600), samples(0, ring=1), [])["corridors"]
    # 180 vehicles an hour each lose two minutes.
    assert worst == {
        "from": "B",
        "to": "C",
        "delay": 2,
        "usual_delay": 1,
        "vehicles_an_hour": 180,
        "lost_hours": 6,
    }
    assert (usual["delay"], usual["usual_delay"]) == (4, 3.92)


def test_with_no_model_the_segments_are_still_listed():
    found = RoadWatch("city", None, 60_000).roads(ms(60), samples(0, a=1.5, b=3), [])
    assert ([road["segment"] for road in found["segments"]], found["corridors"]) == (["b", "a"], [])


@pytest.mark.slow
def test_on_an_ordinary_day_the_learnt_usual_is_near_the_delay():
    model, (reads, held, _) = bathtub.fitted().model, bathtub.days(1, 1.1, date(2026, 3, 10))
    roads, end_ms = RoadWatch("city", model, 60_000), ms(8 * 86_400 + 13 * 3600)
    layout = Layout([Region("city")], [10], 60_000).under({"city": model})
    for (measured,) in measure(reads.take(reads.times_ms < end_ms), held, layout):
        roads.note(measured)
    found = roads.roads(end_ms, held, [])
    for kind in ("corridors", "segments"):
        assert len(found[kind]) >= 40
        assert np.median([road["usual_delay"] for road in found[kind]]) > 1
        assert np.median([abs(r["delay"] / r["usual_delay"] - 1) for r in found[kind]]) < 0.06
