"""The step `fastr`: FASTR (Niazy et al. 2005) by its parameters, and by default eegkit's own method.

Slice e of a channel is x[e] = template + the sum of course_k[e] x waveform_k + EEG. `templates` fits the first term,
`motion` the courses that change within seconds, and `drift` those that change over minutes.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Names, Step, counted, select_channels
from eegkit_fmri.citations import CITATIONS
from eegkit_fmri.gradient.cleaning import Stages, clean_run
from eegkit_fmri.gradient.quality import judge, report
from eegkit_fmri.timing.markers import Markers
from eegkit_fmri.timing.pilot import make_pilot
from eegkit_fmri.timing.run import FEWEST_EPOCHS, Run
from eegkit_fmri.timing.search import find_runs

_LOWEST_RATE = 100.0


class Fastr(Step):
    """Remove the gradient artifact of an MRI scanner.

    It finds the runs, volumes and slices from the signal, subtracts a template, and follows the artifact's changes.
    The sampling rate and bandwidth do not change. Nor do the samples outside the scan, except for up to 0.2 s of
    ringing after it. Each volume gets an event Volume. Stretches that it could not clean become the events
    BAD_gradient and BAD_clipped.

    The default is eegkit's own method. The published FASTR (Niazy et al. 2005) is: window = 30, alternate = true,
    scale = true, basis = 4, refine = false, lowpass = 70, anc = true. Plain template averaging (Allen et al. 2000) is:
    epochs = "volume", window = 30, align = false, basis = 0, refine = false.
    """

    name = "fastr"
    methods_citations = CITATIONS
    rehearse = True

    trigger: str | None = Field(None, description="The label of the scanner's markers. By default they are found.")
    slices: int | None = Field(None, ge=1, description="Slices in a volume, if signal and markers do not show it.")
    channels: Names | None = Field(
        None, description="Names or types to clean. By default all voltages but trigger channels."
    )
    epochs: Literal["slice", "volume"] = Field("slice", description="Make a template of one slice, or of one volume.")
    window: int | None = Field(
        None, ge=2, description="Epochs in a sliding template. By default one template serves about five minutes."
    )
    alternate: bool = Field(False, description="With `window`: average every second epoch.")
    scale: bool = Field(
        False, description="With `window`: fit the template's amplitude to each epoch (not on the ECG)."
    )
    align: bool = Field(True, description="Align the epochs to a fraction of a sample.")
    basis: Annotated[int, Field(ge=0)] | Literal["auto"] = Field(
        "auto",
        description='"auto" follows the changes that the residual shows. A number is the size of the published '
        "optimal basis set (not on the ECG); 0 is none.",
    )
    refine: bool = Field(
        True, description="Also remove what returns with each volume, and the ringing at a run's ends."
    )
    lowpass: float | None = Field(None, gt=0, description="Low-pass the scan, and only the scan, at this many Hz.")
    anc: bool = Field(False, description="End with adaptive noise cancellation (not on the ECG).")

    @model_validator(mode="after")
    def _window_is_given(self) -> Self:
        if self.window is None and (self.alternate or self.scale):
            raise ValueError("`alternate` and `scale` shape the sliding template. Give `window` too")
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = self._check(recording)
        markers = Markers(recording.events, self.trigger)
        samples = context.spool(recording)
        pilot = make_pilot(recording, samples, rows, context)
        runs = find_runs(pilot, markers, recording.segments, self.slices)
        if not runs and not markers.trusted:
            raise EegkitError(
                "found neither a scanner's markers nor a gradient artifact that repeats. If the recording was made "
                "outside a scanner or is cleaned already, leave this step out; else name the markers with `trigger`."
            )
        for run in runs:
            self._check_run(run, recording.rate)
        stages = Stages(**self.model_dump(include=set(Stages._fields)))
        walls = [*(segment.stop for segment in recording.segments), *(run.start for run in runs)]
        outcomes = [
            list(clean_run(recording, samples, rows, run, min(w for w in walls if w >= run.stop), stages, context))
            for run in runs
        ]
        quality = judge(recording, samples, rows, runs)
        events = report(recording, rows, runs, outcomes, quality, pilot, markers, context)
        known = set(recording.events)
        return recording.replace(read=samples.read, events=[*recording.events, *(e for e in events if e not in known)])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        volumes = counted(round(sum(run["volumes"] for run in findings["runs"])), "volume")
        if self.window is None or self.basis == "auto" or self.refine:
            return (
                f"The gradient artifact ({volumes}) was removed by eegkit's own method, which extends template "
                "subtraction (Allen et al., 2000; Niazy et al., 2005) with a model of the artifact's changes over "
                "time."
            )
        stages = [f"subtracting a sliding average of {self.window} {self.epochs}s (Allen et al., 2000)"]
        stages += [f"an optimal basis set of {self.basis} components (Niazy et al., 2005)"] * bool(self.basis)
        stages += [f"a low-pass filter at {self.lowpass or 0:g} Hz"] * bool(self.lowpass)
        stages += ["adaptive noise cancellation"] * self.anc
        return f"The gradient artifact ({volumes}) was removed by {', then by '.join(stages)}."

    def _check(self, recording: Recording) -> list[int]:
        if recording.rate < _LOWEST_RATE:
            raise EegkitError(
                f"{recording.rate:g} Hz is too low a sampling rate to show slices. Run this step before resampling."
            )
        if self.lowpass and self.lowpass >= recording.rate / 2:
            raise EegkitError(f"lowpass = {self.lowpass:g} Hz is too high. Keep it under {recording.rate / 2:g} Hz.")
        rows = select_channels(recording.channels, self.channels)
        if self.channels is None:
            rows = [
                row for row in rows if recording.channels[row].unit == "uV" and recording.channels[row].type != "stim"
            ]
        if not rows:
            raise EegkitError("there is no channel to clean. Name some with `channels`, or correct the channel types.")
        return rows

    def _check_run(self, run: Run, rate: float) -> None:
        place = f"the run at {run.start / rate:.1f} s"
        if self.slices not in (None, run.slices) and run.slices > 1:
            raise EegkitError(
                f"slices = {self.slices}, but {place} has a dead time after every {run.slices}. Leave `slices` out."
            )
        if self.epochs == "volume" and not run.has_volumes:
            raise EegkitError(f"neither markers nor dead times show the volumes of {place}. Give `slices`.")
        if self.epochs == "volume" and run.stop - run.start < (FEWEST_EPOCHS - 0.5) * run.volume_length:
            raise EegkitError(f"{place} has too few volumes for a template of them. Leave `epochs` out.")
