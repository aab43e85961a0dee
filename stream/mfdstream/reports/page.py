"""Write a report as one page that needs no other file, no script and no network."""

import logging
import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined

from mfdstream.reports import charts
from mfdstream.runtime.output_files import write_whole
from mfdvd.fitting.fit import Fit
from mfdvd.fitting.verdict import VERDICT_WORDS, warnings_of
from mfdvd.output.flags import FLAG_WORDS
from mfdvd.output.period import STATES
from mfdvd.timebase import from_rfc3339, local_time
from mfdvd.validation import Test

log = logging.getLogger(__name__)


def write_report(path: Path, fit: Fit, tests: Sequence[Test] = ()) -> None:
    page = (
        _templates()
        .get_template("page.html")
        .render(
            fit=fit,
            model=fit.model,
            tests=tests,
            warnings=warnings_of(fit),
            verdicts=VERDICT_WORDS,
            charts=charts,
        )
    )
    write_whole(path, page.encode())
    log.info("wrote the report to %s", path)


def period_page(report: Mapping[str, Any]) -> bytes:
    templates, zone = _templates(), ZoneInfo(report["timezone"])
    templates.filters["day"] = lambda day: f"{date.fromisoformat(day):%a %d %b}"
    templates.filters["local"] = lambda end, form: format(local_time(from_rfc3339(end), zone), form)
    return (
        templates.get_template("period.html")
        .render(report=report, states=STATES, flag_words=FLAG_WORDS)
        .encode()
    )


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["figure"] = _figure
    return templates


def _figure(value: float | None, form: str) -> str:
    return "none" if value is None or math.isnan(value) else format(value, form)
