"""The step `qrs`: which source of heartbeats serves, and what it tells the user.

The ECG's detector is that of Christov (2004) as Niazy et al. (2005) adapted it to the scanner, in `peaks`. The
correction pass, and the detector for the EEG, are eegkit's own.
"""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import Indices
from eegkit.plugin import Context, Step, abridge, counted, select_channels
from eegkit_fmri.citations import CITATIONS
from eegkit_fmri.qrs import _kernels, leads
from eegkit_fmri.qrs.eeg import eeg_rows, pulse_beats
from eegkit_fmri.qrs.leads import Lead, read_leads
from eegkit_fmri.qrs.peaks import Settings
from eegkit_fmri.qrs.rhythm import Beats, filled, inside

_LOWEST_RATE = 80.0
_SHORTEST_SECONDS = 2.0
_MAY_HIDE_AN_ECG = ("eeg", "eog", "emg", "misc")
BEAT = "QRS"
DOUBT = "BAD_qrs"


class Qrs(Step):
    """Find the heartbeats, and add an event QRS at each R peak.

    It uses the best ECG channel, of either polarity, and works from 30 to 220 beats a minute. Where there is no usable
    ECG, it finds the beats from the pulse artifact (ballistocardiogram, BCG) in the EEG. Stretches where beats may be
    missing or false become the events BAD_qrs. Earlier QRS events are replaced, and no sample changes.

    The published detector is: low = 7, threshold = 0.6, recover = false, source = "ecg". The fMRIb plug-in's is the
    same with threshold = 0.45, sink = 0.45, dead_time = 0.55.
    """

    name = "qrs"
    methods_citations = CITATIONS

    channel: str | None = Field(None, description="The ECG channel. By default the best one is chosen.")
    source: Literal["auto", "ecg", "eeg"] = Field(
        "auto",
        description='The signal in which beats are detected. "auto" uses the ECG, and the pulse artifact (BCG) in '
        "the EEG where the ECG fails.",
    )
    low: float | None = Field(
        None,
        ge=1,
        le=25,
        description="The lower edge of the ECG's band-pass, in Hz. By default 7, or 16 if large T waves disturb the "
        "detection.",
    )
    high: float = Field(40, ge=24, le=60, description="The upper edge of the ECG's band-pass, in Hz.")
    teager: float = Field(10, ge=3, le=30, description="The frequency that the Teager energy emphasises, in Hz.")
    threshold: float = Field(
        0.25, gt=0, lt=1, description="The detection threshold, as a fraction of the energy of the last beats."
    )
    sink: float = Field(
        0.6, gt=0, le=1, description="The threshold falls to this fraction of its value 1.2 s after a beat."
    )
    dead_time: float = Field(
        0.2,
        ge=0.15,
        le=2,
        description="The refractory period: the seconds after a beat in which no other beat is accepted.",
    )
    recover: bool = Field(True, description="Lower the threshold at once when the beats become smaller.")
    correct: bool = Field(True, description="Delete false beats, and look again for missed ones.")

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.low and self.high < 1.5 * self.low:
            raise ValueError("the band is too narrow for a QRS complex. Give `high` at least 1.5 times `low`")
        if self.source == "eeg" and self.channel is not None:
            raise ValueError('`channel` names an ECG, which source = "eeg" does not use. Leave one of them out')
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        if recording.rate < _LOWEST_RATE:
            raise EegkitError(
                f"the sampling rate is {recording.rate:g} Hz, and a QRS complex needs {_LOWEST_RATE:g} Hz or more. "
                "Find the beats before resampling."
            )
        if max(segment.stop - segment.start for segment in recording.segments) < _SHORTEST_SECONDS * recording.rate:
            raise EegkitError(
                f"the recording has no stretch of {_SHORTEST_SECONDS:g} s without a gap, so it is too short to "
                "distinguish beats from noise. Find the beats before cutting it."
            )
        tried = self._ecg_rows(recording)
        found = self._leads(recording, tried, context)
        rows = [row for row in eeg_rows(recording) if self.source != "ecg" and all(row != lead.row for lead in found)]
        beats, everywhere = Beats.none(), np.array([[0, recording.n_samples]])
        # A loose ECG lead may pick up the pulse artifact, which the EEG shows better.
        if rows and (not found or (self.channel is None and not leads.is_sharp(found[0]))):
            beats = pulse_beats(recording, rows, beats, everywhere, context)
            found = [] if len(beats) else found
        from_eeg = len(beats)
        context.note(channel=recording.channels[found[0].row].name if found else None)
        if found:
            beats = leads.combined(recording, found, context)
        spans = leads.doubtful_spans(recording, beats)
        if found and rows and len(spans):
            pulses = pulse_beats(recording, rows, beats, spans, context)
            beats, from_eeg = filled(beats, spans, pulses, recording.rate)
            spans = leads.doubtful_spans(recording, beats)
        if not len(beats):
            raise EegkitError(self._refusal(recording, tried, bool(rows)))
        context.note(source="eeg" if not found else "ecg and eeg" if from_eeg else "ecg", beats_from_eeg=from_eeg)
        if found and from_eeg:
            context.warn(f"the ECG fails in places, so {from_eeg} beats there come from the pulse artifact in the EEG.")
        elif from_eeg and self.source == "auto":
            context.warn(
                f"{_no_ecg(recording, tried)}, so the beats come from the pulse artifact in the EEG. Each mark lies "
                "0.21 s before the artifact's centre, which is only roughly the R peak."
            )
        return recording.replace(events=report(recording, beats, spans, context))

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        beats = counted(findings["beats"], "heartbeat was", "heartbeats were")
        if findings["source"] == "eeg":
            return f"{beats} found from the pulse artifact in the EEG, by eegkit's own method."
        own = ", with eegkit's own correction of false and missed beats" * self.correct
        borrowed = f"; {findings['beats_from_eeg']} of them came from the EEG" * bool(findings["beats_from_eeg"])
        return (
            f"{beats} detected in the ECG by an adaptive threshold (Christov, 2004; Niazy et al., 2005){own}{borrowed}."
        )

    def _ecg_rows(self, recording: Recording) -> list[int]:
        if self.channel is not None:
            if rows := select_channels(recording.channels, self.channel):
                return rows
            raise EegkitError(f"no channel has the type '{self.channel}'. Give the ECG's name as `channel`.")
        rows = [] if self.source == "eeg" else select_channels(recording.channels, None, default_types=["ecg"])
        return [row for row in rows if not recording.channels[row].bad] or rows

    def _leads(self, recording: Recording, rows: list[int], context: Context) -> list[Lead]:
        """The usable ECG channels, the best first."""
        if self.source == "eeg":
            return []
        settings = Settings(
            self.low, self.high, self.teager, self.threshold, self.sink, self.dead_time, self.recover, self.correct
        )
        if rows:
            return leads.ranked(recording, read_leads(recording, rows, settings, context))
        if len(recording.channels) == 1:
            return [lead for lead in read_leads(recording, [0], settings, context) if leads.is_sharp(lead)]
        others = [row for row, channel in enumerate(recording.channels) if channel.type in _MAY_HIDE_AN_ECG]
        rows = leads.lookalikes(recording, others, settings, context) if others else []
        found = leads.ranked(recording, read_leads(recording, rows, settings, context)) if rows else []
        if found:
            context.warn(
                f"no channel has the type ecg, so '{recording.channels[found[0].row].name}' was used, which looks like "
                "an ECG. If it is one, give it that type, so that other steps do not treat it as EEG."
            )
        return found

    def _refusal(self, recording: Recording, tried: list[int], has_eeg: bool) -> str:
        reasons = [] if self.source == "eeg" else [_no_ecg(recording, tried)]
        if self.source != "ecg":
            reasons.append("the EEG shows no pulse artifact" if has_eeg else "there is no EEG to find a pulse in")
        remedy = 'Leave out source = "eeg" to use an ECG' if self.source == "eeg" else "Name the ECG with `channel`"
        return (
            f"no heartbeats were found: {', and '.join(reasons)}. {remedy}, and remove any gradient artifact first; "
            "a recording from outside a scanner needs no pulse removal."
        )


def _no_ecg(recording: Recording, tried: list[int]) -> str:
    if not tried:
        return "there is no ECG channel"
    return f"there is no usable ECG in {abridge([recording.channels[row].name for row in tried])} (flat or noise)"


def report(recording: Recording, beats: Beats, spans: Indices, context: Context) -> list[Event]:
    """Note the heart rate and the doubtful spans, and return all the events of the result."""
    rate, samples = recording.rate, beats.samples
    seconds = float(np.diff(spans).sum() / rate)
    heart_rate = _heart_rate(recording, samples, spans)
    context.note(beats=len(beats), **heart_rate, doubtful_stretches=len(spans), doubtful_seconds=round(seconds, 1))
    if len(spans):
        where = ", ".join(f"{start / rate:.1f}-{stop / rate:.1f} s" for start, stop in spans[:3].tolist())
        more = f" and {len(spans) - 3} more stretches" if len(spans) > 3 else ""
        context.warn(
            f"beats may be missing or false in {seconds:.1f} s, where the signal is noisy or absent or the heart "
            f"skips beats: {where}{more}. Look at the events {DOUBT}."
        )
    kept = [event for event in recording.events if event.label not in (BEAT, DOUBT)]
    if replaced := sum(event.label == BEAT for event in recording.events):
        context.note(replaced=replaced)
        context.warn(f"the {replaced} earlier events {BEAT} were replaced. To keep them, leave this step out.")
    # A doubt about the ECG is none about the EEG, which fits and spectra would else skip.
    hearts = tuple(channel.name for channel in recording.channels if channel.type == "ecg")
    doubts = [Event(start, DOUBT, stop - start, hearts) for start, stop in spans.tolist()]
    return kept + doubts + _kernels.repeated(Event(0, BEAT), samples)


def _heart_rate(recording: Recording, samples: Indices, spans: Indices) -> dict[str, float | list[float] | None]:
    parts = np.searchsorted([segment.stop for segment in recording.segments], samples, "right")
    sound = (parts[1:] == parts[:-1]) & ~inside((samples[1:] + samples[:-1]) // 2, spans)
    intervals = np.sort(np.diff(samples)[sound]) / recording.rate
    if not len(intervals):
        return {"heart_rate_bpm": None, "heart_rate_range_bpm": None}
    ends = [intervals[-1 - len(intervals) // 20], intervals[len(intervals) // 20]]
    return {
        "heart_rate_bpm": round(60 / float(intervals.mean()), 1),
        "heart_rate_range_bpm": [round(60 / float(interval), 1) for interval in ends],
    }
