"""Paths such as `data.results[].plate`, where `[]` is every item and `[0]` the first."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

Item = dict[str, Any]


def at(document: Any, path: str) -> Any:
    """Follow a path that has no `[]`. None if it leads nowhere."""
    for step in _steps(path):
        if isinstance(step, str):
            document = document.get(step) if type(document) is dict else None
        else:
            document = next(iter(_listed(document)[step:]), None)
    return document


def objects(value: object) -> list[Item]:
    return [item for item in _listed(value) if type(item) is dict]


def each(document: Any, paths: Mapping[str, str]) -> list[Item]:
    """Return the values of the paths, once for each item of the lists that they go through."""
    shared = {name: at(document, path) for name, path in paths.items() if "[]" not in path}
    inner = {name: path.partition("[]") for name, path in paths.items() if "[]" in path}
    if not inner:
        return [shared]
    rest = {name: after for name, (_, _, after) in inner.items()}
    items = _listed(at(document, next(iter(inner.values()))[0]))
    return [shared | found for item in items for found in each(item, rest)]


def _listed(value: object) -> list[Any]:
    """In XML, a list of one cannot be told from its item."""
    return value if type(value) is list else [] if value is None else [value]


@lru_cache(1024)
def _steps(path: str) -> list[str | int]:
    return [key or int(index) for key, index in re.findall(r"([^.\[\]]+)|\[(\d+)\]", path)]
