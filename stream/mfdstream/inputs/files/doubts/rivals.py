"""Two columns could each be a field: do they say the same?"""

import re

import numpy as np
import pandas as pd

from mfdstream.errors import InputError
from mfdstream.inputs.checks import numbers
from mfdstream.inputs.congestion import amounts_in, statuses_in
from mfdstream.inputs.fields import units
from mfdstream.inputs.fields.columns import Column, Columns
from mfdstream.inputs.fields.instants import EARLIEST_MS, instants
from mfdstream.inputs.fields.times import Moments, parse_moments
from mfdstream.inputs.fields.title_words import utc_offset_in, words
from mfdstream.inputs.fields.titles import FREE_FLOWS, RIVAL, UNIT, UTC_OFFSET, Match
from mfdstream.inputs.files.doubts.table import column_flag
from mfdstream.inputs.files.file_conventions import FileConventions
from mfdvd.congestion.free_flow import in_unit
from mfdvd.timebase import HOUR_MS, MINUTE_MS, Floats

_TIMES_APART_MS, _DAYS_APART_MS = 10 * MINUTE_MS, 10 * HOUR_MS
_NUMBERS_APART, _MANY = 1.25, 0.25


def require_agreement(columns: Columns, match: Match, conventions: FileConventions) -> None:
    """Raises `InputError`."""
    source, kind = conventions.input_file.source, conventions.input_file.kind
    _require_fitting_titles(match, str(source))
    for field, title in match.titles.items():
        if (rival := match.titles.get(RIVAL.format(field))) and _differ(
            field, columns, conventions
        ):
            name = f"{kind.name}.{field}" if field == "time" else field
            # A clock in UTC does not go with a date that may be local.
            dated = field == "time" and "date" in match.titles
            fitting = [
                t
                for t in (title, rival)
                if not dated or _zone(t) in (None, "local", _zone(match.titles["date"]))
            ]
            choices = " or ".join(column_flag(name, own) for own in fitting or (title, rival))
            raise InputError(
                f"{source}: {title} and {rival} could each be the {field.replace('_', ' ')}, and "
                f"they disagree; choose with {choices}"
                + ", and check --timezone"
                * (field == "time")
            )


def _require_fitting_titles(match: Match, source: str) -> None:
    for measure, free_flow in FREE_FLOWS.items():
        for field in match.titles.keys() & {measure, free_flow}:
            unit = units.unit_ending(words(title := match.titles[field]))
            if unit and unit.measure != measure:
                right = {"speed": "travel_time", "travel_time": "speed"}[measure]
                right = right if field == measure else FREE_FLOWS[right]
                raise InputError(
                    f"{source}: the unit of {title} is not that of a {field}; "
                    f"give {column_flag(right, title)} instead"
                )
    date, time = (match.titles.get(field, "") for field in ("date", "time"))
    zones = {_zone(date), _zone(time)} - {None}
    if (
        len(zones) > 1
        and not match.named >= {"date", "time"}
        and RIVAL.format("time") not in match.titles
    ):
        raise InputError(
            f"{source}: {date} and {time} are in different zones, so together they may be a day "
            "off; name two that belong together, with --column date=TITLE --column time=TITLE"
        )


def _zone(title: str) -> int | str | None:
    return "local" if "local" in words(title) else utc_offset_in(title)


def _differ(field: str, columns: Columns, conventions: FileConventions) -> bool:
    swapped = (field, UNIT.format(field), UTC_OFFSET)

    def theirs(name: str) -> Column:
        return columns(RIVAL.format(name) if name in swapped else name)

    if field in ("plate", "camera"):
        return _is_finer(theirs(field), columns(field), both_ways=field == "plate")
    if field == "time":
        return _times_differ(columns, theirs, conventions)
    if field == "status":
        ours, other = (statuses_in(own, conventions)[0] for own in (columns, theirs))
        return bool(((other >= 0) & (ours != other)).sum() > _MANY * max((other > 0).sum(), 1))
    (amounts, unit), (rival, rival_unit) = (
        _with_units(own, field, conventions) for own in (columns, theirs)
    )
    with np.errstate(all="ignore"):
        factors = in_unit(amounts / rival, unit, rival_unit)
        apart = np.abs(np.log(factors[np.isfinite(factors) & (factors > 0)]))
    return bool((apart > np.log(_NUMBERS_APART)).sum() > _MANY * len(apart))


def _with_units(
    columns: Columns, field: str, conventions: FileConventions
) -> tuple[Floats, Floats]:
    if field == "index":
        return (index := numbers(columns, field, conventions)), np.ones(len(index))
    return amounts_in(columns, field, conventions)


def _is_finer(rival: Column, taken: Column, *, both_ways: bool) -> bool:
    """Whether the rival tells apart what the column taken does not."""
    rows = np.flatnonzero(~rival.blank() & ~taken.blank())[:20_000]
    names = pd.DataFrame({"rival": _spelt(rival, rows), "taken": _spelt(taken, rows)})
    pairs, counts = len(names.drop_duplicates()), names.nunique()
    # A rival with a handful of values, such as a plate's colour, is something else.
    coarser = both_ways and pairs > 1.1 * counts["rival"] > 0.5 * counts["taken"]
    return bool(pairs > 1.1 * counts["taken"] or coarser)


def _spelt(column: Column, rows: np.ndarray) -> list[str]:
    cells = (column.values[code] for code in column.codes[rows].tolist())
    return [re.sub(r"\W", "", str(cell)[:200]).upper() for cell in cells]


def _times_differ(ours: Columns, theirs: Columns, conventions: FileConventions) -> bool:
    try:
        apart = np.abs(
            instants(ours, "time", conventions)[0] - instants(theirs, "time", conventions)[0]
        )
    except InputError:
        return False
    if not len(apart := apart[np.isfinite(apart)]):
        return False
    if _first_time(ours, conventions) is None and (apart > _DAYS_APART_MS).any():
        return True  # Two clocks share one date, and only one of them is in its zone.
    # Beside a time that states its zone, a local one shows only that --timezone is not the city's.
    a_zone_apart = not (apart % (15 * MINUTE_MS) > MINUTE_MS).any()
    explained = a_zone_apart and _has_zone(ours, conventions) and not _has_zone(theirs, conventions)
    return bool(np.median(apart) > _TIMES_APART_MS and not explained)


def _first_time(columns: Columns, conventions: FileConventions) -> Moments | None:
    """None if it is no time by itself."""
    moments = parse_moments(columns("time").values[:1], conventions)
    return moments if moments.ms[0] >= EARLIEST_MS else None


def _has_zone(columns: Columns, conventions: FileConventions) -> bool:
    first = _first_time(columns, conventions)
    return (first is not None and not first.local[0]) or not columns(UTC_OFFSET).blank().all()
