"""Turn a document of any known shape into items that have our fields.

What becomes of a document depends on it and on the settings, and never on its neighbours.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from itertools import chain
from math import inf

from mfdstream.config.input_choices import InputChoices, lists_on
from mfdstream.config.kinds import CONGESTION, READS, Kind
from mfdstream.inputs.fields.columns import SCALES, STANDARD, Item, is_blank
from mfdstream.inputs.mapping import change_events, titles, vendors
from mfdstream.inputs.mapping.paths import (
    RefusedError,
    by_paths,
    each,
    is_other_event,
    objects,
    presets_of,
)
from mfdstream.inputs.mapping.titles import MAPPED, MARKS, Match

_DEEPEST_WRAPPING, _MOST_KEYS, _MOST_KEY_BYTES = 6, 1000, 50_000
_NOT_PLAIN = (list, dict, type(None))
_PRESETS = {
    kind: presets_of(kind) + [(preset.__name__, preset) for preset in coded]
    for kind, coded in ((READS, vendors.CAMERAS), (CONGESTION, vendors.CONGESTION_SERVICES))
}


class Mapper:
    """Tries the config's feeds, the user's paths, the vendors' formats, and then the keys."""

    def __init__(self, kind: Kind, choices: InputChoices) -> None:
        self.kind, self.fields = kind, dict.fromkeys([*kind.names, *MARKS]).keys()
        self.chosen, self._ignored = choices.titles_for(kind), choices.ignore_columns
        self._feeds = {name: feed for name, feed in choices.feeds.items() if feed.kind is kind}
        self.has_choices = bool(self.chosen or self._ignored)
        self._needed = {choice[0] for choice in kind.needed}
        parts = {p for own in self.chosen.values() for t in own for p in (t, *t.split("+"))}
        self._paths = {part: part for part in sorted(parts) if "." in part or "[" in part}
        if lists := lists_on(self._paths):
            self._paths[""] = max(lists, key=len)  # The list's item itself has keys too.
        self._by_keys = lru_cache(256)(self.match)
        # Set by the reader: fields that need no guess, and how many objects a record may yet have.
        self.supplied: tuple[str, ...] = ()
        self.room = inf
        # For a file's summary: the feeds that were met, the fullest match, and the titles taken.
        self.met: dict[str, None] = {}
        self.fullest, self.titles_found = Match(), set[str]()

    def match(
        self,
        names: Sequence[str],
        unguessed: Collection[str] = (),
        numbered: Mapping[str, Sequence[int]] = {},
    ) -> Match:
        if MAPPED in names:
            return titles.match(self.kind, names)
        match = titles.match(self.kind, names, self.chosen, self._ignored, numbered, unguessed)
        self.titles_found.update(
            titles.key(match.titles[name]) for name in match.places if self.chosen
        )
        return match

    def plain_match(self, keys: tuple[str, ...]) -> Match | None:
        """Return the match, if it alone says what any flat object with these keys comes to."""
        may_be_sent = self.has_choices and SCALES in keys and MAPPED not in keys
        if may_be_sent or not self._needed.issubset(keys):
            return None
        has_others = not self.fields >= set(keys) - {MAPPED}
        return None if has_others and (self._feeds or self.chosen) else self._match(keys)

    def are_items(self, documents: Sequence[Item]) -> bool:
        """Whether all are in our own format, for which the mapping is the identity."""
        for keys in set(map(tuple, documents)):
            match = self.plain_match(keys)
            if (
                not match
                or match.constants
                or match.titles != {k: k for k in keys if k in self.fields}
            ):
                return False
            self.fullest = match
        return {list, dict}.isdisjoint(map(type, chain.from_iterable(map(dict.values, documents))))

    def is_feed(self, document: Item) -> bool:
        """Whether a table's row is that of a feed or a preset, and so is more than its titles."""
        try:
            tries = (self._by_feeds(document, {}, 1)[0], self._by_preset(document, {}, 1))
            return tries != (None, None) and not self.plain_match(tuple(document))
        except RefusedError:
            return False

    def items(self, document: Item, given: Item, received: object, depth: int = 0) -> list[Item]:
        """The fields `given` override the document's. `received` is for feeds that state no time.

        Raises `RefusedError`.
        """
        document = change_events.by_its_schema(document)
        if document.get(SCALES) == STANDARD:  # As `send` marks its samples.
            document = document | {MAPPED: True}
        flat = self._flattened(document)
        own = [self._item(row) | given for row in flat or [document]]
        is_whole = any(map(self._is_whole, own))
        if is_whole and self.plain_match(tuple(document)):
            return own
        found, partly = self._by_feeds(document, given, received)
        if found is None and not (flat and is_whole):
            found = self._by_preset(document, given, received)
        if found is None and depth < _DEEPEST_WRAPPING and not (flat and is_whole):
            if (rows := change_events.rows_of(document)) is not None:
                found = [i for row in rows for i in self.items(row, given, received, depth + 1)]
                return list(map(change_events.require_decoded, found))
            if not (partly or is_whole or len(own) > 1):
                found = self._unwrapped(document, given, received, depth)
        if found is not None or is_whole:
            return own if found is None else found
        is_other = any(is_other_event(feed, document) for feed in self._feeds.values())
        return partly or own * (not is_other)

    def _by_feeds(
        self, document: Item, given: Item, received: object
    ) -> tuple[list[Item] | None, list[Item]]:
        """Return the items of the first feed that fits, and those of the first that half fits."""
        partly: list[Item] = []
        for name, feed in () if document.keys() <= self.fields else self._feeds.items():
            if (found := by_paths(feed, document)) is not None:
                timed = {} if feed.time or feed.date else {"time": received}
                whole = list(map(self._is_whole, found := [item | timed | given for item in found]))
                # A preset knows what its vendor means by leaving a value out.
                if all(whole) or (any(whole) and not self._by_preset(document, given, received)):
                    self.met[name] = None
                    return found, []
                partly = partly or found
        return None, partly

    def _by_preset(self, document: Item, given: Item, received: object) -> list[Item] | None:
        """Fields that were added beside a vendor's reply fill in its items."""
        for name, preset in _PRESETS.get(self.kind, ()):
            if (found := preset(document)) is not None:
                self.met[name] = None
                source = str(self.kind.source)
                has_all = self.kind is READS and all(not is_blank(item[source]) for item in found)
                if has_all and not (given or self.chosen):
                    return found
                outer = self._outer(document)
                beside = {source: outer.get(source)}
                if self.kind is CONGESTION:
                    beside["time"] = outer.get("time", received)
                is_one_road = self.kind is CONGESTION and len(found) == 1
                if source in outer and (is_one_road or source in self.chosen):
                    given = {source: outer[source]} | given
                return [filled(item, beside) | given for item in found]
        return None

    def _unwrapped(
        self, document: Item, given: Item, received: object, depth: int
    ) -> list[Item] | None:
        """Return the items of every list in an envelope. None if it holds none."""
        lists, shared = list[list[Item]](), self._outer(document)
        # An envelope's status and event are those of the request, and its name that of the feed.
        shared = {
            field: own for field, own in shared.items() if field not in ("status", "event_id")
        }
        if shared.get("segment") == document.get("name"):
            shared.pop("segment", None)
        self.room -= sum(map(len, wrapped := _wrapped(document)))
        if self.room < 0:
            raise RefusedError("too_large")
        sourceless, time, source = list[Item](), self.kind.time, self.kind.source
        for inner in wrapped:
            found = [shared | i for d in inner for i in self.items(d, given, received, depth + 1)]
            if not found or any(set(self.kind.missing(item)) <= {time} for item in found):
                lists.append(found)
            elif any(self.kind.missing(item) in ([source], [source, time]) for item in found):
                sourceless += found
        # Rows with no source must each be refused, or take it from further out.
        if sourceless and not any(lists) and set(self.kind.missing(shared)) - {time, source}:
            return sourceless
        if not lists:
            return None
        timed = [found for found in lists if any(not self.kind.missing(item) for item in found)]
        first, *others = timed or sorted(lists, key=len, reverse=True)
        # Such as the latest read, given again beside the list.
        repeats = [own for own in others if len(own) == 1 and len(others) < 5 and own[0] in first]
        return first + [item for own in others if own not in repeats for item in own]

    def _outer(self, document: Item) -> Item:
        """Return the fields that hold for all that a document contains."""
        (flat, *_) = self._flattened(document) or [document]
        guessed, own = self._match(tuple(flat)).guessed, self._item(flat).items()
        return {f: v for f, v in own if _is_plain(v) and not is_blank(v) and f not in guessed}

    def _flattened(self, document: Item) -> list[Item]:
        """Make each of the user's paths a key, once for each item of the lists on their way."""
        flat = []
        for found in each(document, self._paths) if self._paths else ():
            inner = found.pop("", None)
            values = {path: value for path, value in found.items() if value is not None}
            flat.append(values | document | (inner if type(inner) is dict else {}))
        return flat if any(len(row) > len(document) for row in flat) else []

    def _match(self, keys: tuple[str, ...]) -> Match:
        if len(keys) > _MOST_KEYS or len("".join(keys)) > _MOST_KEY_BYTES:
            return Match()
        return self._by_keys(keys, self.supplied)

    def _item(self, document: Item) -> Item:
        match = self._match(tuple(document))
        if len(match.places) >= len(self.fullest.places):
            self.fullest = match
        return match.item(tuple(document.values()))

    def _is_whole(self, item: Item) -> bool:
        return not self.kind.missing(
            [f for f, value in item.items() if type(value) not in _NOT_PLAIN]
        )


def filled(item: Item, others: Item) -> Item:
    """Take the other fields where the item has none. A date is as good as a time."""
    lacking = (f for f in others if is_blank(item.get(f)) and not (f == "time" and "date" in item))
    return item | {field: others[field] for field in lacking}


def _wrapped(document: Item) -> list[list[Item]]:
    """Return the lists of objects that an envelope may hold, or that make up its table."""
    if type(names := document.get("columns")) is list and type(document.get("data")) is list:
        keys = [name if type(name) is str else "" for name in names]
        rows = (row for row in document["data"] if type(row) is list)
        return [[dict(zip(keys, row, strict=False)) for row in rows]]
    candidates = [found for value in document.values() if (found := objects(value))]
    candidates.sort(key=len, reverse=True)
    columns = [list(v.values()) if type(v) is dict else v for v in document.values()]
    if len(columns) > 1 and all(type(c) is list and len(c) == len(columns[0]) > 0 for c in columns):
        table = [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
        # Rows that held objects again would be gone through twice at every depth.
        candidates += [table] * all(type(cell) not in (list, dict) for cell in table[0].values())
    return candidates


def _is_plain(value: object) -> bool:
    return type(value) not in _NOT_PLAIN
