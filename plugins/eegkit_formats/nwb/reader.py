"""An ElectricalSeries as the recording. pynwb reads what describes it; the samples are read in place."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.plugin import Samples
from eegkit_formats._clock import Clock, check_stamps
from eegkit_formats._fields import check_gain, check_rate, left_out
from eegkit_formats._files import SIGNATURE, Binary, DataFile, open_hdf5
from eegkit_formats._library import as_damage, import_library, quietly
from eegkit_formats._options import check_channel_count, unit_gains
from eegkit_formats.bids import SidecarReader
from eegkit_formats.nwb.checks import open_checked
from eegkit_formats.nwb.tables import NO_DATE, read_channels, read_marks

# A tile stays in the processor's cache while it is transposed.
_TILE_VALUES = 1 << 16
_READ_VALUES = 1 << 20
# So many time stamps are read at a time, and one in so many is kept to place events.
_STAMPS_PER_READ, _STAMPS_PER_KNOT = 1 << 17, 1 << 10


class NwbReader(SidecarReader):
    """An ElectricalSeries of an NWB 2 file. Needs the extra `formats`."""

    name = "nwb"
    suffixes = (".nwb",)

    series: str | None = Field(None, description="Its name or path; by default the only one, or the only acquired one.")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        if not head.startswith(SIGNATURE):
            return False
        try:
            with open_hdf5(DataFile(path)) as file:
                return "nwb_version" in file.attrs
        except EegkitError:
            return False

    def open(self, path: Path) -> Recording:
        pynwb = import_library("pynwb")
        data = DataFile(path)
        with as_damage("pynwb"), quietly(), open_checked(data) as file, pynwb.NWBHDF5IO(file=file, mode="r") as io:
            return self._recording(pynwb, io, data)

    def _recording(self, pynwb: Any, io: Any, data: DataFile) -> Recording:
        content, warnings = io.read(), list[str]()
        series = self._choose(pynwb.ecephys, io, content, warnings)
        samples = series.data
        if samples.ndim > 2 or samples.dtype.kind not in "fiu" or not samples.size:
            raise EegkitError(
                f"'{series.name}' holds no matrix of numbers, (samples, channels). Choose another series."
            )
        n_samples, n_channels = (*samples.shape, 1)[:2]
        check_channel_count(n_channels)
        channels, units = read_channels(series, n_channels, warnings)
        factors = [1] * n_channels if series.channel_conversion is None else series.channel_conversion[:]
        scales = unit_gains(units)
        gains = [
            check_gain(_decimal(series.conversion) * _decimal(factor) * scale, channel.name)
            for factor, scale, channel in zip(factors, scales, channels, strict=True)
        ]
        dtype = np.float64 if samples.dtype.itemsize == 8 else np.float32
        if series.timestamps is None:
            check_rate(rate := _decimal(series.rate))
            ends = np.unique([0, n_samples - 1])
            clock = Clock([0], ends, float(series.starting_time) + ends / rate, rate, 0)
        else:
            clock, rate = _fit_clock(series.timestamps, n_samples)
        began = content.timestamps_reference_time
        return Recording(
            rate=rate,
            n_samples=n_samples,
            channels=channels,
            read=_reading(data, samples, np.array(gains, dtype), (_decimal(series.offset) * scales).astype(dtype)),
            dtype=dtype,
            events=clock.place(read_marks(pynwb, content), warnings),
            segments=clock.segments,
            start_time=None if began == NO_DATE else began,
            warnings=warnings,
            files=[data.path],
        )

    def _choose(self, ecephys: Any, io: Any, content: Any, warnings: list[str]) -> Any:
        by_path = {
            io.manager.get_builder(item).path.removeprefix("root/"): item
            for item in content.objects.values()
            if isinstance(item, ecephys.ElectricalSeries) and not isinstance(item, ecephys.SpikeEventSeries)
        }
        if not (paths := sorted(by_path)):
            raise EegkitError("it holds no ElectricalSeries, so no continuous voltages. Choose another file.")
        if self.series is None:
            found = [path for path in paths if path.startswith("acquisition/")] or paths
        else:
            found = [path for path in paths if f"/{path}".endswith(f"/{self.series.strip('/')}")]
        if len(found) != 1:
            cause = "it holds several series" if found else f"it holds no series '{self.series}'"
            raise EegkitError(f"{cause}. Choose one with --option series=NAME (series=): {', '.join(paths)}.")
        if self.series is None and len(paths) > 1:
            others = [path for path in paths if path != found[0]]
            warnings += left_out(others, "that the option `series` can choose", "other recording")
        return by_path[found[0]]


def _decimal(value: Any) -> float:
    """As text, so that the float32 nearest to 0.195 means 0.195."""
    return float(str(np.float32(value) if float(np.float32(value)) == value else value))


def _fit_clock(stamps: Any, n_samples: int) -> tuple[Clock, float]:
    """A gap is a step that exceeds the usual one by half, and by more than the jitter."""
    if len(stamps) != n_samples or n_samples < 2:
        raise EegkitError(
            f"it has {len(stamps)} time stamps for {n_samples} samples, so no sampling rate. Export it again."
        )
    knots: dict[int, float] = {}
    starts, tolerance, period = [0], 0.0, 0.0
    for at in range(0, n_samples - 1, _STAMPS_PER_READ):
        check_stamps(times := np.asarray(stamps[at : at + _STAMPS_PER_READ + 1], np.float64))
        steps = np.diff(times)
        if not at:
            period = float(np.quantile(steps, 0.5, method="lower"))
            tolerance = max(period / 2, 5 * float(np.quantile(np.abs(steps - period), 0.9, method="lower")))
        # Late stamps in float32 are coarser than the period.
        allowed = max(tolerance, 2 * float(np.spacing(np.abs(times).max().astype(stamps.dtype))))
        if period <= 0 or (steps < -allowed).any():
            raise EegkitError("its time stamps do not rise. Correct them, or export it with a sampling rate.")
        gaps = np.flatnonzero(steps > period + allowed) + 1
        starts += (at + gaps).tolist()
        kept = np.concatenate([np.arange(0, len(times), _STAMPS_PER_KNOT), gaps - 1, gaps, [len(steps)]])
        knots.update(zip((at + kept).tolist(), times[kept].tolist(), strict=True))
    seconds = sum(knots[stop - 1] - knots[start] for start, stop in zip(starts, [*starts[1:], n_samples], strict=True))
    count = n_samples - len(starts)
    # The roundest rate that stays within a hundredth of a sample.
    rounded = (float(f"{count / seconds:.{digits}g}") for digits in range(3, 18))
    rate = next(rate for rate in rounded if abs(rate * seconds - count) < 0.01)
    return Clock(starts, sorted(knots), [knots[sample] for sample in sorted(knots)], rate, 0), rate


def _reading(
    data: DataFile, dataset: Any, gains: NDArray[Any], offsets: NDArray[Any]
) -> Callable[[int, int, list[int]], Samples]:
    where, place, chunk = dataset.name, dataset.id.get_offset(), (dataset.chunks or [1])[0]
    is_plain = place is not None and gains.dtype == np.float32 and not dataset.file.userblock_size
    plain = Binary(data, place, dataset.dtype, len(dataset), gains) if is_plain else None

    def through_hdf5(start: int, stop: int, rows: list[int]) -> Samples:
        out = np.empty((len(rows), stop - start), gains.dtype)
        low, width = min(rows), max(rows) + 1 - min(rows)
        columns = slice(None) if rows == list(range(low, low + width)) else np.subtract(rows, low)
        # Whole chunks, so that none is unpacked twice.
        step, tile = chunk * max(1, _READ_VALUES // (chunk * width)), max(64, _TILE_VALUES // width)
        with open_hdf5(data) as file, np.errstate(over="ignore", invalid="ignore"):
            stored = file[where]
            for edge in range(start - start % step, stop, step):
                span = slice(max(start, edge), min(stop, edge + step))
                part = stored[span, low : low + width] if stored.ndim == 2 else stored[span][:, None]
                target = out[:, span.start - start : span.stop - start]
                for at in range(0, len(part), tile):
                    target[:, at : at + tile] = part[at : at + tile, columns].T
                if (gains != 1).any():
                    target *= gains[rows, None]
        return out

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        out = plain.multiplexed(start, stop, rows) if plain else through_hdf5(start, stop, rows)
        if offsets.any():
            out += offsets[rows, None]
        return out

    return read
