"""Read a DataFrame by the same rules as a file."""

import io
from pathlib import PurePath
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from mfdstream.inputs.files.sources import Source


def source_of(frame: pd.DataFrame, name: str) -> Source:
    """It is written as Parquet, in memory. An index that has a name is a column too."""
    if not {None, *frame.columns}.issuperset(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_array(frame.iloc[:, place]) for place in range(frame.shape[1])]
    table, written = pa.table(columns, names=list(map(str, frame.columns))), io.BytesIO()
    pyarrow.parquet.write_table(table, written, compression="none")
    content = written.getvalue()
    return Source(PurePath(f"the DataFrame of {name}"), lambda: io.BytesIO(content))


def _array(column: "pd.Series[Any]") -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Its values are of several types.
        return pa.array(column.map(str).where(column.notna(), None), pa.string(), from_pandas=True)
