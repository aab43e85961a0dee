from datetime import date

import pytest

from mfdstream.config.days import fit_options
from mfdstream.config.settings import load_settings
from mfdstream.errors import InputError

SHANGHAI = {"timezone": "Asia/Shanghai"}


@pytest.mark.parametrize(
    ("flags", "day", "works"),
    [
        (SHANGHAI, "2022-01-31", False),  # A Monday, and the eve of the Lunar New Year.
        (SHANGHAI, "2022-01-29", True),  # A Saturday that makes up for it.
        (SHANGHAI | {"country": "none"}, "2022-01-31", True),
        (SHANGHAI | {"workday": ("2022-01-31",)}, "2022-01-31", True),
        (SHANGHAI | {"holiday": "2022-01-28, 2022-01-29"}, "2022-01-29", False),
        ({"timezone": "Africa/Cairo"}, "2026-02-01", True),  # A Sunday.
        ({"timezone": "Europe/Berlin"}, "2026-01-06", True),
        ({"country": "de-by"}, "2026-01-06", False),
        ({}, "2026-12-25", True),
        ({}, "2026-12-26", False),
    ],
)
def test_workdays(flags, day, works):
    options = fit_options(load_settings(None, {}, flags))
    assert options.is_workday(date.fromisoformat(day)) == works


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"country": "Atlantis"}, "no holiday calendar for 'ATLANTIS'"),
        ({"country": "DE-XX"}, "no holiday calendar for 'DE-XX'"),
        ({"holiday": ("31/01/2022",)}, "holiday"),
        ({"holiday": "2022-01-31", "workday": "2022-01-31"}, "both a holiday and a workday"),
        ({"periods": "0,3,6,9,12,15"}, "1,000,000 choices"),
    ],
)
def test_a_bad_choice_is_named(flags, cause):
    with pytest.raises(InputError, match=cause):
        fit_options(load_settings(None, {}, flags))
