"""Say in the log when cameras fail, and when they are sound again."""

import logging
from collections import defaultdict

from mfdstream.worker.state.notices import Notices
from mfdvd.labels import some
from mfdvd.timebase import rfc3339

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
