"""Volume and delay for every region and window length.

The live closer, `replay` and `fit` all measure through this module. The closer gives it one
step at a time and the others many, with the same result.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import TypeVar

import numpy as np

from mfdvd.measuring.corrections import Corrected, Corrections, Followed
from mfdvd.measuring.delays import StepDelays
from mfdvd.measuring.layout import Layout, Region, Spans
from mfdvd.measuring.measurement import Measurement
from mfdvd.measuring.own_reads import OwnReads, RegionCameras, all_as_one
from mfdvd.measuring.region_windows import RegionWindows, Totals
from mfdvd.measuring.steps import Step
from mfdvd.paper.delay import HeldSamples
from mfdvd.paper.volume import SlidingVolume
from mfdvd.plate_table import PlateTable
from mfdvd.running_sums import JointSums, RunningSums
from mfdvd.sensors.coverage import CameraMemory, QuietCameras
from mfdvd.sensors.faults import CameraFault
from mfdvd.sensors.stops import StepActivity, slots_until
from mfdvd.sensors.trails import CAMERA_LIMIT
from mfdvd.timebase import MINUTE_MS, Ints

_READS, _DISTINCT, _WITH_OUTSIDE = range(3)

_Value = TypeVar("_Value")


class Windows:
    """The sliding windows of a layout. `memory` is an earlier instance's, by region."""

    def __init__(self, layout: Layout, memory: Mapping[str, CameraMemory] | None = None) -> None:
        self._groups = _grouped(layout, memory or {})
        self._names = [region.name for region in layout.regions]
        names = chain.from_iterable(group.names for group in self._groups)
        places = {name: place for place, name in enumerate(names)}
        self._places = [places[name] for name in self._names]

    @property
    def silent_cameras(self) -> dict[str, dict[str, int]]:
        """By region, where its model can tell: the end of each one's last step with reads, or 0."""
        return self._in_order([group.silent_cameras() for group in self._groups])

    @property
    def faults(self) -> dict[str, dict[str, CameraFault]]:
        """By region and camera, for the regions whose models can tell."""
        return self._in_order([group.faults() for group in self._groups])

    @property
    def memory(self) -> dict[str, CameraMemory]:
        return self._in_order([group.memory() for group in self._groups])

    def restore(self, closed_ms: int, step: Step) -> None:
        """Take again, in order, the steps that an earlier instance closed up to `closed_ms`."""
        for group in self._groups:
            group.restore(closed_ms, step)

    def make_room(self) -> None:
        """Grow the tables of plates now, so that the next step need not wait for that."""
        for group in self._groups:
            group.make_room()

    def prepare_delays(self, end_ms: int, samples: Mapping[str, HeldSamples]) -> None:
        """Work a step's delays out ahead. They are used if it closes with these very samples."""
        for group in self._groups:
            for name, region in zip(group.names, group.regions, strict=True):
                region.delays.prepare(samples[name], end_ms)

    def close(
        self, steps: Sequence[Step], samples: Mapping[str, HeldSamples]
    ) -> list[list[Measurement]]:
        """Measure the windows of each of these consecutive steps. `samples` is by region."""
        by_step = zip(*(group.close(steps, samples) for group in self._groups), strict=True)
        by_region = (list(chain(*groups)) for groups in by_step)
        return [[window for at in self._places for window in step[at]] for step in by_region]

    def _in_order(self, groups: Sequence[Mapping[str, _Value]]) -> dict[str, _Value]:
        values = {name: value for group in groups for name, value in group.items()}
        return {name: values[name] for name in self._names if name in values}


def _grouped(layout: Layout, memory: Mapping[str, CameraMemory]) -> list["RegionGroup"]:
    """A region that has every camera, and so no list of them, is a group by itself.

    Regions whose sums are stored stay apart from those that learn them anew on a restore.
    """
    groups: dict[object, list[list[Region]]] = {}
    models = {region.name: _digest(region) for region in layout.regions}
    pasts = {name: memory.get(name) or CameraMemory() for name in models}
    for region in layout.regions:
        model, watched = models[region.name], bool(region.camera_set and region.camera_set.shares)
        kind = watched, bool(model), bool(region.journeys), pasts[region.name].model == model
        alike = groups.setdefault(region.name if region.cameras is None else kind, [[]])
        if alike[-1] and sum(len(own.cameras or ()) for own in (*alike[-1], region)) > CAMERA_LIMIT:
            alike.append([])
        alike[-1].append(region)
    return [RegionGroup(own, layout, pasts, models) for alike in groups.values() for own in alike]


def _digest(region: Region) -> str:
    """Of what the running sums rest on. It is blank where there are none."""
    if not (region.camera_set and region.camera_set.peak):
        return ""
    line = {"feed_factor", "feed_power", "feed_reach"}
    sections = filter(None, (region.camera_set, region.journeys))
    parts = (section.model_dump_json(exclude=line) for section in sections)
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]


class RegionGroup:
    """Regions whose models have the same sections, and that go through each step in one array.

    `memory` and the digests of the `models` are by region.
    """

    def __init__(
        self,
        regions: Sequence[Region],
        layout: Layout,
        memory: Mapping[str, CameraMemory],
        models: Mapping[str, str],
    ) -> None:
        self.names, self._spans = [region.name for region in regions], Spans(layout)
        self._step_ms, self._longest_ms = step_ms, longest_ms = layout.step_ms, layout.longest_ms
        self._models, pasts = [models[n] for n in self.names], [memory[n] for n in self.names]
        self._learns_anew = pasts[0].model != self._models[0]
        sets = [region.camera_set for region in regions if region.camera_set]
        lists = [r.camera_set.names if r.camera_set else r.cameras or () for r in regions]
        self._cameras = None if regions[0].cameras is None and not sets else RegionCameras(lists)
        wholes = [region.whole and region.whole.cameras for region in regions]
        self._wholes = RegionCameras([own or () for own in wholes]) if any(wholes) else None
        self._whole_is_listed = np.array([bool(own) for own in wholes])

        lengths = [minutes * MINUTE_MS // step_ms for minutes in layout.window_minutes]
        self._plates = PlateTable()
        self._volume = SlidingVolume(lengths, len(regions), self._plates)
        # By [n, kind, region], the reads of the last n steps up to `_end_ms`.
        self._totals, self._end_ms = np.zeros((max(lengths) + 1, 3, len(regions)), np.int64), 0
        self._since, self._until = -np.array(self._spans.all).T // step_ms
        self._quiet = self._corrections = None
        self._running: Sequence[RunningSums] = []
        if sets and sets[0].shares:
            self._quiet = QuietCameras(sets, pasts, step_ms, longest_ms)
        if self._cameras and self._models[0]:
            stored = (None if self._learns_anew else past.running for past in pasts)
            self._running = [RunningSums(step_ms, own) for own in stored]
            journeys = [region.journeys for region in regions if region.journeys]
            running = JointSums(self._cameras.blocks, self._running)
            self._corrections = Corrections(sets, journeys, running, longest_ms, self._plates)
        self.regions = [
            RegionWindows(
                region,
                layout,
                self._spans,
                pasts[at].stops,
                self._quiet.coverages[at] if self._quiet else None,
                self._running[at] if self._running else None,
            )
            for at, region in enumerate(regions)
        ]

    def silent_cameras(self) -> dict[str, dict[str, int]]:
        return (
            dict(zip(self.names, self._quiet.silent_cameras(), strict=True)) if self._quiet else {}
        )

    def faults(self) -> dict[str, dict[str, CameraFault]]:
        if not (self._corrections and (cameras := self._cameras)):
            return {}
        faults: dict[str, dict[str, CameraFault]] = {name: {} for name in self.names}
        for at, fault in self._corrections.health.named.listed().items():
            faults[self.names[cameras.blocks.region[at]]][cameras.names[at]] = fault
        return faults

    def memory(self) -> dict[str, CameraMemory]:
        quiet = self._quiet.quiet() if self._quiet else []
        return {
            name: CameraMemory(
                quiet[at] if quiet else {},
                list(region.coverage.silent_shares.items()) if region.coverage else [],
                region.stops,
                self._running[at].memory if self._running else {},
                self._models[at],
            )
            for at, (name, region) in enumerate(zip(self.names, self.regions, strict=True))
        }

    def restore(self, closed_ms: int, step: Step) -> None:
        arrivals = self._share(step)
        for region in self.regions:
            if region.inflows:
                region.inflows.count(step)
        if self._corrections:
            (followed,) = self._corrections.follow([step.end_ms], [arrivals])
            if self._learns_anew:
                self._correct(step, arrivals, followed)
        self._count_reads(step._replace(end_ms=closed_ms), arrivals)
        recent = [reads for reads in arrivals if reads.end_ms > closed_ms - self._longest_ms]
        self._count_plates([closed_ms], [recent])

    def make_room(self) -> None:
        self._plates.make_room(2 * int(np.diff(self._totals[:, _DISTINCT].sum(axis=1)).max()))

    def close(
        self, steps: Sequence[Step], samples: Mapping[str, HeldSamples]
    ) -> list[list[list[Measurement]]]:
        """Return the measurements by step, region and window length."""
        ends_ms, arrivals = [step.end_ms for step in steps], list(map(self._share, steps))
        self._count_plates(ends_ms, arrivals)
        volumes = self._volume.following(len(steps)).transpose(1, 2, 0).tolist()
        delays = [
            region.delays.at(samples[name], np.array(ends_ms))
            for name, region in zip(self.names, self.regions, strict=True)
        ]
        followed = (
            self._corrections.follow(ends_ms, arrivals) if self._corrections else repeat(None)
        )
        return list(map(self._close, steps, arrivals, followed, volumes, zip(*delays, strict=True)))

    def _close(
        self,
        step: Step,
        arrivals: Sequence[OwnReads],
        followed: Followed | None,
        volumes: Sequence[Sequence[int]],
        congestion: Sequence[StepDelays],
    ) -> list[list[Measurement]]:
        regions, corrections, quiet = self.regions, self._corrections, self._quiet
        self._count_reads(step, arrivals)
        corrected: Sequence[Sequence[Corrected]] = [()] * len(regions)
        if corrections and followed:
            self._correct(step, arrivals, followed)
            corrected = corrections.over(self._since, self._until)
        jammed = [
            delays.jammed or region.journeys_are_jammed(sums)
            for region, delays, sums in zip(regions, congestion, corrected, strict=True)
        ]
        self._check_cameras(step, arrivals, jammed)
        if corrections and corrections.scatter and quiet and followed:
            corrections.scatter.step(quiet.silent, followed.timely.links)

        sums = self._totals.take(self._since, axis=0) - self._totals.take(self._until, axis=0)
        totals = map(Totals, *sums.transpose(1, 2, 0).tolist(), self._coverages(), corrected)
        findings = corrections.findings() if corrections else repeat(None)
        columns = regions, volumes, congestion, totals, self._silent(), findings
        return [region.measure(step, *own) for region, *own in zip(*columns, strict=False)]

    def _share(self, step: Step) -> list[OwnReads]:
        return list(map(self._cameras.share if self._cameras else all_as_one, step.arrivals))

    def _count_plates(self, ends_ms: Sequence[int], arrivals: Sequence[Sequence[OwnReads]]) -> None:
        self._volume.move_to(ends_ms[0] // self._step_ms)
        lists = [reads for own in arrivals for reads in own]
        self._volume.add(
            [at // self._step_ms for at, own in zip(ends_ms, arrivals, strict=True) for _ in own],
            [reads.end_ms // self._step_ms for reads in lists],
            [reads.counted for reads in lists],
            [reads.counted_in for reads in lists],
        )

    def _count_reads(self, step: Step, arrivals: Sequence[OwnReads]) -> None:
        totals = self._totals
        if passed := min((step.end_ms - self._end_ms) // self._step_ms, len(totals)):
            totals[passed:], self._end_ms = totals[:-passed], step.end_ms
            totals[:passed] = 0
        for reads, own in zip(step.arrivals, arrivals, strict=True):
            everyone = np.array([len(reads.plates)] * len(self.regions))
            if wholes := self._wholes:
                listed = wholes.blocks.tally(
                    wholes.arranged(reads.cameras.names, reads.rows_by_camera)
                )
                everyone = np.where(self._whole_is_listed, listed, everyone)
            totals[(step.end_ms - own.end_ms) // self._step_ms + 1 :] += (
                own.reads,
                own.rows,
                everyone,
            )

    def _correct(self, step: Step, arrivals: Sequence[OwnReads], followed: Followed) -> None:
        assert self._cameras
        assert self._corrections
        assert self._quiet
        unread = np.zeros(self._cameras.blocks.size)
        if step.unread is not None:
            unread += self._cameras.arranged(step.unread.names, step.unread.counts())
        self._corrections.step(step.end_ms, arrivals, unread, followed, self._quiet.silent)

    def _check_cameras(self, step: Step, arrivals: Sequence[OwnReads], jammed: list[bool]) -> None:
        end_ms, quiet, corrections = step.end_ms, self._quiet, self._corrections
        timely = next((reads for reads in arrivals if reads.end_ms == end_ms), None)
        slots = timely.slots if timely else np.zeros(len(jammed), np.int64)
        if step.silent_from_ms is not None:
            # Reads dated later are a fast camera's, and no sign that any still come.
            slots = slots & slots_until(step.silent_from_ms, end_ms, self._step_ms)
        overdue = repeat(step.silent_from_ms is not None)
        activities = list(map(StepActivity, slots.tolist(), jammed, overdue))
        if quiet:
            if corrections:
                quiet.weigh(corrections.unseen)
            by_camera = np.zeros(len(quiet.silent))
            for reads in sorted(arrivals, key=lambda reads: reads.end_ms):
                rows = reads.rows_by_camera
                by_camera += (counts := corrections.for_coverage(rows) if corrections else rows)
                if corrections and reads.end_ms < end_ms:
                    quiet.take_back_silence(reads.end_ms, end_ms, counts > 0)
            quiet.step(end_ms, by_camera, activities)
        else:
            totals = self._totals[1, _DISTINCT].tolist()
            for region, total, activity in zip(self.regions, totals, activities, strict=True):
                region.stops.step(end_ms, self._step_ms, total, activity)
        for region in self.regions:
            region.stops.forget(end_ms - self._longest_ms)

    def _coverages(self) -> Iterator[list[float]]:
        """Yield each region's, for each span."""
        end_ms, whole = self._end_ms, [1.0] * len(self._spans.all)
        for at, region in enumerate(self.regions):
            if region.coverage and region.coverage.silent_shares:
                totals = self._totals[::-1, _DISTINCT, at]
                yield region.coverage.over(end_ms, self._spans.all, totals[:-1] - totals[1:])
            else:
                yield whole

    def _silent(self) -> Sequence[Ints | None]:
        """Return the places of each region's silent cameras among its own."""
        if not (self._quiet and self._cameras):
            return [None] * len(self.regions)
        return [self._quiet.silent[own].nonzero()[0] for own in self._cameras.blocks.slices]
