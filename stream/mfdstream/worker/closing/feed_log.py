"""Say in the log what a command would have asked about the congestion feed."""

import logging
from collections.abc import Sequence

from mfdstream.runtime.clock import Clock, Throttle
from mfdvd.labels import some
from mfdvd.measuring.measurement import Measurement
from mfdvd.paper.delay import AMONG_OTHER_CODES, HeldSamples
from mfdvd.sensors.feed_faults import CHECK_ZONES, in_words
from mfdvd.timebase import HOUR_MS

log = logging.getLogger(__name__)


class FeedLog:
    def __init__(self, clock: Clock) -> None:
        self._throttle = Throttle(clock, HOUR_MS)

    def note(
        self, windows: Sequence[Measurement], samples: HeldSamples, without_free_flow: Sequence[str]
    ) -> None:
        for window in windows:
            if (lag := window.trust.lag_minutes) and self._throttle.due(f"lag {window.region}"):
                log.warning(
                    "%s: the congestion feed's times are %s those of the reads; %s",
                    window.region,
                    in_words(lag),
                    CHECK_ZONES,
                )
        if without_free_flow and self._throttle.due("free flow"):
            log.warning(
                "the speeds or travel times of %s are left out, since no model has their free "
                "flow; fit one on this feed's history",
                some(sorted(without_free_flow)),
            )
        if (samples.off_scale == AMONG_OTHER_CODES).any():
            if self._throttle.due("codes"):
                log.warning(
                    "the congestion feed has status codes other than 1 to 4; give each one's "
                    "meaning with --status, as in --status 0=free or --status 0=unknown"
                )
        elif any(window.feed.off_scale for window in windows) and self._throttle.due("scale"):
            log.warning(
                "the congestion feed's values are unlike those that the model was fitted on; "
                "check its units, --index-scale and --column"
            )
