"""`bad-channels`: marks channels that hold no EEG, and says why.

From up to 128 windows of 1 s it takes each channel's median RMS in three bands (EEG, above it, and line noise), and its
mean correlation with every other channel. A channel is judged by their ratios to the median channel of its type. The
rules are eegkit's own, and their limits are rules of thumb, fitted to no data. They were checked on simulated faults,
two adults of PhysioNet eegmat, one newborn and 88 depth contacts of MNE's sample.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import FLAT_MICROVOLTS, bridge_missing, even_sample, overlaps
from eegkit.dsp.electrodes import is_by_the_eyes
from eegkit.dsp.spectra import tapered_transform
from eegkit.plugin import (
    BadStretches,
    Context,
    Names,
    Samples,
    Step,
    abridge,
    scalp_positions,
    select_channels,
)
from eegkit_filters.filtering import rows_to_judge, window_starts

_FEWEST_PEERS = 4
# Shares of the time for which a channel is flat: it is marked, or reported as doubtful.
_MOSTLY, _AT_TIMES = 0.5, 0.1
# Multiples of the peers' median amplitude; `_reason` gives each its use.
_DEAD, _FAINT, _LOUD, _LARGE, _HUGE, _ABSURD = 0.01, 0.1, 3.0, 10.0, 100.0, 1000.0
# Correlations: of a channel that is clearly not alone, and the least at which peers can be said to agree.
_ACCOMPANIED, _AGREEING = 0.8, 0.5
# Contacts share less than scalp electrodes, which the skull blurs together.
_OFF_SCALP = 0.5
_LOCAL, _HISS = "large and local", "somewhat noisy"
# Fewer scalp electrodes lie so far apart that a good one can be unlike all others.
_DENSE = 10

# Short windows, so that most hold no blink, spike or burst; read a few at a time, as filters need their margins.
_WINDOW_SECONDS = 1.0
_WINDOWS_A_READ = 4
_FEWEST_SAMPLES = 16
_CACHED_VALUES = 1 << 16
_COMMON_FROM = 21
_EEG_BAND_HZ, _HIGHEST_HZ = (1.5, 30.0), 250.0
_MAINS_HZ, _MAINS_REACH_HZ = (50.0, 60.0), 2.5


class BadChannels(Step):
    """Mark channels that are flat, noisy or unlike all others for most of the recording. No sample changes.

    Blinks, spikes and bursts do not make a channel bad. Later steps exclude bad channels from their estimates.
    """

    name: ClassVar[str] = "bad-channels"
    # No rehearsal: the steps after it would be tried without its marks.

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to check; by default eeg, seeg, ecog."
    )
    exclude: Names | None = Field(default=None, description="Names or types of the channels that are never marked.")
    mark: Names | None = Field(default=None, description="Names of the channels that are always marked.")
    noise: float = Field(
        default=5.0,
        gt=1,
        description="A channel is noisy if its amplitude above 30 Hz exceeds the usual one by this factor, unless "
        "its EEG band is large too.",
    )
    correlation: float = Field(
        default=0.4,
        ge=0,
        lt=1,
        description="A channel is uncorrelated if its highest correlation with another channel is below this value. "
        "Half of the value applies to channels without a scalp position.",
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        channels = recording.channels
        rows = rows_to_judge(recording, self.channels)
        spared, given = (set(select_channels(channels, names or [])) for names in (self.exclude, self.mark))
        if both := spared & given:
            raise EegkitError(
                f"'{channels[min(both)].name}' is in `exclude` and in `mark`. Remove it from one of them."
            )
        reviewed = {
            row for row, channel in enumerate(channels) if channel.name.casefold() in context.review.good_channels
        }
        spared, given = spared | reviewed, given - reviewed
        rows = [row for row in rows if row not in given]
        found: dict[int, str] = {}
        doubts: dict[int, str] = {}
        if rows:
            self._judge(recording, rows, _measure_quality(recording, rows, context), found, doubts)
        found, doubts = ({row: why for row, why in sorted(d.items()) if row not in spared} for d in (found, doubts))
        for verdicts, message in (
            (found, "marked as bad: {}. To keep one, name it in `exclude`."),
            (doubts, "doubtful, but not marked: {}. Look at each, and name it in `mark` or in `exclude`."),
        ):
            if verdicts:
                listed = (f"{channels[row].name} ({why.partition(':')[0]})" for row, why in verdicts.items())
                context.warn(message.format(abridge(listed)))
        found |= dict.fromkeys(sorted(given), "given in `mark`")
        context.note(
            judged=len(rows),
            marked=len(found),
            bad=[{"channel": channels[row].name, "reason": why} for row, why in found.items()],
            doubtful=[{"channel": channels[row].name, "reason": why} for row, why in doubts.items()],
            marked_before=[channel.name for channel in channels if channel.bad],
        )
        return recording.replace(channels=[replace(c, bad=c.bad or row in found) for row, c in enumerate(channels)])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        bad = ", ".join(row["channel"] for row in findings["bad"])
        found = f"marked as bad: {bad}" if bad else "none was marked"
        return f"Flat, noisy and uncorrelated channels were searched for by eegkit's own rules ({found})."

    def _judge(
        self, recording: Recording, rows: list[int], quality: "_Quality", found: dict[int, str], doubts: dict[int, str]
    ) -> None:
        for row, share in zip(rows, quality.flat_share, strict=True):
            if share >= _AT_TIMES:
                (found if share >= _MOSTLY else doubts)[row] = f"flat: constant or missing {share:.0%} of the time"
        scalp = scalp_positions(recording.channels)
        for row, share in zip(rows, quality.loud_share, strict=True):
            if share >= _AT_TIMES and row in scalp:
                doubts.setdefault(row, f"noisy at times, which `bad-segments` can mark: {share:.0%} of the time")
        for kind in {recording.channels[row].type for row in rows}:
            peers = [i for i, row in enumerate(rows) if recording.channels[row].type == kind and row not in found]
            if len(peers) < _FEWEST_PEERS:
                continue
            correlations = np.abs(quality.correlations[np.ix_(peers, peers)])
            np.fill_diagonal(correlations, 0)
            bands = quality.eeg[peers], quality.fast[peers], quality.mains[peers]
            usual = np.maximum(np.median(bands, axis=1), 1e-300)
            # Two channels that share an artifact must not vouch for each other.
            best = (correlations * (bands[0] <= _LARGE * usual[0])).max(1)
            private = np.maximum(np.median(quality.private[peers], axis=0), 1e-300)
            # Where channels hardly agree anyway, as in a bipolar montage, being alone is no fault.
            limit = min(self.correlation, float(np.median(best)) / 2) * (np.median(best) >= _AGREEING)
            for peer, own, closest in zip(peers, np.transpose(bands), best, strict=True):
                row = rows[peer]
                place = "scalp" if row in scalp else "beside" if scalp and kind == "eeg" else "unknown"
                reason = self._reason(own, usual, closest, limit, place)
                if not reason and own[1] > 0.9 * usual[1] and 2 * private[0] < usual[0]:
                    reason = self._hidden_noise(quality.private[peer], private)
                if reason:
                    is_sparse = reason.startswith("uncorrelated") and place == "scalp" and len(scalp) < _DENSE
                    (doubts if is_sparse or reason.startswith((_LOCAL, _HISS)) else found)[row] = reason
        for row in found:
            doubts.pop(row, None)

    def _hidden_noise(self, own: Samples, usual: Samples) -> str | None:
        """A large signal that all channels share, as from the reference, hides one channel's noise until it goes."""
        eeg, fast = own / usual
        if fast > max(self.noise / 2, 3 * eeg) and own[1] > own[0]:
            verdict = "noisy" if fast > self.noise else _HISS
            return f"{verdict}: {fast:.0f} times the usual amplitude above 30 Hz, excluding the common signal"
        return None

    def _reason(self, own: Samples, usual: Samples, best: float, limit: float, place: str) -> str | None:
        """`own` and `usual` are the amplitudes of the EEG band, the band above it, and mains.

        A channel of unknown place may lie in an epileptic focus, whose activity is large, sharp and local.
        """
        eeg, fast, mains = own / usual
        size = f"{float(f'{eeg:.2g}'):g} times the usual amplitude"
        company = f"at best {best:.2f} with another channel"
        on_scalp = place == "scalp"
        alone = best < limit * (1 if on_scalp else _OFF_SCALP)
        if eeg < _DEAD or (eeg < _FAINT and best < _AGREEING):
            return f"flat: {size}"
        if fast > max(self.noise, 2 * eeg) and own[1] > own[0] / (2 if on_scalp else 1):
            return f"noisy: {fast:.0f} times the usual amplitude above 30 Hz"
        if mains > 2 * max(self.noise, eeg) and own[2] > _LOUD * own[0]:
            return f"noisy: {mains:.0f} times the usual line noise"
        if eeg > (_ABSURD if place == "unknown" else _HUGE) or (on_scalp and eeg > _LARGE and best < _ACCOMPANIED):
            return f"noisy: {size}"
        if alone and (on_scalp or eeg <= _LOUD):
            return f"uncorrelated: {company}"
        if alone or eeg > _HUGE or (eeg > _LARGE and best < _AGREEING):
            return f"{_LOCAL}: {size}, and {company}"
        return None


@dataclass(frozen=True)
class _Quality:
    """The amplitudes are medians over the windows in which a channel is alive, of the RMS in a band."""

    flat_share: Samples
    """Of the windows in which any channel is alive: those in which this one is constant or mostly missing."""
    loud_share: Samples
    """Those in which it is far larger than both the median channel and its own median."""
    eeg: Samples
    fast: Samples
    mains: Samples
    private: Samples
    """(channels, 2): `eeg` and `fast` without the median over channels."""
    correlations: Samples
    """Between channels in the EEG band: the mean over windows, so that a large event counts no more than a calm."""


def _measure_quality(recording: Recording, rows: list[int], context: Context) -> _Quality:
    length = round(_WINDOW_SECONDS * recording.rate)
    count = min(_WINDOWS_A_READ, max(s.stop - s.start for s in recording.segments) // max(1, length))
    if not count or length < _FEWEST_SAMPLES:
        raise EegkitError(
            f"checking channels needs {_WINDOW_SECONDS:g} s without a gap, at a sampling rate of {_FEWEST_SAMPLES} Hz "
            "or more. Apply this step before cropping or resampling, or leave it out."
        )
    frequencies, taper = np.fft.rfftfreq(length, 1 / recording.rate), np.hanning(length)
    mains = np.any([abs((frequencies + hz / 2) % hz - hz / 2) <= _MAINS_REACH_HZ for hz in _MAINS_HZ], axis=0)
    slow = (frequencies >= _EEG_BAND_HZ[0]) & (frequencies <= _EEG_BAND_HZ[1])
    fast = (frequencies > _EEG_BAND_HZ[1]) & (frequencies <= _HIGHEST_HZ)
    bands = np.array([slow, fast & ~mains, fast & mains]).T * 2 * length / (taper @ taper)
    used = int(np.flatnonzero(slow | fast).max()) + 1
    bands, slow = np.repeat(bands[:used], 2, axis=0), np.repeat(slow[:used], 2)

    def transform(samples: Samples) -> tuple[np.ndarray, Samples]:
        """For each window: whether it is alive, and the real and imaginary parts of its spectrum."""
        windows = samples.reshape(len(samples), count, length)
        alive = _fill_gaps(windows)
        windows[~alive] = 0
        # The slow drift of a DC amplifier would leak into the EEG band.
        spectra = tapered_transform(windows, taper, detrend=True).view(np.float64)[..., : 2 * used]
        return alive, spectra

    def measure(start: int) -> tuple[Samples, Samples, Samples]:
        block = recording.get(start, start + count * length, rows)
        height = max(1, _CACHED_VALUES // block.shape[1])
        parts = [transform(block[top : top + height]) for top in range(0, len(rows), height)]
        alive, spectra = (np.concatenate(part) for part in zip(*parts, strict=True))
        common = np.median(spectra[even_sample(np.arange(len(rows)), _COMMON_FROM)], axis=0)
        amplitudes = np.sqrt(np.concatenate([spectra**2 @ bands, (spectra - common) ** 2 @ bands[:, :2]], axis=2))
        shapes = spectra[..., slow]
        shapes = (shapes / np.maximum(np.linalg.norm(shapes, axis=2, keepdims=True), 1e-300)).reshape(len(rows), -1)
        return alive.astype(np.float64), amplitudes, shapes @ shapes.T

    starts, bad = np.array(window_starts(recording, count * length)), BadStretches(recording)
    # Marks on single channels are not skipped: those tell of the very faults that are sought.
    clear = ~overlaps(bad.for_fit([], context).spans([]), starts, starts + count * length)
    starts = starts[clear] if clear.any() else starts
    lives, sizes, products = [], [], np.zeros((len(rows), len(rows)))
    for live, size, product in context.map(
        measure, starts.tolist(), "measuring", bytes_each=40 * len(rows) * count * length
    ):
        lives.append(live)
        sizes.append(size)
        products += product
    alive, amplitudes = np.hstack(lives), np.hstack(sizes)
    # A filter leaves a slow trace in a dropout, so the fast band tells, if the recording has one.
    size = amplitudes[..., int(np.median(amplitudes[..., 1]) > _DEAD * np.median(amplitudes[..., 0]))]
    alive *= size >= _DEAD * np.minimum(np.median(size, axis=0), np.quantile(size, 0.9, axis=1, keepdims=True))
    medians = [
        np.median(a[on > 0], axis=0) if on.any() else np.zeros(5) for a, on in zip(amplitudes, alive, strict=True)
    ]
    eeg, above, hum, *private = np.transpose(medians)
    flat_share = 1 - alive.sum(1) / max(1, np.count_nonzero(alive.any(0)))
    slow_size = amplitudes[..., 0]
    loud = (slow_size > _LARGE * np.median(slow_size, axis=0)) & (slow_size > _LARGE / 2 * eeg[:, None])
    places = scalp_positions(recording.channels)
    by_the_eyes = np.array([[row in places and is_by_the_eyes("", places[row])] for row in rows])
    loud &= ~(by_the_eyes & ((slow_size > _LOUD * np.median(slow_size, axis=0)).sum(axis=0) > 1))  # Blinks.
    return _Quality(
        flat_share, loud.mean(axis=1), eeg, above, hum, np.transpose(private), products / np.maximum(1, alive @ alive.T)
    )


def _fill_gaps(windows: Samples) -> np.ndarray:
    """Draws straight lines across missing samples, and tells which windows hold a signal."""
    known = np.isfinite(windows)
    for row, index in np.argwhere(~known.all(2)):
        windows[row, index] = bridge_missing(windows[row, index]) if known[row, index].mean() > 0.5 else 0
    alive: np.ndarray = windows.max(2) > windows.min(2).astype(np.float64) + FLAT_MICROVOLTS
    return alive
