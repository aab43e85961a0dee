"""The accuracy that the docs promise, on a simulated city whose true state is known."""

import pytest

from accuracy.score import judge


@pytest.mark.parametrize("kind", ["index", "status"])
def test_saturation_meets_its_targets(shared, kind):
    figures = judge(shared / "data/grid-city", kind, critical=5200, seeds=[0])
    assert figures["placed"] == "yes"
    assert figures["error"] <= min(0.08, figures["baseline"])
    assert figures["caught"] >= 0.95
    assert figures["false"] <= 0.02
    assert figures["refit"] <= 0.05
    assert max(figures["dark"], figures["dark volume"], figures["segments"]) <= 0.04
    assert figures["fewer"] <= 0.05
