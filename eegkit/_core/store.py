"""The Parquet store: a column a channel, row groups by time, metadata in the footer. See docs/store.md."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from eegkit._core.components import Exporter, Reader
from eegkit._core.context import Context
from eegkit._core.errors import EegkitError
from eegkit._core.metadata import describe, restore
from eegkit._core.recording import Recording, Samples

MAGIC = b"PAR1"
_KEY = b"eegkit"


class ParquetExporter(Exporter):
    """eegkit's store: plain Parquet that keeps events, positions, pauses and history."""

    name = "parquet"
    suffixes = (".parquet",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        kind = pa.from_numpy_dtype(recording.dtype)
        schema = pa.schema([pa.field(channel.name, kind, nullable=False) for channel in recording.channels])
        with pq.ParquetWriter(
            path,
            schema,
            compression="lz4",
            use_byte_stream_split=True,
            use_dictionary=False,
            write_statistics=False,
            write_page_checksum=True,
            store_schema=False,
        ) as writer:
            for _, samples in context.blocks(recording, "writing"):
                # From buffers, since pyarrow.array() imports pandas.
                columns = [pa.Array.from_buffers(kind, len(row), [None, pa.py_buffer(row)]) for row in samples]
                writer.write_table(pa.Table.from_arrays(columns, schema=schema))
            writer.add_key_value_metadata({_KEY: json.dumps(describe(recording), allow_nan=False)})


class ParquetReader(Reader):
    """eegkit's store."""

    name = "parquet"
    suffixes = (".parquet",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(MAGIC)

    def read(self, path: Path) -> Recording:
        import pyarrow as pa
        import pyarrow.parquet as pq

        # Kept open, so that the recording stays the same even if the file is replaced.
        source = pa.OSFile(str(path))
        with _damage_explained():
            footer = pq.read_metadata(source)
        if _KEY not in (footer.metadata or {}):
            raise EegkitError(
                "this Parquet file has no eegkit metadata, so its rate is unknown. "
                "Load its columns with pandas or pyarrow and pass them to eegkit.from_array."
            )
        bounds = np.cumsum([0, *(footer.row_group(group).num_rows for group in range(footer.num_row_groups))])

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            out: Samples = np.empty((len(rows), stop - start), recording.dtype)
            wanted = [names[row] for row in rows]
            with _damage_explained():
                file = pq.ParquetFile(source, metadata=footer, page_checksum_verification=True, pre_buffer=False)
                for group in range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop)):
                    table = file.read_row_group(group, wanted, use_threads=False)
                    low, high = max(start, bounds[group]), min(stop, bounds[group + 1])
                    for line, name in zip(out, wanted, strict=True):
                        (column,) = table[name].chunks
                        values = np.frombuffer(column.buffers()[1], out.dtype, len(column))
                        line[low - start : high - start] = values[low - bounds[group] : high - bounds[group]]
            return out

        with _damage_explained():
            recording = restore(json.loads(footer.metadata[_KEY]), read)
        names = [channel.name for channel in recording.channels]
        kind = pa.from_numpy_dtype(recording.dtype)
        columns = [(column.name, column.type, column.nullable) for column in footer.schema.to_arrow_schema()]
        if columns != [(name, kind, False) for name in names] or bounds[-1] != recording.n_samples:
            raise EegkitError(
                "its columns or rows no longer match its eegkit metadata: another program changed it. "
                "Use the original, or pass the columns to eegkit.from_array."
            )
        return recording


@contextmanager
def _damage_explained() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise EegkitError(f"the Parquet file is damaged or cut off ({error}). Copy or write it again.") from error
