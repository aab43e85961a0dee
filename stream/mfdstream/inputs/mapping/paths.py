"""Follow paths into a document, and take its items by those of a `[feeds]` entry or a preset.

In a path such as `data.results[].plate`, `[]` is every item and `[0]` the first.
"""

import re
import tomllib
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from importlib.resources import files
from typing import Any

from mfdstream.config.input_choices import Feed
from mfdstream.config.kinds import CONGESTION, Kind
from mfdstream.inputs.fields.columns import Item, as_text, is_blank

# Where an XML element that has attributes keeps its own text.
TEXT = "#text"

# It returns None if the document is not its own, and no item for an event such as a heartbeat.
Preset = Callable[[Item], list[Item] | None]
_TELLING = ("plate", "index", "status", "speed", "travel_time")


def at(document: Any, path: str) -> Any:
    """Follow a path that has no `[]`. None if it leads nowhere."""
    return text_of(_element_at(document, path))


def first_at(document: Any, *paths: str) -> Any:
    return next((value for path in paths if not is_blank(value := at(document, path))), None)


def _element_at(document: Any, path: str) -> Any:
    for step in _steps(path):
        if not isinstance(step, str):
            items = _listed(document)
            document = items[step] if step < len(items) else None
        elif type(document) is dict:
            document = document.get(step if step in document else step.lstrip("@"))
        elif step != TEXT:
            document = None
    return document


def text_of(value: Any) -> Any:
    """Take an XML element's text, and leave its attributes."""
    return value.get(TEXT, value) if type(value) is dict else value


def objects(value: object) -> list[Item]:
    return [item for item in _listed(value) if type(item) is dict]


def each(document: Any, paths: Mapping[str, str], *, keep_empty: bool = False) -> list[Item]:
    """Return the values of the paths, once for each item of the lists that they go through.

    With `keep_empty`, an item whose inner list is empty comes too, without that list's values.
    """
    shared = {name: at(document, path) for name, path in paths.items() if "[]" not in path}
    inner = {name: path.partition("[]") for name, path in paths.items() if "[]" in path}
    if not inner:
        return [shared]
    rest = {name: after for name, (_, _, after) in inner.items()}
    found = []
    for item in _listed(_element_at(document, next(iter(inner.values()))[0])):
        own = each(item, rest, keep_empty=keep_empty)
        if keep_empty and not own:
            own = [{name: None if "[]" in path else at(item, path) for name, path in rest.items()}]
        found += [shared | values for values in own]
    return found


def _listed(value: object) -> list[Any]:
    """In XML, a list of one cannot be told from its item."""
    return value if type(value) is list else [] if value is None else [value]


@lru_cache(1024)
def _steps(path: str) -> list[str | int]:
    return [key or int(index) for key, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", path)]


class RefusedError(Exception):
    """The document is of a known shape, and of no use. `code` is a service's own."""

    def __init__(self, reason: str, code: str | None = None) -> None:
        self.reason, self.code = reason, code


def by_paths(feed: Feed, document: Item) -> list[Item] | None:
    if any(at(document, path) is None for path in feed.needs):
        return None
    wanted = {path: _spelt(value) for path, value in feed.only.items()}
    paths = {path: path for own in (*feed.paths.values(), wanted) for path in own}
    # A road that lists no jam is still a road, but a picture with no plate is no vehicle.
    if not (found := each(document, paths, keep_empty=feed.kind is CONGESTION)):
        listed = next(path.partition("[]")[0] for path in paths if "[]" in path)
        return None if at(document, listed) is None else []
    by_default = feed.kind is CONGESTION and not feed.defaults.keys().isdisjoint(_TELLING)
    telling = [path for f in (*_TELLING, "segment" * by_default) for path in feed.paths.get(f, ())]
    for needed in filter(None, (telling, wanted)):
        if all(row[path] is None for row in found for path in needed):
            return None
    kept = (row for row in found if all(_spelt(row[path]) == wanted[path] for path in wanted))
    return [_item(feed, row) for row in kept]


def is_other_event(feed: Feed, document: Item) -> bool:
    """Whether the document says of itself that it is not what the feed wants."""
    stated = ((at(document, path), own) for path, own in feed.only.items() if "[]" not in path)
    return any(value is not None and _spelt(value) != _spelt(own) for value, own in stated)


def presets_of(kind: Kind) -> list[tuple[str, Preset]]:
    def preset(feed: Feed, first_keys: set[str], document: Item) -> list[Item] | None:
        return None if first_keys.isdisjoint(document) else by_paths(feed, document)

    presets: list[tuple[str, Preset]] = []
    for name, entry in tomllib.loads(
        files(__package__).joinpath("presets.toml").read_text()
    ).items():
        if (feed := Feed(**entry)).kind is kind:
            keys = {path.split(".")[0].split("[")[0] for path in feed.plate + feed.travel_time}
            presets.append((name, partial(preset, feed, keys)))
    return presets


def _item(feed: Feed, row: Item) -> Item:
    item = {
        field: next((row[path] for path in own if not is_blank(row[path])), row[own[0]])
        for field, own in feed.paths.items()
    }
    return item | {f: value for f, value in feed.defaults.items() if is_blank(item.get(f))}


def _spelt(value: object) -> str:
    return str(value).lower() if type(value) is bool else as_text(value)
