"""The kinds of value that a model file holds, and the rules that all its sections share."""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, Strict, model_validator
from pydantic_core import core_schema

# The most cameras, and the most segments, that one site may have.
MOST_NAMES = 100_000
_ROWS_AT_ONCE = 10_000

Name = Annotated[str, Field(min_length=1, max_length=200)]
Positive = Annotated[float, Field(ge=1e-12, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Place = Annotated[int, Field(ge=0, strict=True)]
Count = Annotated[int, Field(ge=1, le=10**12, strict=True)]
Seconds = Annotated[int, Field(ge=1, le=3600, strict=True)]


class Section(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Columns(Section):
    """Lists that hold one entry for each name."""

    names: list[Name] = Field(min_length=1, max_length=MOST_NAMES)

    @model_validator(mode="after")
    def _one_for_each_name(self) -> Self:
        if len(set(self.names)) < len(self.names):
            raise ValueError("a name is there twice")
        for field, column in self:
            if column is not None and len(column) != len(self.names):
                raise ValueError(f"{field} must have one entry for each name")
        return self


class Rows:
    """A long table of numbers, in one array. As tuples it would take five times the memory.

    The first `whole` columns hold whole numbers. With no others, the array is of integers.
    """

    def __init__(self, rows: list[tuple[float, ...]], width: int, whole: int) -> None:
        numbers = np.fromiter(chain.from_iterable(rows), float, len(rows) * width)
        # No valid number is this large. Those that are must survive until they are refused.
        numbers = numbers.clip(max=2**53).reshape(-1, width)
        self._array, self._whole = numbers.astype(np.int64) if whole == width else numbers, whole

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._array, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, row: int) -> tuple[Any, ...]:
        return next(self._tuples(self._array[[row]]))

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for first in range(0, len(self), _ROWS_AT_ONCE):
            yield from self._tuples(self._array[first : first + _ROWS_AT_ONCE])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and np.array_equal(self._array, other._array)

    def _tuples(self, rows: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
        whole, others = rows.T[: self._whole].astype(np.int64), rows.T[self._whole :]
        return zip(*whole.tolist(), *others.tolist(), strict=True)


def rows_of(*columns: Any, whole: int, fewest: int = 0) -> GetPydanticSchema:
    """Declare `Rows` that are checked and written as a list of lists of these types."""
    row = Annotated[tuple[*columns], Strict(False)]  # type: ignore[valid-type]
    listed = Annotated[list[row], Field(min_length=fewest)]
    return GetPydanticSchema(
        lambda _, schema_of: core_schema.no_info_after_validator_function(
            lambda rows: Rows(rows, len(columns), whole),
            schema_of(listed),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda rows, info: iter(rows) if info.mode_is_json() else list(rows), info_arg=True
            ),
        )
    )
