"""Models that earlier releases fitted. Never edit the samples."""

from pathlib import Path

import orjson

from mfdvd.model import Model
from mfdvd.paper.delay import STATUS_SLOWDOWNS
from mfdvd.sensors.feed import SCALE_INDICES
from rig.releases import holds

HERE = Path(__file__).parent


def test_a_model_of_4c87e1d_opens_whole_with_its_names_as_they_are_spelt_now():
    text = (HERE / "model-4c87e1d.json").read_bytes()
    written, model = orjson.loads(text), Model.parse(text)
    assert written["cameras"]["names"][-1] == "cam\N{NON-BREAKING HYPHEN}1"
    written["cameras"]["names"][-1] = "cam-1"
    del written["usual_flow"]["evening"], written["windows"]["10"]["load"]["evening"]
    assert holds(orjson.loads(model.dump()), written)
    assert Model.parse(model.dump()) == model


def test_a_model_of_c5cdb05_opens_whole_with_a_scale_that_changes_no_sample():
    text = (HERE / "model-1.json").read_bytes()
    model = Model.parse(text)
    written = orjson.loads(text.replace(b'"slowdown"', b'"scaled_slowdown"'))
    assert holds(orjson.loads(model.dump()), written)
    assert tuple(model.scale.slowdowns) == SCALE_INDICES
    assert (model.scale.free, model.scale.heavy) == (STATUS_SLOWDOWNS[0], STATUS_SLOWDOWNS[-1])
