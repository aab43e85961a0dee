"""Plate Recognizer's Stream and Snapshot."""

import ast
import re
from collections.abc import Collection
from contextlib import suppress

import orjson

from mfdstream.inputs.documents.paths import Item, at, objects
from mfdstream.inputs.documents.vendors.items import UNREAD, first_given, read_item
from mfdstream.inputs.fields.columns import Column, Columns, as_text, is_blank
from mfdstream.inputs.fields.titles import UTC_OFFSET

_LONGEST_LITERAL = 10_000


def plate_recognizer(document: Item) -> list[Item] | None:
    data = document["data"] if type(document.get("data")) is dict else document
    if not ("hook" in document or ("results" in data and {"camera_id", "filename"} & data.keys())):
        return None
    # Stream names a hook after its camera. Snapshot numbers its hooks.
    hook = at(document, "hook.id")
    camera = first_given(data.get("camera_id"), hook if isinstance(hook, str) else None)
    reads = []
    for result in objects(data.get("results")):
        plate, score = _plate_and_score(result.get("plate"), result.get("score"))
        reads.append(read_item(plate, camera, data.get("timestamp"), score) | {UTC_OFFSET: 0})
    return reads


def is_table(titles: Collection[str]) -> bool:
    """Whether this is the header of Stream's CSV."""
    telling = {"dscore", "source_url", "position_sec"}
    return {"timestamp", "file", "plate"}.issubset(titles) and not telling.isdisjoint(titles)


def table_columns(columns: Columns, file_name: str) -> Columns:
    """Take the rows of Stream's CSV, with its column `file` as the field `picture`."""
    given, pictures = columns("plate"), columns("picture")
    plates, scores = zip(*map(_plate_and_score, map(_literal, given.values)), strict=True)
    # A picture lies in a folder that is named after its camera.
    folders = (re.search(r"([^/\\]+)_screenshots", as_text(path)[:500]) for path in pictures.values)
    own = {
        "plate": Column([UNREAD if is_blank(p) else p for p in plates], given.codes),
        UTC_OFFSET: Column.repeating(0, len(given.codes)),
    }
    if columns("camera").blank().all():
        own["camera"] = Column(
            [found[1] if found else file_name for found in folders], pictures.codes
        )
    if any(scores):
        own["confidence"] = Column(scores, given.codes)
    return lambda name: own.get(name) or columns(name)


def _plate_and_score(plate: object, score: object = None) -> tuple[object, object]:
    """In vehicle mode, the plate is an object that lists the likeliest readings."""
    if type(plate) is dict:
        return at(plate, "props.plate[0].value"), at(plate, "props.plate[0].score")
    return plate, score


def _literal(cell: object) -> object:
    """The CSV has such an object as Python prints it."""
    if isinstance(cell, str) and cell.startswith("{") and len(cell) < _LONGEST_LITERAL:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            # By way of JSON, so that it holds nothing that a record could not.
            return orjson.loads(orjson.dumps(ast.literal_eval(cell)))
    return cell
