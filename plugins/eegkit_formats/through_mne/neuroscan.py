"""Neuroscan's .cnt: the checks and arguments that MNE's reader needs."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from eegkit import EegkitError
from eegkit_formats._files import read_head
from eegkit_formats.through_mne.calls import cut_off

_SETUP_BYTES, _CHANNEL_BYTES = 900, 75
# Neuroscan's numbers of channels and of samples, and where its event table starts.
_SETUP = struct.Struct("<370xH492xi18xI")
# Beyond this size that position overflows, and MNE goes by the number of samples.
_LARGE = 2e9
_TRIED_FRAMES = 2000


def open_neuroscan(mne: Any, path: Path) -> Any:
    head = read_head(path, _SETUP_BYTES)
    n_channels, n_samples, end = _SETUP.unpack_from(head.ljust(_SETUP_BYTES, b"\0"))
    start, size = _SETUP_BYTES + _CHANNEL_BYTES * n_channels, path.stat().st_size
    if head.startswith(b"Version") and size < max(start, end):
        raise cut_off("Neuroscan", max(start, end), size)
    end = end if size < _LARGE else size
    if not (n_channels and start < end <= size):
        raise EegkitError(
            "it is neither a Neuroscan nor an ANT Neuro recording, or its header is damaged. "
            "Check its format, or copy it again."
        )
    # The header does not give the samples' width, and its number of samples is often wrong.
    stated = [width for width in (2, 4) if width * n_channels * n_samples == end - start]
    width = stated[0] if stated else _sample_bytes(path, start, n_channels, end - start)
    raw = mne.io.read_raw_cnt(path, data_format=f"int{8 * width}", recompute_n_samples=size < _LARGE, verbose="warning")
    # MNE's positions are the places of the traces on the screen, put on a sphere of one metre.
    return raw.set_montage(None, verbose="warning")


def _sample_bytes(path: Path, start: int, n_channels: int, n_bytes: int) -> int:
    """Read as 32 bits, 16-bit samples jump by multiples of 65,536, since every other one is taken for a high word."""
    frames = min(_TRIED_FRAMES, n_bytes // (4 * n_channels))
    middle = start + (n_bytes // (4 * n_channels) - frames) // 2 * 4 * n_channels
    values = np.fromfile(path, "<i4", frames * n_channels, offset=middle).reshape(frames, n_channels)
    steps = np.abs(np.diff(values.astype(np.int64), axis=0))
    return 4 if steps.any() and np.median(steps[steps > 0]) < 1 << 15 else 2
