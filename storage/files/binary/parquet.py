"""Parquet files, as pyarrow reads them."""

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.binary.frames import sheet_from_frame
from storage.files.sheet import Notes, Sheet


def read_parquet(data: bytes, notes: Notes) -> Sheet:
    try:
        import pyarrow as arrow
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet files need pyarrow: pip install 'bumptest[parquet]'") from None
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        # A list in a cell counts as its values.
        counts = (
            [group.column(c).num_values for c in range(group.num_columns)] for group in groups
        )
        limits.check_shape(
            sum(max(lengths, default=0) for lengths in counts), file.metadata.num_columns
        )
        limits.check_bytes(sum(group.total_byte_size for group in groups), unpacked=True)
        # A text that many rows share is kept once.
        texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
        table = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=texts).read()
        while any(arrow.types.is_struct(field.type) for field in table.schema):
            table = table.flatten()
        frame = table.to_pandas(date_as_object=False)
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, LookupError, TypeError):
        raise InputError("the Parquet file is damaged or cut short; export it again") from None
    return sheet_from_frame(frame, notes)
