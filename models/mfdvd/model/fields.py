"""The kinds of value that a model file holds, and the rules that all its sections share."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mfdvd.names import folded

# The most cameras, and the most segments, that one site may have.
MOST_NAMES = 100_000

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

    def fold_names(self, *summed: str) -> None:
        """Names that differ only in width become one, with the first's entries or their sum."""
        if (names := list(map(folded, self.names))) == self.names:
            return
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        for field, column in list(self):
            if column is not None:
                merged = ([column[row] for row in same] for same in rows.values())
                setattr(self, field, [sum(v) if field in summed else v[0] for v in merged])
        self.names = list(rows)
