"""Take a document's items by the paths of a `[feeds]` entry."""

from mfdstream.config.feed import Feed
from mfdstream.config.kinds import CONGESTION
from mfdstream.inputs.documents.paths import Item, at, each
from mfdstream.inputs.fields.columns import as_text, is_blank

_NO_VALUES = ("time", "date", "camera", "segment", "confidence", "free_flow")


def by_paths(feed: Feed, document: Item) -> list[Item] | None:
    """None if the document is not of this feed, and no item if `only` leaves all of it out."""
    if any(at(document, path) is None for path in feed.needs):
        return None
    names = {field: [f"{field} {path}" for path in own] for field, own in feed.paths.items()}
    wanted = {f"only {path}": _spelt(value) for path, value in feed.only.items()}
    paths = {name: name.partition(" ")[2] for own in (*names.values(), wanted) for name in own}
    # A road that lists no jam is still a road, but a picture with no plate is no vehicle.
    found = each(document, paths, keep_empty=feed.kind is CONGESTION)
    if not found:
        listed = next(path.partition("[]")[0] for path in paths.values() if "[]" in path)
        return None if at(document, listed) is None else []
    telling = [field for field in names if field not in _NO_VALUES]
    if feed.kind is CONGESTION and feed.defaults.keys() & telling:
        telling += ["segment"] * ("segment" in names)
    if all(row[name] is None for row in found for field in telling for name in names[field]):
        return None
    if wanted and all(row[name] is None for row in found for name in wanted):
        return None
    kept = (row for row in found if all(_spelt(row[name]) == wanted[name] for name in wanted))
    return [
        _item(feed, {f: [row[name] for name in own] for f, own in names.items()}) for row in kept
    ]


def is_other_event(feed: Feed, document: Item) -> bool:
    """Whether the document says of itself that it is not what the feed wants."""
    stated = (
        (at(document, path), wanted) for path, wanted in feed.only.items() if "[]" not in path
    )
    return any(value is not None and _spelt(value) != _spelt(wanted) for value, wanted in stated)


def _item(feed: Feed, values: dict[str, list[object]]) -> Item:
    given = {f: next((v for v in own if not is_blank(v)), own[0]) for f, own in values.items()}
    return given | {f: value for f, value in feed.defaults.items() if is_blank(given.get(f))}


def _spelt(value: object) -> str:
    return str(value).lower() if type(value) is bool else as_text(value)
