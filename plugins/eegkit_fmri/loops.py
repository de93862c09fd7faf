"""The step `regress-loops`: lagged regression on wire loops in sliding windows (van der Meer et al. 2016).

Loops on the cap see what motion in the field induces, and no brain. So each channel is y = the sum of h_k * loop_k +
EEG, with filters h_k that change slowly. The paper fits the taps by least squares. Here the same fit is made in
overlapping bands of the window's spectrum, in each of which H(f) = a + b (f - centre), since a lag is a slope over
frequency.

Each regressor takes some EEG with it. So they are made orthogonal, and one that explains r times as much as chance
keeps the share 1 - (2 / r)^2: loops that are dead, alike or idle in a band cost next to nothing.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles, Indices, Spectra, as_float32, even_sample
from eegkit.plugin import Context, Names, Step, abridge, counted, select_channels
from eegkit_fmri.bcg.step import ON_THE_HEAD, without_drift
from eegkit_fmri.citations import CITATIONS
from eegkit_fmri.marks import find_movements, merge_to_events
from eegkit_fmri.sliding import SHORTEST_SECONDS, subtract_in_windows

MOVED = "BAD_motion"
# Slower changes of a loop are its amplifier's drift.
_LOWEST_HZ = 0.3
# From one band's centre to the next: at least so many Hz, and this share of the frequency.
_STEP_HZ, _STEP_SHARE = 2.0, 0.25
_TIMES_CHANCE = 2.0
_VALUES_A_REGRESSOR = 4
_JUDGED_CHANNELS, _JUDGED_SECONDS, _JUDGED_HIGHPASS_HZ = 16, 300.0, 0.5


class RegressLoops(Step):
    """Remove what carbon wire loops or a reference layer record: head movement, pulse and the helium pump.

    It subtracts the loops, filtered by lagged regression in sliding windows. Run it after `fastr`, which cleans the
    loops too. Movements that the loops show, but that stay in the EEG, become the events BAD_motion.
    """

    name = "regress-loops"
    methods_citations = CITATIONS

    loops: Names | None = Field(None, description="Names or types of the references. By default the type loop.")
    channels: Names | None = Field(None, description="Names or types to clean. By default EEG and EOG.")
    window: float = Field(
        60, ge=8, le=600, description="Seconds of each fit. Shorter ones follow a shifting cap, and take more EEG."
    )
    optional: bool = Field(False, description="If the recording has no loops, change nothing and give no error.")

    def run(self, recording: Recording, context: Context) -> Recording:
        loops = select_channels(recording.channels, self.loops, default_types=["loop"])
        if self.loops is None:
            loops = [row for row in loops if not recording.channels[row].bad]
        context.note(loops=[recording.channels[row].name for row in loops] or "none")
        if not loops:
            if self.optional:
                return recording
            raise EegkitError(
                "no good channel has the type loop. Name the wire loops with `loops`, or give them that type, as in "
                "--type E65=loop."
            )
        rows = select_channels(recording.channels, self.channels, default_types=ON_THE_HEAD)
        if not (rows := [row for row in rows if row not in loops]):
            raise EegkitError("there is no channel to clean. Name some with `channels`, or correct the channel types.")
        cleaned, energies = subtract_in_windows(
            recording,
            rows,
            lambda transform, hertz: _regress(
                transform(rows), transform(loops), transform(loops, for_fit=False), hertz
            ),
            self.window,
            0.5,
            context,
        )
        if not energies:
            raise EegkitError(
                f"the recording never runs for {SHORTEST_SECONDS:g} s without a gap. "
                "Clean it before it is cut into epochs."
            )
        removed, total = np.sum(energies, axis=0)
        percent = round(100 * float(np.median(removed / (total + 1e-20))), 1)
        marks = merge_to_events(MOVED, [("", _movements(cleaned, rows, loops, context))], 0, [""])
        seconds = round(sum(mark.duration for mark in marks) / recording.rate, 2)
        context.note(removed_percent=percent, uncleaned_s=seconds)
        if percent < 1:
            context.warn(
                f"the loops {abridge([recording.channels[row].name for row in loops])} explain under 1 % of the EEG. "
                "Check that they are the loops, and were connected."
            )
        if marks:
            context.warn(
                f"{seconds:g} s may still hold a head movement that the loops did not remove, the first at "
                f"{marks[0].sample / recording.rate:.1f} s. See the {counted(len(marks), 'event')} {MOVED}."
            )
        return cleaned.replace(events=[*recording.events, *marks])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        if findings["loops"] == "none":
            return ""
        return (
            f"The signals of {counted(len(findings['loops']), 'wire loop')} were regressed out in windows of "
            f"{self.window:g} s (after van der Meer et al., 2016)."
        )


def _regress(eeg: Spectra, loops: Spectra, whole: Spectra, hertz: Doubles) -> tuple[Spectra, Doubles]:
    """The artifact that the `whole` loops give; and, from 1 Hz on, each channel's energy that it holds and in all."""
    centres = [_LOWEST_HZ / 2, 2 * _LOWEST_HZ]
    while centres[-2] < hertz[-1]:
        centres.append(centres[-1] + max(_STEP_HZ, _STEP_SHARE * centres[-1]))
    artifact = np.zeros_like(eeg)
    for (low, centre), high in zip(pairwise(centres), centres[2:], strict=False):
        band = slice(*np.searchsorted(hertz, [low, high]))
        if band.stop - band.start < _VALUES_A_REGRESSOR:
            continue
        share = as_float32(np.interp(hertz[band], [low, centre, high], [0, 1, 0]))
        # The EEG falls with frequency, and its slowest waves would else decide the fit.
        weights = as_float32(np.sqrt(share * hertz[band] / centre))
        slope = as_float32((hertz[band] - centre) / (high - low))
        regressors, applied = (np.vstack([part[:, band], part[:, band] * slope]) for part in (loops, whole))
        powers, axes = np.linalg.eigh((weighted := (regressors * weights).astype(complex)) @ weighted.conj().T)
        kept = np.flatnonzero(powers > 1e-10 * powers[-1])[-(len(share) // _VALUES_A_REGRESSOR) :]
        if not len(kept):
            continue
        white = (axes[:, kept] / np.sqrt(powers[kept])).conj().T.astype(np.complex64)
        regressors = white @ regressors
        target = eeg[:, band] * weights
        gains = target @ (regressors * weights).conj().T
        left = np.sum(abs(target - gains @ (regressors * weights)) ** 2, axis=1, keepdims=True)
        chance = left / max(1, share.sum() - len(kept)) * (abs(regressors * weights) ** 2 @ share) + 1e-20
        ratios = np.mean(abs(gains) ** 2 / chance, axis=0)
        artifact[:, band] += (
            (gains * (1 - np.minimum(1, _TIMES_CHANCE / (ratios + 1e-20)) ** 2)) @ white @ (applied * share)
        )
    first = int(np.searchsorted(hertz, 1))
    return artifact, np.array([np.linalg.norm(part[:, first:], axis=1) ** 2 for part in (artifact, eeg)], float)


def _movements(cleaned: Recording, rows: list[int], loops: list[int], context: Context) -> Indices:
    rate, judged = cleaned.rate, even_sample(np.array(rows), _JUDGED_CHANNELS).tolist()
    loops = even_sample(np.array(loops), _JUDGED_CHANNELS).tolist()

    def work(span: tuple[int, int]) -> Indices:
        lines = [without_drift(cleaned.get(*span, [row])[0], _JUDGED_HIGHPASS_HZ, rate) for row in loops + judged]
        return span[0] + find_movements(np.sum(np.square(lines[: len(loops)]), axis=0), lines[len(loops) :], rate)

    spans = [
        span
        for s in cleaned.segments
        for span in pairwise(
            np.linspace(s.start, s.stop, 2 + int((s.stop - s.start) / rate / _JUDGED_SECONDS), dtype=int).tolist()
        )
    ]
    size = round(12 * _JUDGED_CHANNELS * _JUDGED_SECONDS * rate)
    return np.vstack(list(context.map(work, spans, "looking for movements", bytes_each=size)))
