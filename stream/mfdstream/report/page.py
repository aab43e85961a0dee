"""Write the report as one page that needs no other file, no script and no network."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from mfdstream.report import charts
from mfdstream.runtime.output_files import write_whole
from mfdvd.fitting.findings import warnings_of
from mfdvd.fitting.fit import Fit
from mfdvd.fitting.verdict import VERDICT_WORDS
from mfdvd.validation.verdicts import Test

log = logging.getLogger(__name__)


def write_report(path: Path, fit: Fit, tests: Sequence[Test] = ()) -> None:
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["figure"] = _figure
    page = templates.get_template("page.html").render(
        fit=fit,
        model=fit.model,
        tests=tests,
        warnings=warnings_of(fit),
        verdicts=VERDICT_WORDS,
        charts=charts,
    )
    write_whole(path, page.encode())
    log.info("wrote the report to %s", path)


def _figure(value: float | None, form: str) -> str:
    return "none" if value is None or math.isnan(value) else format(value, form)
