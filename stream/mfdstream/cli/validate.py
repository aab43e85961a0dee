"""The flags of `mfdstream validate`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mfdstream.cli import flags
from mfdstream.cli.shared import open_files

if TYPE_CHECKING:
    from mfdstream.config.settings import Settings


@click.command()
@flags.reads()
@flags.congestion()
@click.option(
    "--links",
    type=flags.FILE_OR_FOLDER,
    help="The road graph, to test D(t): segment, from_node, to_node, free_flow_seconds.",
)
@flags.fitting
@flags.reading
@flags.with_settings
def validate(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    links: Path | None,
    region: str | None,
    report: Path | None,
) -> None:
    """Repeat the paper's tests of the method's assumptions on this city."""
    from mfdstream.commands.fit import choose_region
    from mfdstream.commands.validate import validate
    from mfdstream.config.workdays import fit_options
    from mfdstream.inputs.files.free_flows import settle_free_flow
    from mfdstream.inputs.files.tables import load_links
    from mfdstream.runtime.output_files import check_targets

    check_targets([report], [*reads, *congestion, *filter(None, [links])])
    chosen, choices = choose_region(settings, region), fit_options(settings)
    with open_files(settings) as files:
        graph = load_links(files, links) if links else None
        history, samples = files.hashed_reads(reads), files.congestion(congestion)
        settle_free_flow(samples, None)
        validate(chosen, history, samples.held(settings.status_table), graph, choices, report)
