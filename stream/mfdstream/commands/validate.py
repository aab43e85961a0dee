"""Repeat the paper's tests on the user's city, and print the verdicts."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from mfdstream.commands.fit import as_input_error
from mfdstream.runtime.terminal import progress
from mfdvd.congestion.samples import SampleHistory
from mfdvd.fitting.findings import warnings_of
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.options import Options
from mfdvd.measuring.history import History
from mfdvd.measuring.layout import Region
from mfdvd.validation import invariance
from mfdvd.validation.routes import route_test
from mfdvd.validation.verdicts import Result, Test

log = logging.getLogger(__name__)

_HEADINGS = Result("", "this city", "the paper", "verdict")
_STAGES = 4


def validate(
    region: Region,
    reads: History,
    samples: SampleHistory,
    links: pd.DataFrame | None,
    options: Options,
    report: Path | None,
) -> None:
    samples = samples.on(region.segments)
    with as_input_error(), progress("Testing", _STAGES) as show:
        lengths = (invariance.HOUR, *invariance.SHORTER_MINUTES)
        fit = fit_history(reads, samples, region, lengths, options)
        show(1)
        tests = invariance.camera_tests(invariance.nested_fits(fit, reads, samples, region))
        show(2)
        tests += [invariance.window_test(fit), invariance.status_test(fit, samples)]
        show(3)
        if links is not None:
            tests.append(route_test(links, samples, fit.windows[invariance.HOUR].windows))
    for warning in warnings_of(fit):
        log.warning("%s", warning)
    if links is None:
        log.info("D(t) was not tested against routes; --links adds that")
    print(*_lines(tests), sep="\n", flush=True)
    if report:
        from mfdstream.report.page import write_report

        write_report(report, fit, tests)


def _lines(tests: Sequence[Test]) -> Iterator[str]:
    rows = [result for test in tests for result in (_HEADINGS, *test.results)]
    first, second, third = (
        max(len(getattr(row, column)) for row in rows) for column in ("measure", "found", "paper")
    )
    for test in tests:
        yield from (test.title, f"  {test.note}")
        for row in (_HEADINGS, *test.results):
            cells = f"{row.measure:<{first}}  {row.found:<{second}}  {row.paper:<{third}}"
            yield f"  {cells}  {row.verdict or ''}".rstrip()
        yield ""
    yield "Verdict"
    yield from (f"  {test.conclusion}" for test in tests)
