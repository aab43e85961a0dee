"""Say in the log which models serve, when cameras fail, and what is amiss with the feed."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence

from mfdstream.config.settings import Settings
from mfdstream.runtime.clock import Clock, Throttle
from mfdstream.worker.state.notices import Notices
from mfdvd.labels import some
from mfdvd.measuring.measurement import Measurement
from mfdvd.model import Model
from mfdvd.paper.delay import AMONG_OTHER_CODES, HeldSamples
from mfdvd.sensors.feed_faults import CHECK_ZONES, in_words
from mfdvd.timebase import HOUR_MS, rfc3339

log = logging.getLogger(__name__)

# When more than this many get the same fault at once, as in rain, they share a line.
_MOST_LINES = 5


class CameraLog:
    def __init__(self) -> None:
        self._silent: dict[str, set[str]] = {}
        self._faults: dict[str, dict[str, str]] = {}

    def note(self, notices: Notices, end_ms: int) -> None:
        when = rfc3339(end_ms)
        for region, cameras in notices.silent.items():
            before, now = self._silent.get(region, set()), set(cameras)
            self._silent[region] = now
            if gone := sorted(now - before):
                log.warning("%s at %s: silent for too long: %s", region, when, some(gone))
            if back := sorted(before - now):
                log.info("%s at %s: heard again: %s", region, when, some(back))
        for region, faults in notices.faults.items():
            known, new = self._faults.get(region, {}), defaultdict(list)
            self._faults[region] = {camera: found.fault for camera, found in faults.items()}
            for camera, found in sorted(faults.items()):
                if known.get(camera) != found.fault:
                    new[found.fault].append(camera)
            for names in new.values():
                for camera in names[:_MOST_LINES]:
                    log.warning("%s at %s: %r %s", region, when, camera, faults[camera].words)
                if more := names[_MOST_LINES:]:
                    log.warning("%s at %s: likewise %s", region, when, some(more))
            if sound := sorted(known.keys() - faults.keys() - self._silent.get(region, set())):
                log.info("%s at %s: sound again: %s", region, when, some(sound))


class FeedLog:
    """It says what a command would have asked about the congestion feed."""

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


def tell_models(
    settings: Settings, given: Mapping[str, Model], published: Mapping[str, Model]
) -> None:
    """Say which model serves each region, and what is amiss with it."""
    regions = [region.name for region in settings.layout.regions]
    for region in sorted(published.keys() - regions):
        log.warning("a model is published for %r, which is not one of the regions", region)
    for region in regions:
        if not (model := published.get(region) or given.get(region)):
            log.info("%s has no model, so its messages carry no ratio", region)
            continue
        source = settings.topics.models if region in published else "--model"
        log.info("%s uses the model %r, from %s", region, model.version, source)
        if (own := given.get(region, model)) != model:
            log.warning("%s: the published model goes before %r from --model", region, own.version)
        if model.simulated:
            log.warning("%s: its model is simulated, and is flagged on real plates", region)
        if mismatch := settings.zone_mismatch(model):
            log.warning("%s", mismatch)
