"""Find our fields among an object's keys, and at the paths that the user gave for them."""

from functools import lru_cache

from mfdstream.config.feed import lists_on
from mfdstream.config.input_choices import InputChoices
from mfdstream.config.kinds import Kind
from mfdstream.inputs.documents.paths import Item, each, text_of
from mfdstream.inputs.fields import titles
from mfdstream.inputs.fields.columns import joined, parts_of
from mfdstream.inputs.fields.title_words import LONGEST_TITLE, key
from mfdstream.inputs.fields.titles import ColumnChoices, Match

_MOST_KEYS = 1000
_OWN_LIST_ITEM = ""


class Keys:
    def __init__(self, kind: Kind, choices: InputChoices) -> None:
        self.column_choices = ColumnChoices(choices.titles_for(kind), choices.ignore_columns)
        chosen = [title for own in self.column_choices.chosen.values() for title in own]
        parts = {part for title in chosen for part in (title, *title.split("+"))}
        self._paths = {part: part for part in sorted(parts) if "." in part or "[" in part}
        if lists := lists_on(self._paths):
            self._paths[_OWN_LIST_ITEM] = max(lists, key=len)
        self._match = lru_cache(64)(lambda keys: titles.match(kind, keys, self.column_choices))
        # The user's titles that were found, and the fullest match so far.
        self.titles_found: set[str] = set()
        self.fullest = Match()

    def flattened(self, document: Item) -> list[Item]:
        """Make each of the user's paths a key, once for each item of the lists on their way."""
        if not self._paths:
            return [document]
        flat = []
        for found in each(document, self._paths):
            own = found.pop(_OWN_LIST_ITEM, None)
            values = {path: value for path, value in found.items() if value is not None}
            flat.append(values | document | (own if type(own) is dict else {}))
        return flat or [document]

    def renamed(self, document: Item) -> Item:
        if len(document) > _MOST_KEYS:
            return document
        keys, values = tuple(document), tuple(document.values())
        if max(map(len, keys), default=0) > LONGEST_TITLE:
            keys = tuple(own[:LONGEST_TITLE] for own in keys)
        match = self._match(keys)
        if self.column_choices.chosen:
            self.titles_found.update(key(keys[place]) for place in match.places.values())
        item = {field: text_of(values[at]) for field, at in match.places.items()} | match.constants
        for field in match.split:
            item[field] = joined(*(item.pop(part) for part in parts_of(field, {*item})))
        if len(match.places) >= len(self.fullest.places):
            self.fullest = match
        return item | {"final": True} if document.get("final") is True else item
