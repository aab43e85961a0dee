"""Load a series and the road links, which never go on a topic, and settle the free flow."""

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdstream.config.kinds import FREE_FLOWS, LINK_SIZES, LINKS, SERIES
from mfdstream.errors import InputError
from mfdstream.inputs.checks import LONGEST_NAME, check_names, check_times, numbers
from mfdstream.inputs.congestion import units_in
from mfdstream.inputs.fields.columns import UNIT, Columns, Verdicts, as_text
from mfdstream.inputs.fields.conventions import Conventions
from mfdstream.inputs.fields.numbers import says_nothing
from mfdstream.inputs.files.histories import SpooledCongestion
from mfdstream.inputs.files.load import Files
from mfdstream.inputs.formats.sources import Table
from mfdvd.labels import some
from mfdvd.model import FreeFlow, FreeFlowTable, Model
from mfdvd.output.message import VOLUME_IN_DOUBT
from mfdvd.sensors.free_flow import FreeFlowLearner, merged, of_models, table_of
from mfdvd.timebase import HOUR_MS, Floats, rfc3339

log = logging.getLogger(__name__)

_LINK_NAMES = ("segment", "from_node", "to_node")
_LONGEST_WINDOW_MINUTES = 1440


class Tables(NamedTuple):
    """A history, as a command is given it."""

    reads: Sequence[Table]
    congestion: Sequence[Table]
    links: Table | None


def load_series(files: Files, paths: Sequence[Table]) -> pd.DataFrame:
    """Return the sound windows, with the columns of a series and `region`, which may be empty."""
    series = pd.concat(
        files.parts(paths, SERIES, _check_series), ignore_index=True
    ).drop_duplicates()
    series = series[files.are_within(series["end_ms"].to_numpy() - 1)]
    if series.pop("narrowed").any():
        log.warning(
            "These messages counted only the camera set of an earlier model, which a series cannot "
            "pass on. List the same cameras in the region's config, or fit on the reads."
        )
    if (unsound := ~series.pop("sound")).any():
        log.info("passed over %s windows with no reads, no delay or a flag", f"{unsound.sum():,}")
    series = series[~unsound]
    if len(twice := series[series.duplicated(["region", "window_minutes", "end_ms"])]):
        raise InputError(
            f"the series has different figures for the {twice['window_minutes'].iloc[0]}-minute "
            f"window that ends at {rfc3339(int(twice['end_ms'].iloc[0]))}"
        )
    return series


def load_links(files: Files, path: Table) -> pd.DataFrame:
    """Return segment, from_node, to_node and free_flow_seconds."""
    return pd.concat(files.parts([path], LINKS, _check_links), ignore_index=True)


class LinkSizes(NamedTuple):
    """`lengths` has each segment's length or, where the table has none, its free-flow time."""

    lengths: dict[str, float] | None = None
    free_flow: FreeFlow | None = None


def load_sizes(files: Files, path: Table | None) -> LinkSizes:
    if path is None:
        return LinkSizes()
    table = pd.concat(files.parts([path], LINK_SIZES, _check_sizes), ignore_index=True)

    def by_segment(column: str, how: str) -> "pd.Series[float]":
        # A segment may be listed as its several links, and a link once for each direction.
        own = table[table[column] > 0].drop_duplicates(["segment", "nodes", column])
        return own.groupby("segment")[column].agg(how)

    def free_flow(column: str, how: str) -> FreeFlowTable | None:
        amounts, units = (
            by_segment(column, how),
            table.groupby("segment")[UNIT.format(column)].first(),
        )
        return table_of(amounts.index, amounts, units[amounts.index])

    lengths = by_segment("length" if table["length"].notna().any() else "free_flow_seconds", "sum")
    speeds = free_flow("free_flow_speed", "mean")
    if lengths.empty and not speeds:
        raise InputError(f"no link in {path} has a length or a free flow above 0")
    measures = [measure for measure, free in FREE_FLOWS.items() if (table[free] > 0).any()]
    files.segments.listed = set(table["segment"])
    files.measure = measures[0] if len(measures) == 1 else None
    return LinkSizes(
        {str(name): float(size) for name, size in lengths.items()} or None,
        FreeFlow(speed=speeds, travel_time=free_flow("free_flow_seconds", "sum")),
    )


def _check_series(columns: Columns, conventions: Conventions) -> tuple[pd.DataFrame, Verdicts]:
    verdicts = Verdicts(len(columns("volume").codes))
    end_ms = check_times(columns, "window_end", conventions, verdicts)
    minutes = _amounts("window_minutes", columns, conventions, verdicts)
    whole = np.isin(minutes, np.arange(_LONGEST_WINDOW_MINUTES) + 1)
    verdicts.refuse(~whole, "bad_window_minutes")
    volume = _amounts("volume", columns, conventions, verdicts)
    delay, reads, coverage, adjusted = (
        _amounts(name, columns, conventions, verdicts, optional=True)
        for name in ("delay", "reads", "coverage", "volume_adjusted")
    )
    flags, region = columns("flags"), columns("region")
    doubted = [any(flag in str(given) for flag in VOLUME_IN_DOUBT) for given in flags.values]
    table = {
        "region": np.array([str(name or "").strip() for name in region.values], str)[region.codes],
        "end_ms": end_ms,
        "window_minutes": np.where(whole, minutes, 0).astype(int),
        "volume": np.where(adjusted > 0, adjusted, volume),
        "reads": reads / np.where(coverage > 0, coverage, 1),
        "delay": delay,
        "slowdown": np.nan,
        "narrowed": ~np.isnan(coverage),
        "sound": (volume > 0) & (delay > 0) & ~np.array(doubted, bool)[flags.codes],
    }
    return pd.DataFrame(table)[verdicts.kept], verdicts


def _check_links(columns: Columns, conventions: Conventions) -> tuple[pd.DataFrame, Verdicts]:
    verdicts = Verdicts(len(columns("segment").codes))
    names = {n: check_names(n, columns(n), LONGEST_NAME, verdicts).tolist() for n in _LINK_NAMES}
    seconds = _amounts("free_flow_seconds", columns, conventions, verdicts)
    seconds *= np.nan_to_num(units_in(columns, "free_flow_seconds"), nan=1)
    verdicts.refuse(seconds == 0, "bad_free_flow_seconds")
    return pd.DataFrame(names).assign(free_flow_seconds=seconds)[verdicts.kept], verdicts


def _check_sizes(columns: Columns, conventions: Conventions) -> tuple[pd.DataFrame, Verdicts]:
    verdicts = Verdicts(len(columns("segment").codes))
    table = {"segment": check_names("segment", columns("segment"), LONGEST_NAME, verdicts).tolist()}
    ends = zip(columns("from_node").tolist(), columns("to_node").tolist(), strict=True)
    table["nodes"] = [repr(sorted(map(as_text, nodes))) for nodes in ends]
    sizes = {
        name: _amounts(name, columns, conventions, verdicts, optional=True)
        for name in ("length", *FREE_FLOWS.values())
    }
    sizes |= {UNIT.format(name): units_in(columns, name) for name in FREE_FLOWS.values()}
    return pd.DataFrame(table).assign(**sizes)[verdicts.kept], verdicts


def _amounts(
    name: str,
    columns: Columns,
    conventions: Conventions,
    verdicts: Verdicts,
    *,
    optional: bool = False,
) -> Floats:
    column = columns(name)
    amounts = numbers(columns, name, conventions)
    unusable = ~(np.isfinite(amounts) & (amounts >= 0))
    if optional:
        verdicts.refuse(unusable & ~column.where(says_nothing), f"bad_{name}")
    else:
        verdicts.refuse_field(name, column, unusable)
    return amounts


_WITH_A_NIGHT_MS = 20 * HOUR_MS
_ADVICE = (
    "give --links with each segment's free_flow_speed or free_flow_seconds, or name a column "
    "with --column free_flow_speed=TITLE or --column free_flow_seconds=TITLE"
)


def settle_free_flow(
    congestion: SpooledCongestion, links: FreeFlow | None, models: Iterable[Model] = ()
) -> None:
    """Take it from the links, then from the models, and only without those from the history.

    A worker leaves out the segments that its model does not know, so with a model we do too.
    Raises `InputError`.
    """
    if not congestion.has_amounts:
        return
    fitted = of_models(models)
    congestion.free_flow = known = merged([links, fitted])
    if fitted == FreeFlow():
        learner = FreeFlowLearner()
        for piece in congestion.pieces():
            learner.add(piece.amounts)
        congestion.free_flow = merged([known, learnt := learner.learnt()])
        _report(congestion, sum(len(table.names) for _, table in learnt if table))
    lacking: set[str] = set()
    left_out = 0
    for piece in congestion.pieces():
        lacking.update((amounts := piece.amounts).segments.used().names)
        left_out += len(amounts.amounts)
    why = "the model has none" if fitted != FreeFlow() else "one sample cannot show it"
    trouble = f"the speeds or travel times of {some(sorted(lacking))} lack a free flow, and {why}"
    if 2 * left_out > len(congestion):
        raise InputError(f"{trouble}; {_ADVICE}")
    if left_out:
        log.warning("left out %s samples: %s; %s", f"{left_out:,}", trouble, _ADVICE)


def _report(congestion: SpooledCongestion, segments: int) -> None:
    first_ms, last_ms = congestion.spool.span_ms
    if segments:
        log.info("learnt the free flow of %s segments from their own samples", f"{segments:,}")
    if segments and last_ms - first_ms < _WITH_A_NIGHT_MS:
        log.warning(
            "the congestion spans under a day, so its free flow may be too slow and the delay "
            "too low; %s",
            _ADVICE,
        )
