"""Range reads of a BrainVision data file."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import Samples, decode_text
from eegkit_formats._binary import Binary
from eegkit_formats._fields import bad_field, count, whole
from eegkit_formats._files import DataFile

Read: TypeAlias = Callable[[int, int, list[int]], Samples]

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_LARGEST_TEXT = 1 << 27


def open_samples(
    data: DataFile, settings: Mapping[str, str], gains: NDArray[np.float32], warnings: list[str]
) -> tuple[int, Read]:
    """The number of samples, and their range read."""
    multiplexed = _choice(settings, "DataOrientation", "MULTIPLEXED", "VECTORIZED") == "MULTIPLEXED"
    _choice(settings, "DataType", "TIMEDOMAIN")
    stated = _count(settings, "DataPoints")
    if _choice(settings, "DataFormat", "BINARY", "ASCII") == "ASCII":
        table = _load_text(data, settings, len(gains), multiplexed)
        n_samples, spare = table.shape[1], 0

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            return table[rows, start:stop] * gains[rows, None]
    else:
        for key in ("ChannelOffset", "SegmentHeaderSize"):
            _choice(settings, key, "0")
        if not settings.get("binaryformat"):  # A wrong guess would read as noise.
            raise bad_field("BinaryFormat", "", " or ".join(_TYPES))
        kind = _TYPES[_choice(settings, "BinaryFormat", *_TYPES)]
        # The format lets only integers be big-endian.
        big = _choice(settings, "UseBigEndianOrder", "NO", "YES") == "YES" and kind != "f4"
        dtype = np.dtype((">" if big else "<") + kind)
        offset = _count(settings, "DataOffset")
        size = max(0, data.size - offset - _count(settings, "TrailerSize"))
        n_samples, spare = divmod(size, len(gains) * dtype.itemsize)
        binary = Binary(data, offset, dtype, n_samples, gains)
        read = binary.multiplexed if multiplexed else binary.vectorized
    if not n_samples:
        raise EegkitError(f"{data.path.name} holds no samples. Copy or export it again.")
    if spare or stated not in (0, n_samples):
        found = f"{data.path.name} holds {count(n_samples, 'sample')} of {count(len(gains), 'channel')}"
        found += f" and {count(spare, 'byte')} more" if spare else ""
        found += f", but the header says {stated}" if stated not in (0, n_samples) else ""
        if not multiplexed:
            raise EegkitError(f"{found}, so it is unknown where each channel starts. Copy or export it again.")
        warnings.append(f"{found}. It may be cut off; every whole sample is read.")
    return n_samples, read


def _load_text(data: DataFile, settings: Mapping[str, str], n_channels: int, multiplexed: bool) -> NDArray[np.float32]:
    """Text has no positions to read from, so it is loaded whole."""
    if data.size > _LARGEST_TEXT:
        raise EegkitError(f"{data.path.name} is text of over {_LARGEST_TEXT >> 20} MB. Export it as binary data.")
    first, skipped = _count(settings, "SkipLines"), _count(settings, "SkipColumns")
    symbol = settings.get("decimalsymbol") or "."
    lines = []
    for index, line in enumerate(decode_text(data.path.read_bytes()).split("\n")[first:], first + 1):
        if not line.strip():
            continue
        try:
            with np.errstate(over="ignore"):
                lines.append(np.array(line.replace(symbol, ".").split()[skipped:], np.float32))
        except ValueError:
            raise EegkitError(
                f"line {index} of {data.path.name} holds something other than numbers. "
                "Check SkipLines, SkipColumns and DecimalSymbol in the header."
            ) from None
        if len(lines[-1]) != (due := n_channels if multiplexed else len(lines[0])):
            raise EegkitError(
                f"line {index} of {data.path.name} holds {count(len(lines[-1]), 'number')}, not {due}. Export it again."
            )
    if not multiplexed and len(lines) != n_channels:
        raise EegkitError(f"{data.path.name} holds {len(lines)} of {n_channels} channels. Export it again.")
    return np.array(lines).reshape(-1, n_channels).T if multiplexed else np.array(lines)


def _choice(settings: Mapping[str, str], key: str, *valid: str) -> str:
    """One of `valid`; the format's default comes first."""
    value = settings.get(key.casefold()) or valid[0]
    if value.upper() not in valid:
        raise bad_field(key, value, " or ".join(valid))
    return value.upper()


def _count(settings: Mapping[str, str], key: str) -> int:
    return whole(settings.get(key.casefold()) or "0", key)
