"""The step `fastr`."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import finite_range
from eegkit.plugin import Context, Names, Scratch, Step, select_channels
from eegkit_fmri.gradient.channel import Stages, clean_channel
from eegkit_fmri.gradient.inspection import inspect
from eegkit_fmri.gradient.quality import judge
from eegkit_fmri.gradient.report import Outcome, report
from eegkit_fmri.gradient.section import Section, split
from eegkit_fmri.timing.markers import Markers
from eegkit_fmri.timing.pilot import make_pilot
from eegkit_fmri.timing.run import FEWEST_EPOCHS, Run
from eegkit_fmri.timing.search import find_runs

_LOWEST_RATE = 100.0
_WORKING_BYTES_A_SAMPLE = 64


@dataclass(frozen=True)
class _ChannelSection:
    run: int
    volumes: tuple[int, int]
    row: int


class Fastr(Step):
    """Remove the gradient artifact of an MRI scanner.

    It finds the runs, volumes and slices from the signal, subtracts a template, and follows the artifact's changes.
    The rate and bandwidth stay, and so does every sample outside the scan. Stretches that it could not clean become
    the events BAD_gradient and BAD_clipped.

    The published FASTR is: window = 30, alternate = true, scale = true, basis = 4, refine = false, lowpass = 70,
    anc = true. Plain template averaging is: epochs = "volume", window = 30, align = false, basis = 0, refine = false.
    """

    name = "fastr"
    rehearse = True

    trigger: str | None = Field(None, description="The label of the scanner's markers. By default they are found.")
    slices: int | None = Field(None, ge=1, description="Slices in a volume, where neither signal nor markers tell.")
    channels: Names | None = Field(
        None, description="Names or types to clean. By default all voltages but trigger channels."
    )
    epochs: Literal["slice", "volume"] = Field("slice", description="What the template is a template of.")
    window: int | None = Field(
        None, ge=2, description="Epochs in a sliding template. By default one template serves about five minutes."
    )
    alternate: bool = Field(False, description="With `window`: average every second epoch.")
    scale: bool = Field(False, description="With `window`: fit the template's size to each epoch (not on the ECG).")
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
        outcomes = self._clean(recording, samples, rows, runs, context)
        quality = judge(recording, samples, rows, runs)
        events = report(recording, rows, runs, outcomes, quality, pilot, markers, context)
        return recording.replace(read=samples.read, events=[*recording.events, *events])

    def _check(self, recording: Recording) -> list[int]:
        if recording.rate < _LOWEST_RATE:
            raise EegkitError(
                f"{recording.rate:g} Hz is too low a rate to show slices. Run this step before resampling."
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
                f"slices = {self.slices}, but {place} pauses after every {run.slices}. Leave `slices` out."
            )
        if self.epochs == "volume" and not run.has_volumes:
            raise EegkitError(f"neither markers nor pauses show the volumes of {place}. Give `slices`.")
        if self.epochs == "volume" and run.stop - run.start < (FEWEST_EPOCHS - 0.5) * run.volume_length:
            raise EegkitError(f"{place} has too few volumes for a template of them. Leave `epochs` out.")

    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], runs: list[Run], context: Context
    ) -> list[list[Outcome]]:
        """Clean the samples in place; the outcomes come as a list for each run."""
        stages = Stages(**self.model_dump(include=set(Stages._fields)))

        @lru_cache(maxsize=2)
        def lay_out(index: int, volumes: tuple[int, int]) -> Section:
            return Section(runs[index], volumes, recording.rate, align=self.align)

        def work(job: _ChannelSection) -> Outcome | None:
            section = lay_out(job.run, job.volumes)
            (recorded,) = samples.read(section.start, section.stop + section.afterglow, [job.row])
            low, high = finite_range(recorded)
            if low == high:
                return None
            is_ecg = recording.channels[job.row].type == "ecg"
            cleaned = clean_channel(recorded, section, stages, is_ecg=is_ecg)
            samples.write(section.start, [job.row], cleaned.samples[None])
            inspection = inspect(recorded, cleaned.samples, section, (low, high), is_ecg=is_ecg)
            return Outcome(job.row, cleaned.components, cleaned.diverged, inspection)

        sections = [(index, volumes) for index, run in enumerate(runs) for volumes in split(run, recording.rate)]
        jobs = [_ChannelSection(index, volumes, row) for index, volumes in sections for row in rows]
        longest = max(((stop - first) * runs[index].volume_length for index, (first, stop) in sections), default=0)
        outcomes: list[list[Outcome]] = [[] for _ in runs]
        results = context.map(work, jobs, "cleaning", bytes_each=int(longest) * _WORKING_BYTES_A_SAMPLE)
        for job, outcome in zip(jobs, results, strict=True):
            if outcome:
                outcomes[job.run].append(outcome)
        return outcomes
