"""Turn a document of any known shape into items that have our fields."""

from collections import Counter, deque
from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import itemgetter

import numpy as np

from mfdstream.config.input_choices import Feed, InputChoices
from mfdstream.config.kinds import Kind
from mfdstream.inputs.documents.paths import Item, at, each, objects
from mfdstream.inputs.documents.records import Refusal, Unpacked
from mfdstream.inputs.documents.vendors import PRESETS
from mfdstream.inputs.documents.vendors.items import FailedReplyError, Preset
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import as_text, is_blank

_DEEPEST_WRAPPING = 3
_MOST_KEYS = 1000


class Feeds:
    """Tries the config's feeds, our own fields, the vendors' formats, and then usual names."""

    def __init__(self, kind: Kind, choices: InputChoices) -> None:
        self._kind = kind
        self._mapped = {name: feed for name, feed in choices.feeds.items() if feed.kind is kind}
        self._chosen = choices.titles_for(kind)
        self.needed = [choice[0] for choice in kind.needed]
        self.fields = {*kind.names, titles.UTC_OFFSET, *map(titles.UNIT.format, kind.names)}
        self._match = lru_cache(64)(lambda keys: titles.match(kind, keys, self._chosen))
        # The feeds and presets that have been met, and the user's titles that were found.
        self.met: Counter[str] = Counter()
        self.titles_found: set[str] = set()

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
        counts, refusals = [], list(unpacked.refusals)
        for document, record, place in zip(
            unpacked.items, unpacked.record.tolist(), unpacked.place.tolist(), strict=True
        ):
            try:
                found, reason = self._items(document, received(record), 0), "other_event"
            except FailedReplyError:
                found, reason = [], "failed_reply"
            if not found:
                refusals.append(Refusal(reason, record, None if place < 0 else place))
            items += [item | dict(given) for item in found] if given else found
            counts.append(len(found))
        records, places = (np.repeat(rows, counts) for rows in (unpacked.record, unpacked.place))
        return Unpacked(records, places, refusals, items)

    def are_all_ours(self, documents: list[Item]) -> bool:
        try:
            deque(map(itemgetter(*self.needed), documents), maxlen=0)
        except KeyError:
            return False
        # A table that was saved by columns has our fields too.
        by_columns = len(documents) == 1 and not self._is_ours(documents[0])
        return not (self._mapped or self._chosen or by_columns)

    def _items(self, document: Item, received: object, depth: int) -> list[Item]:
        # What `send` or a webhook has put into our own fields is not mapped a second time.
        if document.keys() <= self.fields and self._is_whole(document):
            return [document]
        partly_mapped = None
        for name, feed in self._mapped.items():
            if (found := _by_paths(feed, document)) is not None:
                found = found if feed.time or feed.date else _timed(found, received)
                if not found or any(map(self._is_whole, found)):
                    self.met[name] += 1
                    return found
                partly_mapped = partly_mapped or found
        if not self._chosen and self._is_ours(document):
            return [document]
        item = self._renamed(document)
        for preset in PRESETS.get(self._kind, ()):
            if (found := preset(document)) is not None:
                return self._beside(preset, found, item, received)
        if self._is_whole(item):
            return [item]
        if depth < _DEEPEST_WRAPPING and not partly_mapped:
            # An envelope's status is that of the request.
            shared = {f: v for f, v in item.items() if f != "status" and _is_plain(v)}
            for inner in _wrapped(document):
                found = [shared | i for d in inner for i in self._items(d, received, depth + 1)]
                if not found or not all(self._kind.missing(i) for i in found):
                    return found
        of_other_kind = (
            at(document, path) is not None and _spelt(at(document, path)) != _spelt(wanted)
            for feed in self._mapped.values()
            for path, wanted in feed.only.items()
            if "[]" not in path
        )
        return partly_mapped or ([] if any(of_other_kind) else [item])

    def _is_ours(self, document: Item) -> bool:
        return all(_is_plain(document.get(field)) for field in self.needed)

    def _is_whole(self, item: Item) -> bool:
        return not self._kind.missing([field for field, value in item.items() if _is_plain(value)])

    def _beside(
        self, preset: Preset, found: list[Item], outer: Item, received: object
    ) -> list[Item]:
        """Whoever saves or forwards a reply may add what it lacks."""
        self.met[preset.__name__] += 1
        source = self._kind.source or ""
        for item in found:
            if not is_blank(outer.get(source)) and (len(found) == 1 or is_blank(item[source])):
                item[source] = (
                    item[source] if source == "camera" and item[source] else outer[source]
                )
        if source == "camera":
            return found
        return _timed(found, received if is_blank(outer.get("time")) else outer["time"])

    def _renamed(self, document: Item) -> Item:
        if len(document) > _MOST_KEYS:
            return document
        keys, values = tuple(document), tuple(document.values())
        places, constants = self._match(keys)
        self.titles_found.update(titles.key(keys[place]) for place in places.values())
        item = {field: values[place] for field, place in places.items()} | constants
        return item | {"final": True} if document.get("final") is True else item


def _by_paths(feed: Feed, document: Item) -> list[Item] | None:
    """None if the document is not of this feed, and no item if `only` leaves all of it out."""
    paths = feed.paths
    wanted = {f"only {path}": _spelt(value) for path, value in feed.only.items()}
    found = each(document, paths | dict(zip(wanted, feed.only, strict=True)))
    if not found:
        listed = next(
            path.partition("[]")[0] for path in (*paths.values(), *feed.only) if "[]" in path
        )
        return None if at(document, listed) is None else []
    values = paths.keys() - {"time", "date", "camera", "segment", "confidence", "free_flow"}
    if all(item[field] is None for item in found for field in values):
        return None
    if wanted and all(item[name] is None for item in found for name in wanted):
        return None
    kept = (item for item in found if all(_spelt(item[name]) == wanted[name] for name in wanted))
    return [{field: item[field] for field in paths} for item in kept]


def _wrapped(document: Item) -> list[list[Item]]:
    """Return the lists of objects that an envelope may hold, or that make up its table."""
    if type(names := document.get("columns")) is list and type(document.get("data")) is list:
        rows = (row for row in document["data"] if type(row) is list)
        return [[dict(zip(map(str, names), row, strict=False)) for row in rows]]
    candidates = [found for value in document.values() if (found := objects(value))]
    candidates.sort(key=len, reverse=True)
    columns = [list(v.values()) if type(v) is dict else v for v in document.values()]
    if len(columns) > 1 and all(type(c) is list and len(c) == len(columns[0]) > 0 for c in columns):
        candidates.append(
            [dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True)]
        )
    return candidates


def _timed(items: list[Item], time: object) -> list[Item]:
    return [item | {"time": time} if is_blank(item.get("time")) else item for item in items]


def _is_plain(value: object) -> bool:
    return value is not None and type(value) not in (list, dict)


def _spelt(value: object) -> str:
    return str(value).lower() if type(value) is bool else as_text(value)
