"""Propose regions from a history, and write them as a config."""

import logging
from collections.abc import Sequence
from pathlib import Path

import click
import numpy as np
import tomli_w

from mfdstream.cli import flags
from mfdstream.cli.fit import FitRequest, Fitter, as_input_error
from mfdstream.config.days import Days
from mfdstream.config.settings import DEFAULT_REGION, Settings
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.files.positions import Positions, load_positions
from mfdstream.runtime.clock import wall_ms
from mfdstream.runtime.output_files import check_targets, write_whole
from mfdvd.fitting.regions import Proposal, propose_regions
from mfdvd.measuring.layout import Region
from mfdvd.timebase import HOUR_MS

log = logging.getLogger(__name__)


@flags.command("positions", *flags.MEASURING, "country", *flags.OWN_DAYS, *flags.READING_FILES)
@flags.reads()
@flags.congestion(required=False)
@click.option(
    "-o",
    "--output",
    type=flags.NEW_FILE,
    required=True,
    help="The config to write. With --positions, a map goes beside it.",
)
@flags.links
@flags.period
def regions(
    settings: Settings,
    reads: Sequence[Path],
    congestion: Sequence[Path],
    output: Path,
    links: Path | None,
    period: Days,
) -> None:
    inputs = [*reads, *congestion, *settings.positions, *filter(None, [links])]
    check_targets([output, _map_path(output) if settings.positions else None], inputs)
    positions = load_positions(settings, wall_ms())
    with Files(settings, wall_ms(), period) as files:
        fitter = Fitter(settings, files, FitRequest(reads, congestion, links=links))
        _write_regions(fitter, positions, output)


def _write_regions(fitter: Fitter, positions: Positions, path: Path) -> None:
    """Raises `InputError`."""
    with as_input_error():
        city = Region(DEFAULT_REGION)
        proposals = propose_regions(fitter.reads, fitter.samples, city, fitter.from_history)
    tables = []
    for proposal in proposals:
        region, words = proposal.region, _about(proposal)
        log.info("%s", "\n  ".join(words))
        table = {"cameras": region.cameras, "segments": region.segments, "gates": region.gates}
        listed = {key: sorted(names) for key, names in table.items() if names}
        tables += [f"# {line}\n" for line in words]
        tables.append(tomli_w.dumps({"regions": {region.name: listed}}) + "\n")
    write_whole(path, "".join(tables).encode())
    log.info("wrote %d region%s to %s", len(proposals), "s" * (len(proposals) > 1), path)
    if positions.cameras:
        from mfdstream.reports.charts import region_map

        write_whole(_map_path(path), region_map([own.region for own in proposals], positions))
        log.info("drew them in %s", _map_path(path))


def _map_path(config: Path) -> Path:
    return config.with_suffix(".png")


def _about(proposal: Proposal) -> list[str]:
    region, model = proposal.region, proposal.fit.model
    sizes = (len(own or ()) for own in (region.cameras, region.segments, region.gates))
    words = ["{} has {:,} cameras, {:,} segments and {:,} gates.".format(region.name, *sizes)]
    words.append(f"{_tipping(proposal)} Its model would be {model.verdict}.")
    if model.journeys:
        words.append(
            f"Of the trips that its cameras see, {proposal.gated_share:.0%} begin at a gate."
        )
    if model.few_sensors:
        words.append("Even as one region, its sensors are too few or too bunched.")
    if not model.journeys:
        words.append("Plates do not recur, so nothing shows which cameras belong together.")
    return words


def _tipping(proposal: Proposal) -> str:
    """It tips when its saturation reaches 1 after an hour below that."""
    levels, options = proposal.fit.levels, proposal.fit.options
    if levels is None:
        return "The history does not show when it tips."
    ends_ms = levels["end_ms"].to_numpy()
    over_ms = ends_ms[levels["saturation"].astype(float) >= 1]
    days, minutes = options.local(over_ms[np.diff(over_ms, prepend=0) > HOUR_MS])
    of_days = len(np.unique(options.local(ends_ms[levels["saturation"].notna()] - 1)[0]))
    if not len(days):
        return f"It tipped on none of {of_days} days."
    halves = (own for own in (minutes[minutes < 720], minutes[minutes >= 720]) if len(own))
    when = " and ".join(
        "{} at about {:02}:{:02}".format(
            "once" if len(own) == 1 else f"{len(own)} times", *divmod(int(np.median(own)), 60)
        )
        for own in halves
    )
    return f"It tipped on {len(np.unique(days))} of {of_days} days: {when}."
