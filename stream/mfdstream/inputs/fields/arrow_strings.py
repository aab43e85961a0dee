"""Strings that stay in Arrow's memory until one is asked for, since most are only hashed."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import pyarrow as pa

# Few enough for their objects to stay in the processor's cache.
_AT_ONCE = 2000


class ArrowStrings(Sequence[str]):
    def __init__(self, array: pa.Array) -> None:
        self.array = array.cast(pa.string())

    @cached_property
    def _list(self) -> list[str]:
        return list(self.array.to_pylist())

    def __getitem__(self, place: Any) -> Any:
        return self._list[place]

    def __iter__(self) -> Iterator[str]:
        return iter(self._list)

    def __len__(self) -> int:
        return len(self.array)


def is_text(array: pa.Array) -> bool:
    return not array.null_count and array.type in (pa.string(), pa.large_string())


def in_arrow(texts: Sequence[str]) -> pa.Array:
    return texts.array if isinstance(texts, ArrowStrings) else pa.array(texts, pa.string())


def encoded(texts: Sequence[str]) -> Iterable[bytes]:
    """Each in UTF-8."""
    if not isinstance(texts, ArrowStrings):
        return map(str.encode, texts)
    binary = texts.array.cast(pa.binary())
    parts = (binary[at : at + _AT_ONCE] for at in range(0, len(binary), _AT_ONCE))
    return chain.from_iterable(part.to_numpy(zero_copy_only=False).tolist() for part in parts)
