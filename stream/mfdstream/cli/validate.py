"""Repeat the paper's tests on the user's city, and print the verdicts."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from mfdstream.cli import flags
from mfdstream.cli.fit import as_input_error, choose_region
from mfdstream.config.days import Days, fit_options, require_zone
from mfdstream.config.settings import Settings
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.tables import Tables, load_links, settle_free_flow
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.output_files import check_targets
from mfdstream.runtime.terminal import progress
from mfdvd import validation
from mfdvd.fitting.fit import fit_history
from mfdvd.fitting.verdict import warnings_of
from mfdvd.validation import Result, Test, route_test

log = logging.getLogger(__name__)

_HEADINGS = Result("", "this city", "the paper", "verdict")
_STAGES = 4


@flags.command("step", "status_table", *flags.FITTING, *flags.READING_FILES)
@flags.reads()
@flags.congestion()
@click.option(
    "--links",
    type=flags.FILE_OR_FOLDER,
    help="The road graph, to test D(t): segment, from_node, to_node, free_flow_seconds.",
)
@flags.period
@flags.region
@flags.report
def validate(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    links: Path | None,
    region: str | None,
    report: Path | None,
    period: Days,
) -> None:
    check_targets([report], [*reads, *congestion, *filter(None, [links])])
    with Files(settings, wall_ms(), period) as files:
        tests = paper_tests(settings, files, Tables(reads, congestion, links), region, report)
        print(*_lines_of(tests), sep="\n", flush=True)


def paper_tests(
    settings: Settings,
    files: Files,
    tables: Tables,
    name: str | None,
    report: Path | None,
) -> list[Test]:
    region, options = choose_region(settings, name), fit_options(settings)
    links = load_links(files, tables.links) if tables.links else None
    reads, congestion = files.hashed_reads(tables.reads), files.congestion(tables.congestion)
    files.require_names([region])
    settle_free_flow(congestion, None)
    require_zone(settings, reads.by_utc_hour)
    samples = congestion.held(settings.status_table).on(region.segments)
    with as_input_error(), progress("Testing", _STAGES) as show:
        lengths = (validation.HOUR, *validation.SHORTER_MINUTES)
        fit = fit_history(reads, samples, region, lengths, options)
        show(1)
        tests = validation.camera_tests(validation.nested_fits(fit, reads, samples, region))
        show(2)
        tests += [validation.window_test(fit), validation.status_test(fit, samples)]
        show(3)
        if links is not None:
            tests.append(route_test(links, samples, fit.windows[validation.HOUR].windows))
    for warning in [*(reason.why for reason in fit.reasons), *warnings_of(fit)]:
        log.warning("%s", warning)
    if links is None:
        log.info("D(t) was not tested against routes; --links adds that")
    if report:
        from mfdstream.reports.page import write_report

        write_report(report, fit, tests)
    return tests


def _lines_of(tests: Sequence[Test]) -> Iterator[str]:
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
