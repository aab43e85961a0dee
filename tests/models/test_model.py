import orjson
import pytest

from mfdvd.model import Model, ModelError

CURVE = {"a": 0.0, "b": -0.005, "c": 3.0}
LEAST = {"schema": 1, "version": "spring-2026", "region": "city", "windows": {"60": CURVE}}


def parse(**changes):
    return Model.parse(orjson.dumps(LEAST | changes))


def test_the_least_model_gets_its_critical_volume_from_the_curve():
    assert parse().curve(60).critical_volume == 300


def test_a_curve_serves_only_its_own_window_length():
    assert parse().curve(10) is None


def test_whole_numbers_are_coefficients_too():
    assert parse(windows={"60": {"a": 0, "b": -1, "c": 600}}).curve(60).critical_volume == 300


def test_a_null_critical_volume_stays_null_when_written_again():
    model = parse(windows={"60": CURVE | {"critical_volume": None}})
    assert Model.parse(model.dump()).curve(60).critical_volume is None


def test_fields_of_a_later_release_do_no_harm():
    assert parse(note="by hand", windows={"60": CURVE | {"note": 1}}).version == "spring-2026"


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"schema": 2}, "reads schema 1, not 2"),
        ({"version": ""}, "version"),
        ({"region": None}, "region"),
        ({"windows": {}}, "windows"),
        ({"windows": {"hour": CURVE}}, "whole minutes"),
        ({"windows": {"60": {"a": 0.0, "b": -0.005}}}, "windows.60.c"),
        ({"windows": {"60": CURVE | {"a": "0"}}}, "windows.60.a"),
        ({"windows": {"60": CURVE | {"a": True}}}, "windows.60.a"),
        ({"windows": {"60": CURVE | {"critical_volume": 500}}}, "peak at 300"),
        ({"windows": {"60": CURVE | {"b": 1.0, "critical_volume": 300}}}, "no peak"),
    ],
)
def test_an_invalid_model_is_refused_with_the_reason(changes, reason):
    with pytest.raises(ModelError, match=reason):
        parse(**changes)


@pytest.mark.parametrize("text", [b"", b"[]", b'{"schema": NaN}', b"\x80\x04K\x01."])
def test_only_a_json_object_is_a_model(text):
    with pytest.raises(ModelError, match="JSON"):
        Model.parse(text)


def with_journeys(**tables):
    each = {"names": ["a", "b", "c"]} | {key: [1, 1, 1] for key in ("shares", "patience", "peak")}
    journeys = {key: [1, 1, 1] for key in ("weight", "gain", "linked", "onward", "onward_linked")}
    journeys |= {"pairs": [[0, 1, 60, 99]], "gates": []} | tables
    return parse(cameras=each, journeys=journeys)


def test_long_tables_are_written_as_they_were_read():
    tables = {"pairs": [[0, 1, 60, n + 1] for n in range(25_000)], "gates": [[0, 1, 2, 0.5]]}
    model = with_journeys(**tables)
    assert orjson.dumps(tables)[1:-1] in model.dump(compact=True)
    assert (model.journeys.pairs[24_999], model.journeys.gates[0]) == (
        (0, 1, 60, 25_000),
        (0, 1, 2, 0.5),
    )
    assert model != with_journeys(**tables | {"gates": [[0, 1, 2, 0.6]]})


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"pairs": []}, "journeys.pairs: List should have at least 1"),
        ({"pairs": [[0, 1, 60.0, 99]]}, "journeys.pairs.0.2: Input should be a valid integer"),
        ({"gates": [[0, 1, 2, 1.5]]}, "journeys.gates.0.3: Input should be less"),
        ({"gates": [[0, 1, 3, 1.0]]}, "a camera that the camera set lacks"),
        ({"pairs": [[0, 2**63, 60, 99]]}, "a camera that the camera set lacks"),
    ],
)
def test_a_wrong_number_in_a_table_is_named(tables, reason):
    with pytest.raises(ModelError, match=reason):
        with_journeys(**tables)
