"""Hold a file's first rows against its titles. Where they do not fit, stop and name the flag."""

import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from mfdstream.config.kinds import FREE_FLOWS
from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion, amounts_in, statuses_in
from mfdstream.inputs.fields.arrow_values import in_arrow
from mfdstream.inputs.fields.columns import UNIT, UTC_OFFSET, Column, Columns
from mfdstream.inputs.fields.numbers import unit_ending
from mfdstream.inputs.fields.times import EARLIEST_MS, Moments, instants, parse_moments
from mfdstream.inputs.files.conventions import FileConventions
from mfdstream.inputs.formats.parts import Fields, Input, UnreadableError
from mfdstream.inputs.mapping.titles import ALTERNATIVE, Match, utc_offset_in, words
from mfdstream.inputs.reader import Batch
from mfdvd.measuring.reads import Reads
from mfdvd.sensors.free_flow import in_unit
from mfdvd.timebase import HOUR_MS, MINUTE_MS

_TIMES_APART_MS, _DAYS_APART_MS = 10 * MINUTE_MS, 10 * HOUR_MS
_NUMBERS_APART, _MANY = 1.25, 0.25
_FEW_VALUES, _SAMPLE, _SURELY_ENOUGH_ROWS, _OFTEN_MERGED = 12, 2000, 50, 0.2


def column_flag(field: str, title: str) -> str:
    return f"--column {shlex.quote(f'{field}={title}')}"


def require_fields(fields: Fields, input_: Input) -> None:
    """Refuse documents that show no sign of the fields. A table's header has shown them."""
    kind, match = input_.mapper.kind, fields.match
    present = [*match.places, *match.constants, *input_.given, *input_.defaults] if match else []
    if match and len(kind.missing(present)) > 1:
        missing = kind.missing(
            [name for name in kind.names if not fields.columns(name).blank().all()]
        )
        if len(missing) > 1:
            raise UnreadableError(
                f"{input_.source} lacks these fields of {kind.name}: {', '.join(missing)}; "
                f"give each one's key or path, as in --column {missing[0]}=KEY or "
                f"--column {missing[0]}=OUTER.INNER, or put them under [feeds] in the config"
            )


def require_fitting_columns(batch: Batch[Any], conventions: FileConventions) -> None:
    """Raises `InputError`."""
    match, input_ = batch.match or Match(), conventions.input
    _require_fitting_titles(match, str(input_.source))
    for field, title in match.titles.items():
        if (alternative := match.titles.get(ALTERNATIVE.format(field))) and _differ(
            field, batch.columns, conventions
        ):
            name = f"{input_.mapper.kind.name}.{field}" if field == "time" else field
            # A clock in UTC does not go with a date that may be local.
            dated = field == "time" and "date" in match.titles
            fitting = [
                t
                for t in (title, alternative)
                if not dated or _zone(t) in (None, "local", _zone(match.titles["date"]))
            ]
            choices = " or ".join(column_flag(name, own) for own in fitting or (title, alternative))
            raise InputError(
                f"{input_.source}: {title} and {alternative} could each be the {field}, and they "
                f"disagree; choose with {choices}{', and check --timezone' * (field == 'time')}"
            )
    if isinstance(batch.rows, Congestion):
        _require_segments(batch.rows, match, input_)
    elif isinstance(batch.rows, Reads) and match.titles.get("plate") and "plate" not in match.named:
        _require_plates(batch.rows, match, input_)
        _warn_of_issuers(batch.columns, match, input_)


def _require_plates(reads: Reads, match: Match, input_: Input) -> None:
    """A handful of words that come again and again are classes or colours."""
    codes, title = reads.plates.codes[:: len(reads) // _SAMPLE + 1], match.titles["plate"]
    if len(values := set(in_arrow(reads.plates.names).take(codes).to_pylist())) > _FEW_VALUES:
        return
    repeats, are_words = (
        len(codes) / max(len(values), 1),
        all(len(v) > 2 or not v.isascii() for v in values),
    )
    if title != "plate":
        is_none = repeats > 1 or (are_words and len(values) > 1 and bool(match.spare))
    else:
        is_none = len(values) > 1 and (
            repeats >= 2 if match.spare else are_words and len(codes) >= _SURELY_ENOUGH_ROWS
        )
    few = f"{title} has only {len(values)} different values"
    if is_none and not any(
        re.search(r"\d", v) and not (v.isdecimal() and len(v) < 3) for v in values
    ):
        raise InputError(
            f"{input_.source}: {few}, so it does not hold plates; name the column that does "
            f"with --column plate=TITLE, or confirm this one with {column_flag('plate', title)}"
        )
    if len(codes) >= _SURELY_ENOUGH_ROWS:
        input_.warnings[f"{few}; if it does not hold the plates, give --column plate=TITLE"] = None


def _warn_of_issuers(columns: Columns, match: Match, input_: Input) -> None:
    """Cameras often misjudge a country or a colour, and a state may be no place at all."""
    if (issuer := match.titles.get("plate_issuer")) and "plate_class" not in match.places:
        plates, title = _names(columns("plate"), columns("plate_issuer")), match.titles["plate"]
        by_plate = plates.groupby(0)[1]
        if (by_plate.nunique() > 1).sum() > _MANY * (by_plate.size() > 1).sum():
            advice = (
                f"if those are different vehicles, give {column_flag('plate', f'{title}+{issuer}')}"
            )
            input_.warnings[f"one {title} has more than one {issuer}; {advice}"] = None


def _require_segments(samples: Congestion, match: Match, input_: Input) -> None:
    """Of a segment's samples at one time only the highest counts."""
    order = np.lexsort((samples.segments.codes, samples.times_ms))
    same = (np.diff(samples.segments.codes[order]) == 0) & (np.diff(samples.times_ms[order]) == 0)
    values = np.where(samples.form < 0, samples.value, -samples.form)[order]
    groups = np.append(0, (~same).cumsum())[: len(order)]
    merged = np.isin(groups, groups[1:][same & (np.diff(values) != 0)])
    if not merged.any() or merged.mean() < _OFTEN_MERGED:
        return
    trouble = "has several samples at one time"
    if (title := match.titles.get("segment")) and match.spare and "segment" not in match.named:
        raise InputError(
            f"{input_.source}: one {title} {trouble}, so it merges roads; name a finer column with "
            f"--column segment=TITLE, or join two with {column_flag('segment', f'{title}+TITLE')}. "
            f"If only the highest is to count, confirm it with {column_flag('segment', title)}"
        )
    advice = "only the highest counts, so check the columns of the segment and the time"
    input_.warnings[f"a segment {trouble}; {advice}"] = None


def _require_fitting_titles(match: Match, source: str) -> None:
    for measure, free_flow in FREE_FLOWS.items():
        for field in match.titles.keys() & {measure, free_flow}:
            unit = unit_ending(words(title := match.titles[field]))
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
        and ALTERNATIVE.format("time") not in match.titles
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
        return columns(ALTERNATIVE.format(name) if name in swapped else name)

    if field in ("plate", "camera"):
        return _is_finer(theirs(field), columns(field), both_ways=field == "plate")
    if field == "time":
        return _times_differ(columns, theirs, conventions)
    if field == "status":
        ours, other = (statuses_in(own, conventions)[0] for own in (columns, theirs))
        return bool(((other >= 0) & (ours != other)).sum() > _MANY * max((other > 0).sum(), 1))
    (amounts, unit), (alternative, alternative_unit) = (
        amounts_in(own, field, conventions) for own in (columns, theirs)
    )
    with np.errstate(all="ignore"):
        factors = in_unit(amounts / alternative, unit, alternative_unit)
        apart = np.abs(np.log(factors[np.isfinite(factors) & (factors > 0)]))
    return bool((apart > np.log(_NUMBERS_APART)).sum() > _MANY * len(apart))


def _is_finer(alternative: Column, taken: Column, *, both_ways: bool) -> bool:
    """Whether the alternative tells apart what the column taken does not."""
    names = _names(alternative, taken)
    pairs, (alternatives, takens) = len(names.drop_duplicates()), names.nunique()
    # One with a handful of values, such as a plate's colour, is something else.
    return bool(pairs > 1.1 * takens or (both_ways and pairs > 1.1 * alternatives > 0.5 * takens))


def _names(first: Column, second: Column) -> pd.DataFrame:
    """Return the first rows that have both, in one spelling."""
    rows = np.flatnonzero(~first.blank() & ~second.blank())[:20_000]
    cells = ((own.values[code] for code in own.codes[rows].tolist()) for own in (first, second))
    return pd.DataFrame(
        dict(
            enumerate([re.sub(r"\W", "", str(cell)[:200]).upper() for cell in own] for own in cells)
        )
    )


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
