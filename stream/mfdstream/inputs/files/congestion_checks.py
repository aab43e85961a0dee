"""Hold the measures of congestion against their titles and each other, and name the way out.

A few rows prove little, so the evidence is a sample of all the files of one layout.
"""

import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from mfdstream.config.kinds import FREE_FLOWS, MEASURES
from mfdstream.errors import InputError
from mfdstream.inputs.congestion import Congestion, index_from, indices_in, other_codes, statuses_in
from mfdstream.inputs.fields.statuses import is_code, status_word
from mfdstream.inputs.files.column_checks import column_flag
from mfdstream.inputs.formats.parts import Input
from mfdstream.inputs.mapping.titles import Match
from mfdstream.inputs.reader import Batch
from mfdvd.paper.delay import (
    HIGHEST_INDEX,
    IMPLAUSIBLE_BELOW,
    LOWEST_INDEX,
    STATUS_BOUNDS,
    STATUSES,
)
from mfdvd.timebase import HOUR_MS, Floats

_SAMPLE_ROWS = 50_000
# It must hold both calm and busy hours.
_LONG_MS = 12 * HOUR_MS
# Two measures disagree by this factor, in a row where either shows a jam.
_APART, _JAM = 1.3, 1.5
# Under our own name `index`, fewer rows than these prove nothing.
_ROWS_TO_DOUBT, _ROWS_TO_COUNT = 10, 6
_STATUS_EDGES = np.array([LOWEST_INDEX, *STATUS_BOUNDS, HIGHEST_INDEX, np.nan, np.nan])
_SHARES = "lost-speed (1 − speed / free flow), speed (speed / free flow) or extra-time"
_PERCENTS = "extra-time-percent (50 for 1.5), time-percent or lost-speed-percent"


class CongestionChecks:
    def __init__(self) -> None:
        self._layouts: dict[object, _Layout] = {}

    def add(self, batch: Batch[Congestion], input_: Input) -> None:
        layout = tuple(batch.match.titles.items() if batch.match else input_.notes)
        if layout not in self._layouts:
            self._layouts[layout] = _Layout(batch, str(input_.source))
        self._layouts[layout].add(batch)

    def conclude(self) -> list[str]:
        """Return warnings. Raises `InputError`."""
        return [words for own in self._layouts.values() for words in own.judged()]


class _Layout:
    """`match` is empty where a feed or a preset gave the fields."""

    def __init__(self, batch: Batch[Congestion], source: str) -> None:
        self._source, self._match, self._conventions = (
            source,
            batch.match or Match(),
            batch.conventions,
        )
        self._title = {f: f for f in (*MEASURES, "free_flow")} | {
            f: t or f for f, t in self._match.titles.items()
        }
        self._has_amounts = not self._match.titles.keys().isdisjoint(FREE_FLOWS)
        self._parts: list[dict[str, Floats]] = []
        self._chance, self._share, self._held = np.random.default_rng(0), 1.0, 0
        # The statuses that samples rest on, or that were lost for their code.
        self._words: Counter[str] = Counter()

    def add(self, batch: Batch[Congestion]) -> None:
        columns, conventions, samples, kept = (
            batch.columns,
            batch.conventions,
            batch.rows,
            batch.verdicts.kept,
        )
        part = {name: np.full(len(kept), np.nan) for name in ("time", "segment", *MEASURES)}
        part["index"], part["draw"] = (
            indices_in(columns, conventions),
            self._chance.random(len(kept)),
        )
        with np.errstate(invalid="ignore"):
            part["step"] = np.diff(part["index"], prepend=np.nan)
        part["time"][kept] = samples.times_ms
        for measure in (own for own in FREE_FLOWS if not columns(own).blank().all()):
            part[measure] = index_from(columns, measure, conventions)[0]
        if not (given := columns("status")).blank().all():
            part["status"] = np.where(
                (forms := statuses_in(columns, conventions)[0]) < 0, np.nan, forms
            )
            hashes = np.array([hash(name) % 2**40 for name in samples.segments.names], float)
            part["segment"][kept] = np.where(
                samples.form >= 0, hashes[samples.segments.codes], np.nan
            )
            # Once a column counts at all, so do its codes in rows that fell back on a speed.
            used = np.flatnonzero(kept & ~(part["index"] > 0) & (samples.form >= 0).any())
            rows = np.append(used, other_codes(columns, conventions, batch.verdicts))
            for code, count in zip(*np.unique(given.codes[rows], return_counts=True), strict=True):
                self._words[status_word(given.values[code])] += int(count)
        drawn = np.flatnonzero(part["draw"] < self._share)
        self._parts.append({name: own[drawn] for name, own in part.items()})
        self._held += len(self._parts[-1]["draw"])
        if self._held > 2 * _SAMPLE_ROWS:
            self._share, self._held = self._share * _SAMPLE_ROWS / self._held, _SAMPLE_ROWS
            self._parts = [self._sample()]

    def judged(self) -> Iterator[str]:
        self._require_usual_codes()
        rows = self._sample()
        times = rows["time"][rows["time"] > 0]
        is_long = bool(len(times) and np.ptp(times) >= _LONG_MS)
        # The least and the most index that a measure allows in each row, or NaN.
        forms = np.nan_to_num(rows["status"], nan=len(STATUSES) + 1).astype(int)
        clipped = {
            m: np.where(rows[m] > 0, rows[m].clip(LOWEST_INDEX, HIGHEST_INDEX), np.nan)
            for m in MEASURES
        }
        bands = {m: (own, own) for m, own in clipped.items()} | {
            "status": (_STATUS_EDGES[forms], _STATUS_EDGES[forms + 1])
        }
        given = [measure for measure in MEASURES if (bands[measure][0] > 0).any()]
        disagreeing, confirmed = [], set()
        for first, second in combinations(given, 2):
            (low, high), (other_low, other_high) = bands[first], bands[second]
            both, jams = np.isfinite(low + other_low).sum(), np.maximum(low, other_low) >= _JAM
            apart = jams & ((low > _APART * other_high) | (other_low > _APART * high))
            if apart.sum() > max(0.5 * jams.sum(), 0.02 * both):
                disagreeing += [(first, second)] * (not self._has_stated_order(first, second, both))
            elif both and (first == "status" or jams.any()):
                confirmed.add(first)
        if given[:1] == ["index"] and not (
            self._conventions.settings.index_scale or "index" in confirmed
        ):
            yield from self._check_index(rows)
        elif given and given[0] in FREE_FLOWS:
            yield from self._check_units(given[0], rows[given[0]], is_long=is_long)
        for first, second in disagreeing:
            raise InputError(
                f"{self._source}: {self._title[first]} and {self._title[second]} could each give "
                f"the congestion, and they disagree; choose with {self._flag(second)} or "
                f"{self._flag(first)}"
            )
        if "status" in self._match.titles.keys() - confirmed - self._match.named:
            self._require_changes(rows, is_long=is_long)

    def _sample(self) -> dict[str, Floats]:
        whole = {
            name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]
        }
        drawn = np.flatnonzero(whole["draw"] < self._share)
        return {name: own[drawn] for name, own in whole.items()}

    def _flag(self, field: str) -> str:
        return column_flag(field, self._title[field])

    def _ignoring(self, field: str) -> str:
        return f"--ignore-column {shlex.quote(self._title[field])}"

    def _has_stated_order(self, first: str, second: str, rows: int) -> bool:
        """A feed's paths or --column settle which counts. So may our own name for the first."""
        if not {first, second} <= self._match.titles.keys() or {first, second} <= self._match.named:
            return True
        if self._title[first] != first or first == "travel_time":
            return False
        return (
            bool(self._words.keys() & STATUSES)
            if first == "status"
            else second == "status" or rows < 3
        )

    def _check_index(self, rows: dict[str, Floats]) -> Iterator[str]:
        numbers, title = np.isfinite(rows["index"]).sum(), self._title["index"]
        values = rows["index"][(rows["index"] > 0) & np.isfinite(rows["index"])]
        ignoring = f", or pass it over with {self._ignoring('index')}" * self._has_amounts
        are_whole, is_ours = not (values % 1).any(), title == "index" and not self._has_amounts
        counts_up = are_whole and (rows["step"] == 1).sum() >= 0.8 * (numbers - 1)
        if counts_up and numbers >= (2 if self._has_amounts else _ROWS_TO_COUNT):
            raise InputError(
                f"{self._source}: {title} counts the rows, so it is no congestion index; name the "
                f"right column with --column index=TITLE{ignoring}"
            )
        often_low = (values < IMPLAUSIBLE_BELOW).sum() > max(
            0.1 * len(values), 2 * (values > 1.4).sum()
        )
        often_low |= (values < 0.45).sum() > 0.05 * len(values) and not is_ours
        if often_low or ((values < 0.9).any() and not (values > 1).any()):
            trouble, scales = "is often well below 1", _SHARES
        elif (values > HIGHEST_INDEX).sum() > (0.2 if are_whole else 0.5) * len(values):
            trouble, scales = "is often above 10", _PERCENTS
        else:
            return
        words = (
            f"{self._source}: {title} {trouble}, so it is not travel time over free-flow time; say "
            f"what it is with --index-scale {scales}{ignoring}. "
            "--index-scale time takes it as it is"
        )
        if not (is_ours and len(values) < _ROWS_TO_DOUBT):
            raise InputError(words)
        yield words

    def _check_units(self, measure: str, ratios: Floats, *, is_long: bool) -> Iterator[str]:
        ratios = ratios[ratios > 0]
        never_free = len(ratios) >= 100 and (ratios > 1.4).mean() > 0.98 and is_long
        if (
            never_free
            or max((ratios < IMPLAUSIBLE_BELOW).mean(), (ratios > HIGHEST_INDEX).mean()) > 0.5
        ):
            field = FREE_FLOWS[measure] if FREE_FLOWS[measure] in self._title else "free_flow"
            words = (
                f"{self._source}: {self._title[measure]} and {self._title[field]} are seldom near "
                "each other, so their units seem to differ"
            )
            if field in self._match.titles.keys() - self._match.named and len(ratios) > 1:
                raise InputError(
                    f"{words}; put each one's unit in its title, have the free flow learnt with "
                    f"{self._ignoring(field)}, or confirm it with {self._flag(field)}"
                )
            yield words

    def _require_usual_codes(self) -> None:
        words, meanings = self._words, self._conventions.own_statuses
        codes = set(filter(is_code, words)) - {"-1"}
        strange = codes - {"1", "2", "3", "4"} - meanings.keys()
        # 0 is no measurement on the usual scale, but the commonest code on one that starts there.
        beside_words = codes == {"0"} and not all(map(is_code, words))
        if (
            beside_words
            or (words["0"] <= words["1"] and "4" in codes)
            or words["1"] > max(5 * words["0"], 50)
        ):
            strange -= {"0"}
        if meanings.get("0", "unknown") != "unknown":
            strange = codes - meanings.keys()
        if strange:
            from_zero = (
                dict(zip("0123", STATUSES, strict=True)) if "0" in {*strange, *meanings} else {}
            )
            unsettled = sorted((codes if from_zero else strange) - meanings.keys(), key=len)[:12]
            flags = (
                f"--status {code}={from_zero.get(code, 'heavy')}" for code in sorted(unsettled)
            )
            raise InputError(
                f"{self._source} has the status {min(strange)}, so its codes are not the usual "
                f"1 (free) to 4 (heavy); give each one's meaning, as in {' '.join(flags)}"
                + "; or, if 0 means no measurement, --status 0=unknown" * (strange == {"0"})
                + f"; or pass it over with {self._ignoring('status')}" * self._has_amounts
            )

    def _require_changes(self, rows: dict[str, Floats], *, is_long: bool) -> None:
        """A road's class and a sensor's health can pass for a status, but never change."""
        used, title = np.isfinite(rows["segment"]), self._match.titles["status"]
        segments = len(np.unique(rows["segment"][used]))
        pairs = len(np.unique(rows["segment"][used] * len(STATUSES) + rows["status"][used]))
        is_constant = used.sum() >= 2 * segments > 0 and pairs == segments
        in_doubt = title and (self._has_amounts or (title != "status" and is_long))
        if is_constant and in_doubt and not self._words.keys() & STATUSES:
            raise InputError(
                f"{self._source}: {title} never changes for any segment, so it is no traffic "
                f"status; pass it over with {self._ignoring('status')}, or confirm it with "
                f"{self._flag('status')}"
            )
