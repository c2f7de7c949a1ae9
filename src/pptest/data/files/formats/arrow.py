"""Parquet and Feather."""

import pandas as pd
import pyarrow as pa

from pptest import limits
from pptest.data.files.formats.typed import Typed


def read_parquet(data: bytes, name: str, part: object) -> Typed:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    metadata = file.metadata
    limits.require_design(metadata.num_rows, metadata.num_columns, name)
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    limits.require_file_size(size, f"{name}, once expanded,")
    return _typed(file.read(), name)


def read_feather(data: bytes, name: str, part: object) -> Typed:
    from pyarrow import feather

    table = feather.read_table(pa.BufferReader(data))
    limits.require_design(table.num_rows, table.num_columns, name)
    return _typed(table, name)


def _typed(table: pa.Table, name: str) -> Typed:
    table.validate(full=True)
    try:
        return Typed(_frame(table))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        frame = _frame(table.replace_schema_metadata())
    return Typed(frame, [f"The pandas metadata of {name} are incomplete, so any stored index is read as a column."])


def _frame(table: pa.Table) -> pd.DataFrame:
    # Python's own dates end with the year 9999.
    return table.to_pandas(date_as_object=False)
