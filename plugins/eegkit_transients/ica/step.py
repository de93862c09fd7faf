"""`ica`: its parameters, and the choice of components."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
import scipy
from pydantic import BeforeValidator, Field, NonNegativeInt

import eegkit
from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles, Floats
from eegkit.dsp.covariance import Moments
from eegkit.plugin import BRAIN_TYPES, Context, Names, Step, abridge, counted, select_channels
from eegkit_transients.channels_to_clean import rows_to_clean
from eegkit_transients.citations import CITATIONS, cited
from eegkit_transients.ica.fit import (
    FEW_SAMPLES_PER_WEIGHT,
    MOST_COMPONENTS,
    Fit,
    fit_components,
    moments_of,
    portraits,
)
from eegkit_transients.ica.iclabel import CLASSES, Artifact, probabilities, scalp_places
from eegkit_transients.ica.sample import Sample, offsets_of, sample_of
from eegkit_transients.ica.subtraction import rows_of, without_components
from eegkit_transients.separation.rank import checked_unmixing

# Picard holds about ten float64 copies of the reduced sample. This gives 64 components 16 samples for each weight.
_SAMPLED_VALUES = 4 << 20
_SAME_DATA, _FEW_SECONDS = 1e-4, 20
_LISTED = BeforeValidator(lambda given: [given] if isinstance(given, int | str) else given)


class Ica(Step):
    """Decompose the whole recording by independent component analysis, and remove chosen components.

    Choose them by number, by their correlation with EOG or ECG channels, or by ICLabel. By default, the components that
    correlate with the recording's EOG and ECG are removed. The report draws every component, and the result keeps the
    fit.
    """

    name: ClassVar[str] = "ica"
    methods_citations = CITATIONS

    remove: Annotated[list[NonNegativeInt], _LISTED] | None = Field(
        default=None, description="Numbers of the components to remove, from 0, as in the report. [] removes none."
    )
    correlate: Names | None = Field(
        default=None,
        description="Remove the components that correlate with these channels: names, or types such as eog.",
    )
    correlation: float = Field(default=0.5, gt=0, le=1, description="The minimum correlation for `correlate`.")
    iclabel: bool | Annotated[list[Artifact], _LISTED] = Field(
        default=False,
        description="Remove these classes of ICLabel; true means muscle, eye and heart. It needs the extra `iclabel`.",
    )
    probability: float = Field(default=0.8, gt=0, le=1, description="The minimum probability for `iclabel`.")
    separation: str = Field(
        default="picard", description="The algorithm: picard (extended Infomax), fastica, efica, or another separation."
    )
    components: int | None = Field(
        default=None,
        ge=2,
        description=f"The maximum number of components; by default the rank, up to {MOST_COMPONENTS} and what the "
        "length supports.",
    )
    highpass: float = Field(
        default=1, ge=0.1, description="The high-pass cutoff in Hz, for the fit only. The result is not filtered."
    )
    samples: int | None = Field(
        default=None,
        ge=100,
        description="The maximum number of samples for the fit; by default 4 million divided by the number of "
        "components.",
    )
    seed: int = Field(default=0, ge=0, description="The seed, for separation algorithms that use random numbers.")
    fit: str | None = Field(
        default=None, description="An earlier result (.parquet) whose fit is used instead of a new fit."
    )
    channels: Names | None = Field(
        default=None, description="Names or types of the channels to decompose; by default eeg, or else the contacts."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        if context.same_recording and "_fit" in (earlier := context.earlier):
            context.note(**earlier)
            fit, good = Fit.from_findings(earlier), rows_to_clean(recording, self.channels, BRAIN_TYPES)
            return without_components(recording, fit, earlier["numbers_removed"], earlier["_offsets"], good)
        guides = self._guides(recording)
        kinds = ("eeg",) if any(channel.type == "eeg" for channel in recording.channels) else BRAIN_TYPES
        rows = rows_to_clean(recording, self.channels, kinds)
        if self.iclabel:
            scalp_places(recording.channels, rows)
        most = self.samples or _SAMPLED_VALUES // max(32, min(len(rows), self.components or MOST_COMPONENTS))
        fit, sample = self._fitted(recording, rows, guides, most, context)
        size = len(fit.channels)
        courses = [(fit.unmixing @ window[:size]).astype(np.float32) for window in sample.windows]
        power = np.square(fit.maps).sum(1) / moments_of([w[:size] for w in sample.windows]).covariance.trace()
        table: list[dict[str, Any]] = [
            {"variance_percent": round(100 * share, 1), "largest_on": fit.channels[own.argmax()], "reasons": []}
            for share, own in zip(power, fit.maps, strict=True)
        ]
        self._choose_by_number(table)
        self._choose_by_correlation(table, recording, guides, courses, sample)
        if self.iclabel:
            self._choose_by_class(table, recording, fit, courses, sample, context)
        for number, remove in context.review.components(fit.channels, fit.maps).items():
            table[number]["reasons"] = ["chosen in the review"] * remove
        removed = [number for number, row in enumerate(table) if row["reasons"]]
        offsets = offsets_of(recording, rows_of(fit, recording), sample)
        context.note(
            components=len(table),
            removed=len(removed),
            numbers_removed=removed,
            removed_variance_percent=round(100 * float(power[removed].sum()), 1),
            _fit=fit.as_finding(),
            _offsets=offsets,
            _components=table,
            _portraits=portraits(courses, sample.rate, sample.starts / recording.rate),
        )
        if not removed and self.remove is None:
            context.warn(
                "no component was chosen, so nothing was removed. Look at them in the report, and then give "
                "`remove = [...]`; or set `iclabel = true`."
            )
        return without_components(recording, fit, removed, offsets, rows)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        reasons = " ".join(reason for own in findings["_components"] for reason in own["reasons"])
        guides = " or ".join(self.correlate or ["the EOG", "the ECG"])
        ways = {
            "chosen": "by the user's choice",
            "correlation": f"for a correlation of {self.correlation:g} or more with {guides}",
            "ICLabel": f"by ICLabel (Pion-Tonachini et al., 2019; probability at least {self.probability:g})",
        }
        why = " or ".join(text for word, text in ways.items() if word in reasons)
        fitted = (
            "fitted in an earlier run" if self.fit else f"{cited(self.separation)}; fitted above {self.highpass:g} Hz"
        )
        return (
            f"Independent component analysis ({fitted}) gave {findings['components']} components, of "
            f"which {counted(findings['removed'], 'was', 'were')} removed{f' {why}' * bool(why)}."
        )

    @property
    def only_for_one_recording(self) -> str:
        if self.remove and not self.fit:
            return "components' numbers differ between recordings. Choose them for each in `eegkit view`, or by a rule."
        return ""

    def _guides(self, recording: Recording) -> list[int]:
        if self.correlate is None and (self.remove is not None or self.iclabel):
            return []
        rows = select_channels(recording.channels, self.correlate, default_types=("eog", "ecg"))
        rows = [row for row in rows if not recording.channels[row].bad]
        if self.correlate and not rows:
            raise EegkitError(
                f"`correlate` contains no good channel: there is none of the type {abridge(self.correlate)}. "
                "Name the channels, or set their type when reading."
            )
        return rows

    def _fitted(
        self, recording: Recording, rows: list[int], guides: list[int], most: int, context: Context
    ) -> tuple[Fit, Sample]:
        """The sample's windows hold the fit's channels, and then the guides."""
        names = [channel.name for channel in recording.channels]

        def sampled(rows: list[int]) -> tuple[Sample, Moments]:
            sample = sample_of(recording, [*rows, *guides], self.highpass, most, context)
            return sample, moments_of([window[: len(rows)] for window in sample.windows])

        if self.fit and "_fit" not in context.earlier:
            fit = _fit_in(self.fit, recording, context)
            return fit, sampled(rows_of(fit, recording))[0]
        sample, moments = sampled(rows)
        good = sum(np.isfinite(window[: len(rows)]).sum(1) for window in sample.windows)
        if absent := [row for row, count in zip(rows, np.asarray(good), strict=True) if 2 * count < np.median(good)]:
            context.warn(f"{abridge(names[row] for row in absent)}: mostly missing or bad, and so left as they are.")
            rows = [row for row in rows if row not in absent]
            sample, moments = sampled(rows)
        context.note(channels=len(rows), fitted_on_s=round(moments.count / sample.rate, 1))
        if "_fit" in context.earlier:
            fit = Fit.from_findings(context.earlier)
            same_channels = fit.channels == [names[row] for row in rows]
            if same_channels and np.allclose(fit.channel_rms, moments.channel_rms, _SAME_DATA, 1e-6):
                return fit, sample
            if self.fit:
                return fit, sampled(rows_of(fit, recording))[0]
            if self.remove:
                raise EegkitError(
                    f"the components {abridge(map(str, self.remove))} were chosen on other data, and those numbers "
                    "do not apply here. Run a config without `remove`, and choose again."
                )
        windows = [window[: len(rows)] for window in sample.windows]
        separate = partial(self._separate, context=context)
        fit = fit_components([names[row] for row in rows], windows, moments, self.components, separate)
        if moments.count < max(FEW_SAMPLES_PER_WEIGHT * len(fit.maps) ** 2, _FEW_SECONDS * sample.rate):
            context.warn(
                f"{moments.count} samples are too few for {len(fit.maps)} components, which may mix brain and "
                "artifact. Lower `components`, or raise `samples` if the recording is longer."
            )
        return fit, sample

    def _separate(self, reduced: Doubles, context: Context) -> Doubles:
        function = context.registry.get("separation", self.separation)
        try:
            options = {"seed": self.seed} if "seed" in inspect.signature(function).parameters else {}
        except ValueError:  # Some compiled functions have no signature.
            options = {}
        (unmixing,) = context.map(partial(function, **options), [reduced], f"separating by {self.separation}")
        return checked_unmixing(self.separation, unmixing, len(reduced))

    def _choose_by_number(self, table: list[dict[str, Any]]) -> None:
        for number in dict.fromkeys(self.remove or ()):
            if number >= len(table):
                raise EegkitError(f"there is no component {number}. They are numbered from 0 to {len(table) - 1}.")
            table[number]["reasons"].append("chosen by number")

    def _choose_by_correlation(
        self,
        table: list[dict[str, Any]],
        recording: Recording,
        guides: list[int],
        courses: list[Floats],
        sample: Sample,
    ) -> None:
        for line, row in enumerate(guides, -len(guides)):
            channel = recording.channels[row]
            # The band in which each stands out from the EEG: the QRS complex from 8 to 25 Hz, the eyes below 5 Hz.
            widths = (0.005, 0.018) if channel.type == "ecg" else (0.03, None)
            both = (np.vstack([window[line], own]) for window, own in zip(sample.windows, courses, strict=True))
            moments = moments_of([_band(own, sample.rate, *widths) for own in both])
            correlations = moments.covariance[0, 1:] / (moments.channel_rms[0] * moments.channel_rms[1:] + 1e-20)
            for own, r in zip(table, abs(correlations).tolist(), strict=True):
                if r > own.get("correlation", -1):
                    own |= {"correlation": round(r, 2), "correlated_with": channel.name}
                if r >= self.correlation:
                    own["reasons"].append(f"correlation {r:.2f} with {channel.name}")

    def _choose_by_class(
        self,
        table: list[dict[str, Any]],
        recording: Recording,
        fit: Fit,
        courses: list[Floats],
        sample: Sample,
        context: Context,
    ) -> None:
        if self.separation.lower() != "picard":
            context.warn(
                "ICLabel was trained on extended Infomax, and is less reliable with other separations. Use picard."
            )
        unwanted = ("muscle", "eye", "heart") if self.iclabel is True else self.iclabel or ()
        places = scalp_places(recording.channels, rows_of(fit, recording))
        for own, shares in zip(table, probabilities(places, fit.maps, courses, sample.rate, context), strict=True):
            own |= {"class": CLASSES[shares.argmax()], "probability": round(float(shares.max()), 2)}
            if own["class"] in unwanted and shares.max() >= self.probability:
                own["reasons"].append(f"ICLabel: {own['class']}, {shares.max():.0%}")


def _band(samples: Floats, rate: float, narrow: float, wide: float | None) -> Floats:
    """A difference of Gaussians, whose widths are in seconds."""
    smooth: Floats = scipy.ndimage.gaussian_filter1d(samples, narrow * rate)
    return smooth if wide is None else smooth - scipy.ndimage.gaussian_filter1d(samples, wide * rate)


def _fit_in(path: str, recording: Recording, context: Context) -> Fit:
    history = eegkit.read(path, registry=context.registry).history
    kept = [index for index, entry in enumerate(history) if entry.method == Ica.name and "_fit" in entry.findings]
    if not kept:
        raise EegkitError(f"{path} contains no ICA fit. Name a Parquet result of a pipeline with the step `ica`.")
    then, now = ([entry.method for entry in own] for own in (history[: kept[-1]], recording.history))
    if then != now:
        context.warn(
            f"the fit in {path} was made after other steps ({abridge(then) or 'none'}) than those here "
            f"({abridge(now) or 'none'}). On another reference it removes the wrong signal: use the same steps."
        )
    return Fit.from_findings(history[kept[-1]].findings)
