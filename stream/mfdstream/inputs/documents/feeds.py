"""Turn a document of any known shape into items that have our fields."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from operator import itemgetter

import numpy as np

from mfdstream.config.input_choices import InputChoices
from mfdstream.config.kinds import Kind
from mfdstream.inputs.checks import LONGEST_NAME
from mfdstream.inputs.documents import change_events
from mfdstream.inputs.documents.keys import Keys
from mfdstream.inputs.documents.mapping import by_paths, is_other_event
from mfdstream.inputs.documents.paths import Item, objects
from mfdstream.inputs.documents.records import Refusal, Unpacked
from mfdstream.inputs.documents.vendors import PRESETS
from mfdstream.inputs.documents.vendors.items import FailedReplyError
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import is_blank

_DEEPEST_WRAPPING = 5


class Feeds:
    """Tries the config's feeds, our own fields, the vendors' formats, and then usual names.

    A record that gives over `most_items` is refused.
    """

    def __init__(self, kind: Kind, choices: InputChoices, most_items: int | None = None) -> None:
        self._kind, self._most_items = kind, most_items
        self._mapped = {name: feed for name, feed in choices.feeds.items() if feed.kind is kind}
        self.keys = Keys(kind, choices)
        self._has_column_choices = any(self.keys.column_choices)
        self.needed = [choice[0] for choice in kind.needed]
        self.fields = {*kind.names, titles.UTC_OFFSET, titles.SCALES}
        self.fields |= set(map(titles.UNIT.format, kind.names))
        # The feeds and presets that have been met.
        self.met: Counter[str] = Counter()

    def translate(
        self,
        unpacked: Unpacked,
        received: Callable[[int], object],
        given: Mapping[str, object] | None = None,
    ) -> Unpacked:
        """`received` gives a record's time, for feeds that state none. `given` overrides fields."""
        if not given and self.are_all_ours(unpacked.items):
            return unpacked
        items: list[Item] = []
        counts, refusals, by_record = [], list(unpacked.refusals), Counter[int]()
        for document, record, place in zip(
            unpacked.items, unpacked.record.tolist(), unpacked.place.tolist(), strict=True
        ):
            try:
                found, reason = self._items(document, received(record), 0), "other_event"
            except FailedReplyError:
                found, reason = [], "failed_reply"
            if self._most_items and len(found) > 1:
                by_record[record] += len(found)
                if by_record[record] > self._most_items:
                    found, reason = [], "too_large"
            if not found:
                refusals.append(Refusal(reason, record, None if place < 0 else place))
            items += [item | dict(given) for item in found] if given else found
            counts.append(len(found))
        records, places = (np.repeat(rows, counts) for rows in (unpacked.record, unpacked.place))
        return Unpacked(records, places, refusals, items)

    def bare(self, item: Item) -> Item:
        """Keep our fields alone. A value that a worker is sure to refuse becomes false."""
        return {
            name: _small(value)
            for name, value in item.items()
            if name in self.fields and value is not None and value == value
        }

    def are_all_ours(self, documents: list[Item]) -> bool:
        try:
            deque(map(itemgetter(*self.needed), documents), maxlen=0)
        except KeyError:
            return False
        # A table that was saved by columns has our fields too, and so may XML with attributes.
        nested = bool(documents) and not self._is_ours(documents[0])
        may_be_deleted = bool(documents) and "__deleted" in documents[0]
        return not (self._mapped or self._has_column_choices or nested or may_be_deleted)

    def _items(self, document: Item, received: object, depth: int) -> list[Item]:
        # What `send` or a webhook has put into our own fields is not mapped a second time.
        if document.keys() <= self.fields and self._is_whole(document):
            return [self._with_chosen_measures(document) if self._has_column_choices else document]
        partly_mapped = None
        for name, feed in self._mapped.items():
            if (found := by_paths(feed, document)) is not None:
                found = found if feed.time or feed.date else _timed(found, received)
                if not found or any(map(self._is_whole, found)):
                    # A preset knows what its vendor means by leaving a value out.
                    known = not all(map(self._is_whole, found)) and self._by_preset(
                        document, received
                    )
                    self.met[name] += not known
                    return known or found
                partly_mapped = partly_mapped or found
        flat = self.keys.flattened(document)
        # A user's own paths into a change event go first.
        is_plain = len(flat[0]) == len(document) and depth < _DEEPEST_WRAPPING
        if is_plain and (rows := change_events.rows_of(document)) is not None:
            return [item for row in rows for item in self._items(row, received, depth + 1)]
        if not self._has_column_choices and self._is_ours(document):
            return [document]
        renamed = list(map(self.keys.renamed, flat))
        whole = any(map(self._is_whole, renamed))
        by_user_s_paths = whole and len(flat[0]) > len(document)
        found = None if by_user_s_paths else self._by_preset(document, received, renamed[0])
        if found is None and whole:
            return renamed
        if found is None and depth < _DEEPEST_WRAPPING and not partly_mapped and len(flat) == 1:
            found = self._unwrapped(document, renamed[0], received, depth)
        if found is not None:
            return found
        others = any(is_other_event(feed, document) for feed in self._mapped.values())
        return partly_mapped or ([] if others else renamed)

    def _with_chosen_measures(self, document: Item) -> Item:
        """Leave out a measure that the user ignores, or passes over for another."""
        chosen = self.keys.column_choices.chosen
        renamed = self.keys.renamed(document)
        kept = {
            field: value
            for field, value in document.items()
            if field not in titles.MEASURES or field in renamed or field in chosen
        }
        return kept if self._is_whole(kept) else document

    def _by_preset(
        self, document: Item, received: object, outer: Item | None = None
    ) -> list[Item] | None:
        for name, preset in PRESETS.get(self._kind, ()):
            if (found := preset(document)) is not None:
                self.met[name] += 1
                return self._with_outer_fields(
                    found, outer or self.keys.renamed(document), received
                )
        return None

    def _with_outer_fields(self, found: list[Item], outer: Item, received: object) -> list[Item]:
        """Fill in a preset's items from fields that were added beside the vendor's reply."""
        source = self._kind.source or ""
        for item in found if not is_blank(outer.get(source)) else ():
            if is_blank(item.get(source)) or (len(found) == 1 and source != "camera"):
                item[source] = outer[source]
        if source == "camera":
            return found
        return _timed(found, received if is_blank(outer.get("time")) else outer["time"])

    def _unwrapped(
        self, document: Item, outer: Item, received: object, depth: int
    ) -> list[Item] | None:
        """Return the items of every list in an envelope. None if it holds none."""
        # An envelope's status is that of the request, and its name that of the feed.
        shared = {f: v for f, v in outer.items() if f != "status" and _is_plain(v)}
        if shared.get("segment") == document.get("name"):
            shared.pop("segment", None)
        lists: list[list[Item]] = []
        for inner in _wrapped(document):
            found = [shared | i for d in inner for i in self._items(d, received, depth + 1)]
            if not found or not all(map(self._lacks_more_than_time, found)):
                lists.append(found)
        if not lists:
            return None
        timed = [own for own in lists if any(not self._kind.missing(item) for item in own)]
        first, *others = timed or sorted(lists, key=len, reverse=True)
        # Such as the latest read, given again beside the list.
        repeats = [own for own in others if len(own) == 1 and len(others) < 5 and own[0] in first]
        return first + [item for own in others if own not in repeats for item in own]

    def _lacks_more_than_time(self, item: Item) -> bool:
        return bool(set(self._kind.missing(item)) - {self._kind.time})

    def _is_ours(self, document: Item) -> bool:
        return all(_is_plain(document.get(field)) for field in self.needed)

    def _is_whole(self, item: Item) -> bool:
        return not self._kind.missing([field for field, value in item.items() if _is_plain(value)])


def _wrapped(document: Item) -> list[list[Item]]:
    """Return the lists of objects that an envelope may hold, or that make up its table."""
    if type(names := document.get("columns")) is list and type(document.get("data")) is list:
        keys = [name if type(name) is str else "" for name in names]
        return [
            [dict(zip(keys, row, strict=False)) for row in document["data"] if type(row) is list]
        ]
    candidates = [found for value in document.values() if (found := objects(value))]
    candidates.sort(key=len, reverse=True)
    columns = [list(v.values()) if type(v) is dict else v for v in document.values()]
    if len(columns) > 1 and all(type(c) is list and len(c) == len(columns[0]) > 0 for c in columns):
        rows = [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
        # Rows that held objects again would be gone through twice at every depth.
        candidates += [rows] * all(type(cell) not in (list, dict) for cell in rows[0].values())
    return candidates


def _small(value: object) -> object:
    if isinstance(value, str):
        return len(text := value.strip()) <= LONGEST_NAME and text
    return False if type(value) in (list, dict) else value


def _timed(items: list[Item], time: object) -> list[Item]:
    return [item | {"time": time} if is_blank(item.get("time")) else item for item in items]


def _is_plain(value: object) -> bool:
    return value is not None and type(value) not in (list, dict)
