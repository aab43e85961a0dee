import math
from zoneinfo import ZoneInfo

import pytest

from mfdstream.inputs.times import parse_times

SHANGHAI = ZoneInfo("Asia/Shanghai")
MOMENT_MS = 1_773_303_302_000


@pytest.mark.parametrize(
    ("given", "after_ms"),
    [
        ("2026-03-12T08:15:02Z", 0),
        ("2026-03-12t08:15:02z", 0),
        ("2026-03-12T09:15:02+01:00", 0),
        ("2026-03-12 16:15:02", 0),
        ("2026-03-12T08:15:02.123999999Z", 123),
        ("2026-03-12T08:15:60Z", 57_000),
        (1_773_303_302, 0),
        (1_773_303_302.123, 123),
        (1_773_303_302_123, 123),
        ("1773303302", 0),
    ],
)
def test_a_time_is_rfc_3339_or_an_epoch(given, after_ms):
    assert parse_times([given], SHANGHAI)[0] == MOMENT_MS + after_ms


@pytest.mark.parametrize("given", ["", "noon", "2026-03-12", "2026-13-01T00:00:00Z", "nan", None])
def test_anything_else_is_no_time(given):
    assert math.isnan(parse_times([given], SHANGHAI)[0])
