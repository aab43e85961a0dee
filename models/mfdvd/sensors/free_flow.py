"""Turn a speed or a travel time into an index, by its segment's free flow, and learn that."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfdvd.labels import Labels, NameIndex
from mfdvd.model import FreeFlow, FreeFlowTable, Model
from mfdvd.timebase import Floats, Mask

# Free flow is the level that this share of a segment's samples reach. The very best would be a
# sensor's slip, or one fast driver at night.
_BEST_SHARE = 0.1
# Samples are counted in classes this wide, so that memory does not grow with the history.
_CLASS_WIDTH = 0.01
_CLASS = ["is_speed", "segment", "class"]
_LEAST, _MOST = 1e-9, 1e9


class Amounts(NamedTuple):
    """Speeds, or else travel times. A unit is in m/s or seconds, and NaN where none is stated."""

    segments: Labels
    is_speed: Mask
    amounts: Floats
    units: Floats


def in_unit(amounts: Floats, units: Floats, wanted: Floats) -> Floats:
    """Where only one of two amounts states its unit, they share it."""
    return amounts * np.nan_to_num(units / wanted, nan=1)


def indices_of(given: Amounts, free_flow: FreeFlow) -> Floats:
    """NaN where the free flow is not known."""
    indices = np.full(len(given.amounts), np.nan)
    for table, is_speed in ((free_flow.speed, True), (free_flow.travel_time, False)):
        if table:
            places = NameIndex(table.names).places(given.segments.names)[given.segments.codes]
            free, units = (np.array(c, float)[places] for c in (table.amounts, table.units))
            now = in_unit(given.amounts, given.units, units)
            rows = (given.is_speed == is_speed) & (places >= 0)
            indices[rows] = (free / now if is_speed else now / free)[rows]
    return indices


def merged(sources: Iterable[FreeFlow | None]) -> FreeFlow:
    """Take each segment from the first source that has it."""
    rows: dict[str, dict[str, tuple[float, float | None]]] = {}
    for source in filter(None, sources):
        for measure, table in source:
            if table:
                entries = zip(table.amounts, table.units, strict=True)
                rows[measure] = dict(zip(table.names, entries, strict=True)) | rows.get(measure, {})
    tables = {
        measure: table_of(list(own), *zip(*own.values(), strict=True))
        for measure, own in rows.items()
    }
    return FreeFlow(**tables)


def of_models(models: Iterable[Model]) -> FreeFlow:
    """One table serves all regions, so that a segment has the same index in each."""
    return merged(model.free_flow for model in sorted(models, key=lambda model: model.region))


def table_of(
    names: Iterable[str], amounts: Iterable[float], units: Iterable[float | None]
) -> FreeFlowTable | None:
    rows = [
        (name, float(amount), float(unit) if unit and unit > 0 else None)
        for name, amount, unit in zip(names, amounts, units, strict=True)
        if _LEAST <= amount <= _MOST
    ]
    columns = map(list, zip(*sorted(rows), strict=True))
    return (
        FreeFlowTable(**dict(zip(FreeFlowTable.model_fields, columns, strict=True)))
        if rows
        else None
    )


class FreeFlowLearner:
    """Takes a history a piece at a time. A segment with a single sample teaches nothing."""

    def __init__(self) -> None:
        self._classes: list[pd.DataFrame] = []
        self._units: dict[bool, float] = {}

    def add(self, given: Amounts) -> None:
        amounts = given.amounts.copy()
        for is_speed in (True, False):
            if (rows := (given.is_speed == is_speed) & (given.units > 0)).any():
                unit = self._units.setdefault(is_speed, float(given.units[rows][0]))
                amounts[rows] *= given.units[rows] / unit
        # With speeds negated, the best comes first for either measure.
        signs = np.where(given.is_speed, -1, 1)
        samples = {
            "is_speed": given.is_speed,
            "segment": given.segments.tolist(),
            "class": signs * np.floor(np.log(amounts) / _CLASS_WIDTH),
            "best": signs * amounts,
            "count": 1,
        }
        pieces = pd.concat([*self._classes, pd.DataFrame(samples)])
        self._classes = [
            pieces.groupby(_CLASS, as_index=False).agg({"best": "min", "count": "sum"})
        ]

    def learnt(self) -> FreeFlow:
        if not self._classes:
            return FreeFlow()
        (classes,) = self._classes
        counts = classes.groupby(_CLASS[:2])["count"]
        total = counts.transform("sum")
        reached = classes[(counts.cumsum() >= _BEST_SHARE * total) & (total > 1)]
        chosen = reached.drop_duplicates(_CLASS[:2])

        def table(is_speed: bool) -> FreeFlowTable | None:
            own = chosen[chosen["is_speed"] == is_speed]
            return table_of(
                own["segment"], own["best"].abs(), [self._units.get(is_speed)] * len(own)
            )

        return FreeFlow(speed=table(True), travel_time=table(False))
