"""The time that most of a partition's cameras have reached.

Two fast cameras confirm each other, and so would move the partition's clock. Live, the wall clock
shows that their times have not come. In a backlog nothing does, since a record's timestamp may be
only a copy of its event time. So a step is passed only once more than half of the cameras have
passed it. Of a partition's many cameras, the 16 that are furthest on stand for all.

    camera         A      B      C      D      E
    has reached    8:06   8:06   8:01   8:01   8:00     most have passed 8:01

With up to three cameras, two are the majority, and this adds nothing to the partition's clock.
Cameras that have gone quiet are forgotten once two others have each moved on for ten minutes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.labels import Labels
from mfdvd.timebase import MINUTE_MS, Ints

_MOST_CAMERAS, _FEWEST_CAMERAS = 16, 4
_QUIET_MS = 10 * MINUTE_MS
_NO_LIMIT = np.iinfo(np.int64).max


class StepTiming(NamedTuple):
    """A step is passed a grace period after its end."""

    step_ms: int
    grace_ms: int

    def last_passed(self, times_ms: Ints) -> Ints:
        return (times_ms - self.grace_ms) // self.step_ms * self.step_ms + self.grace_ms


class Majority(NamedTuple):
    """Its fields, in this order, are a stored format."""

    # Each one's name, the time at which it last passed a step, and its steps since most last did.
    cameras: tuple[tuple[str, int, int], ...] = ()
    passed_ms: int = 0
    # The latest time on a read, short of the next step that most have yet to pass.
    reached_ms: int = 0
    # A time that two cameras had passed while others still moved on behind them.
    disputed_ms: int = 0

    @property
    def limit_ms(self) -> int:
        return self.reached_ms if len(self.cameras) >= _FEWEST_CAMERAS else int(_NO_LIMIT)

    @property
    def is_disputed(self) -> bool:
        return self.passed_ms < self.disputed_ms

    def after(
        self, reached_ms: Ints, cameras: Labels, timing: StepTiming, now_ms: int
    ) -> tuple["Majority", Ints]:
        """Take rows as `PartitionClock.after` does. Return the limit on it before each, too."""
        steps_ms = timing.last_passed(reached_ms)
        count = _Count(self, max(_QUIET_MS // timing.step_ms, 2), now_ms)
        history = [(self.passed_ms, len(self.cameras))]
        rows = self._news(reached_ms, steps_ms, cameras)
        for code, step_ms in zip(
            cameras.codes[rows].tolist(), steps_ms[rows].tolist(), strict=True
        ):
            count.note(cameras.names[code] if code >= 0 else None, step_ms)
            history.append((count.passed_ms, len(count.cameras)))
        lasting = np.diff(rows, prepend=-1, append=len(reached_ms))
        passed_ms, counts = np.array(history).T.repeat(lasting, axis=1)

        allowed_ms = np.where(steps_ms <= passed_ms[1:], reached_ms, passed_ms[1:])
        so_far_ms = np.maximum.accumulate(np.append(self.reached_ms, allowed_ms))
        listed = tuple(sorted((name, *entry) for name, entry in count.cameras.items()))
        majority = Majority(listed, count.passed_ms, int(so_far_ms[-1]), count.disputed_ms)
        return majority, np.where(counts >= _FEWEST_CAMERAS, so_far_ms, _NO_LIMIT)[:-1]

    def _news(self, reached_ms: Ints, steps_ms: Ints, cameras: Labels) -> Ints:
        """Return the few rows that may change the count: a camera's first in a step, if early."""
        full = len(self.cameras) == _MOST_CAMERAS
        behind_ms = min(step_ms for _, step_ms, _ in self.cameras) if full else 0
        rows = np.flatnonzero((reached_ms > 0) & (steps_ms > behind_ms))
        if len(rows) <= _MOST_CAMERAS:
            return rows
        steps = pd.factorize(steps_ms[rows])[0]
        pairs = steps * (len(cameras.names) + 1) + cameras.codes[rows] + 1
        firsts = np.flatnonzero(~pd.Index(pairs).duplicated())
        firsts = firsts[steps[firsts].argsort(kind="stable")]
        ranks = np.arange(len(firsts)) - steps[firsts].searchsorted(steps[firsts])
        return rows[np.sort(firsts[(ranks < _MOST_CAMERAS) | (cameras.codes[rows[firsts]] < 0)])]


class _Count:
    def __init__(self, before: Majority, quiet_steps: int, now_ms: int) -> None:
        self.cameras = {name: (step_ms, moves) for name, step_ms, moves in before.cameras}
        self.passed_ms, self.disputed_ms = before.passed_ms, before.disputed_ms
        self._quiet_steps, self._now_ms = quiet_steps, now_ms

    def note(self, camera: str | None, step_ms: int) -> None:
        """`camera` is None for a final marker, which passes its step without a majority."""
        if camera is None:
            self.passed_ms, self.disputed_ms = max(self.passed_ms, step_ms), 0
            return
        cameras, (before_ms, moves) = self.cameras, self.cameras.get(camera, (0, 0))
        if camera not in cameras and len(cameras) == _MOST_CAMERAS:
            before_ms, last = min((own_ms, name) for name, (own_ms, _) in cameras.items())
            if step_ms > before_ms:
                del cameras[last]
        if step_ms <= before_ms:
            return
        cameras[camera] = step_ms, moves + 1
        if sum(moves >= self._quiet_steps for _, moves in cameras.values()) > 1:
            cameras = self.cameras = {
                name: (own_ms, 0) for name, (own_ms, moves) in cameras.items() if moves > 1
            }
        order = sorted((own_ms for own_ms, _ in cameras.values()), reverse=True)
        if len(order) < 2:
            return
        # Times near the present need no second opinion: none was let past the wall clock.
        if step_ms < order[1] < self._now_ms - _QUIET_MS:
            self.disputed_ms = order[1]
        if (most_ms := order[len(order) // 2]) > self.passed_ms:
            self.passed_ms = most_ms
            self.cameras = {name: (own_ms, 0) for name, (own_ms, _) in cameras.items()}
