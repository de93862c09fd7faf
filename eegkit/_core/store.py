"""The Parquet store: a column a channel, row groups by time, metadata in the footer. See docs/store.md."""

import json
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eegkit._core.channels import Channel
from eegkit._core.components import Exporter, Reader
from eegkit._core.context import Context
from eegkit._core.errors import EegkitError
from eegkit._core.recording import HistoryEntry, Origin, Read, Recording, Samples
from eegkit._core.timeline import Event, Segment

FORMAT_VERSION = 1

MAGIC = b"PAR1"
_KEY = b"eegkit"
# Parquet has checksums for the pages of samples, but none for the footer.
_CHECKSUM_KEY = b"eegkit.crc32"
# Enough for reads that move along the recording with a margin on either side.
_GROUPS_KEPT = 2
# Parquet's own limit. That of pyarrow, 100 MB, is reached by about a million events.
_LARGEST_FOOTER = 2**31 - 1


def describe(recording: Recording) -> dict[str, Any]:
    origin = recording.origin
    return {
        "format_version": FORMAT_VERSION,
        "rate": recording.rate,
        "n_samples": recording.n_samples,
        "dtype": np.dtype(recording.dtype).name,
        "start_time": recording.start_time.isoformat() if recording.start_time else None,
        "channels": [{k: v for k, v in vars(c).items() if k != "type_reason"} for c in recording.channels],
        "segments": [vars(segment) for segment in recording.segments],
        "events": [vars(event) for event in recording.events],
        "origin": origin and {"file": origin.file, "format": origin.format, "options": dict(origin.options)},
        "history": [asdict(entry) for entry in recording.history],
        "warnings": list(recording.warnings),
    } | ({"fingerprint": origin.fingerprint} if origin and origin.fingerprint else {})


def restore(described: dict[str, Any], read: Read) -> Recording:
    if described["format_version"] > FORMAT_VERSION:
        raise EegkitError(
            f"it has format version {described['format_version']}, and this eegkit reads up to {FORMAT_VERSION}. "
            "Upgrade eegkit."
        )
    return Recording(
        read=read,
        rate=described["rate"],
        n_samples=described["n_samples"],
        dtype=np.dtype(described["dtype"]).type,
        start_time=datetime.fromisoformat(described["start_time"]) if described["start_time"] else None,
        channels=[Channel(**channel) for channel in described["channels"]],
        segments=[Segment(**segment) for segment in described["segments"]],
        events=[Event(**event) for event in described["events"]],
        origin=described["origin"] and Origin(**described["origin"], fingerprint=described.get("fingerprint", "")),
        history=[HistoryEntry(**entry) for entry in described["history"]],
        warnings=described["warnings"],
    )


class ParquetExporter(Exporter):
    """eegkit's store: plain Parquet that keeps events, positions, gaps and history."""

    name = "parquet"
    suffixes = (".parquet",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        kind = pa.from_numpy_dtype(recording.dtype)
        schema = pa.schema([pa.field(channel.name, kind, nullable=False) for channel in recording.channels])
        described = json.dumps(describe(recording), allow_nan=False).encode()
        with (
            pa.OSFile(os.fsencode(path), "w") as sink,
            pq.ParquetWriter(
                sink,
                schema,
                compression="lz4",
                use_byte_stream_split=True,
                use_dictionary=False,
                write_statistics=False,
                write_page_checksum=True,
                store_schema=False,
            ) as writer,
        ):
            for _, samples in context.blocks(recording, "writing"):
                # From buffers, since pyarrow.array() imports pandas.
                columns = [pa.Array.from_buffers(kind, len(row), [None, pa.py_buffer(row)]) for row in samples]
                writer.write_table(pa.Table.from_arrays(columns, schema=schema))
            writer.add_key_value_metadata({_KEY: described, _CHECKSUM_KEY: _checksum(described)})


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
        source = pa.OSFile(os.fsencode(path))
        with _damage_explained():
            footer = pq.ParquetFile(source, thrift_string_size_limit=min(source.size() + 1, _LARGEST_FOOTER)).metadata
            notes = footer.metadata or {}
        if _KEY not in notes:
            raise EegkitError(
                "this Parquet file has no eegkit metadata, so its sampling rate is unknown. "
                "Load its columns with pandas or pyarrow and pass them to eegkit.from_array."
            )
        with _damage_explained():
            if notes.get(_CHECKSUM_KEY) not in (None, _checksum(notes[_KEY])):
                raise ValueError("the metadata fails its checksum")
            sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
            schema = footer.schema.to_arrow_schema()
            described = json.loads(notes[_KEY])
            recording = restore(described, _range_read(source, footer, schema.names, sizes, described.get("dtype")))
        kind = pa.from_numpy_dtype(recording.dtype)
        expected = pa.schema([pa.field(channel.name, kind, nullable=False) for channel in recording.channels])
        if not schema.equals(expected) or sum(sizes) != recording.n_samples:
            raise EegkitError(
                "its columns or rows no longer match its eegkit metadata: another program changed it. "
                "Use the original, or pass the columns to eegkit.from_array."
            )
        return recording.replace(on_close=[source.close])


def _range_read(source: Any, footer: Any, names: list[str], sizes: list[int], dtype: str) -> Read:
    import pyarrow.parquet as pq

    bounds = np.cumsum([0, *sizes])
    own = threading.local()

    @lru_cache(_GROUPS_KEPT)
    def decode(group: int, rows: tuple[int, ...]) -> list[Samples]:
        if not hasattr(own, "file"):
            own.file = pq.ParquetFile(source, metadata=footer, page_checksum_verification=True, pre_buffer=False)
        table = own.file.read_row_group(group, [names[row] for row in rows], use_threads=False)
        if table.num_rows != sizes[group]:
            raise ValueError("a row group lacks samples")
        # From buffers, since to_numpy() imports pandas.
        chunks = (table[names[row]].chunks for row in rows)
        return [np.frombuffer(chunk.buffers()[1], dtype, len(chunk)) for (chunk,) in chunks]

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        if source.closed:
            raise EegkitError("the recording was closed. Read the file again.")
        out: Samples = np.empty((len(rows), stop - start), dtype)
        with _damage_explained():
            for group in range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop)):
                low, high = max(start, bounds[group]), min(stop, bounds[group + 1])
                for line, values in zip(out, decode(group, tuple(rows)), strict=True):
                    line[low - start : high - start] = values[low - bounds[group] : high - bounds[group]]
        return out

    return read


def _checksum(described: bytes) -> bytes:
    return b"%08x" % zlib.crc32(described)


@contextmanager
def _damage_explained() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise EegkitError(
            f"the Parquet file is damaged or cut off ({str(error).strip()}). Copy or write it again."
        ) from error
