"""Find the free flow for files that have speeds or travel times alone."""

import logging
from collections.abc import Iterable

from mfdstream.errors import InputError
from mfdstream.inputs.files.histories import SpooledCongestion
from mfdvd.labels import some
from mfdvd.model import FreeFlow, Model
from mfdvd.sensors.free_flow import FreeFlowLearner, merged, of_models
from mfdvd.timebase import HOUR_MS

log = logging.getLogger(__name__)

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
