"""V_C(t): the exact number of distinct plates in sliding windows."""

from collections import Counter
from collections.abc import Collection


class SlidingVolume:
    """Counts each plate in the last step that saw it.

    A window's volume is then a sum of counts, and a step costs only its own plates.
    Steps are named by their end.
    """

    def __init__(self) -> None:
        self._last_seen: dict[int, int] = {}
        self._plates: dict[int, list[int]] = {}
        self._last_seen_counts: Counter[int] = Counter()
        self._reads: Counter[int] = Counter()

    def add(self, step: int, plates: Collection[int], reads: int) -> None:
        """Take a step's plates. A step may come out of order, or in several parts."""
        last_seen = self._last_seen
        moving = [plate for plate in set(plates) if last_seen.get(plate, -1) < step]
        for earlier, count in Counter(map(last_seen.get, moving)).items():
            if earlier is not None:
                self._last_seen_counts[earlier] -= count
        last_seen.update(dict.fromkeys(moving, step))
        self._last_seen_counts[step] += len(moving)
        self._plates.setdefault(step, []).extend(moving)
        self._reads[step] += reads

    def since(self, start: int) -> tuple[int, int]:
        """Return the volume and the reads of the steps that end after `start`."""
        steps = [step for step in self._plates if step > start]
        return (
            sum(map(self._last_seen_counts.__getitem__, steps)),
            sum(map(self._reads.__getitem__, steps)),
        )

    def forget(self, until: int) -> None:
        """Drop the steps that end at or before `until`."""
        last_seen = self._last_seen
        for step in [step for step in self._plates if step <= until]:
            for plate in self._plates.pop(step):
                if last_seen.get(plate) == step:
                    del last_seen[plate]
            del self._last_seen_counts[step], self._reads[step]
