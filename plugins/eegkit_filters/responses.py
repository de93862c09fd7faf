"""The report's section on the filters in a history: each one's gain and phase, from its own taps."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from eegkit import Recording
from eegkit.dsp.fir import frequency_response
from eegkit.dsp.spectra import rfft_frequencies
from eegkit.plugin import Samples
from eegkit_filters.notch import Notch, notch_taps
from eegkit_filters.passes import Bandpass, Highpass, Lowpass, PassFilter
from eegkit_filters.resample import Resample

_PASSES: dict[str, type[PassFilter]] = {step.name: step for step in (Highpass, Lowpass, Bandpass)}
_MOST_FIGURES = 12
# The curve has a point for each 1/128 Hz or finer.
_LEAST_SECONDS = 128


def filter_responses(recording: Recording, original: Recording | None) -> Iterator[Figure]:
    rate, filters = recording.rate, []
    for number, entry in reversed(list(enumerate(recording.history, 1))):
        if entry.method == Resample.name:
            rate = entry.findings.get("from_hz", rate)
        elif entry.method in _PASSES or (entry.method == Notch.name and entry.findings.get("removed_hz")):
            filters.append((f"Step {number}, {entry.method}, at {rate:g} Hz.", entry, rate))
    for caption, entry, rate in filters[::-1][:_MOST_FIGURES]:
        if entry.method in _PASSES:
            step = _PASSES[entry.method].model_validate(entry.parameters)
            low, high = step.edges
            yield _figure(step.taps(rate), rate, 0, 2 * high if high else 6 * (low or rate), caption)
        else:
            lines = entry.findings["removed_hz"]
            caption += " Only the first notch is shown." * (len(lines) > 1)
            yield _figure(notch_taps(lines, rate), rate, lines[0] - 5, lines[0] + 5, caption)


def _figure(taps: Samples, rate: float, low: float, high: float, caption: str) -> Figure:
    length, limits = 1 << max(len(taps), round(_LEAST_SECONDS * rate)).bit_length(), (max(0, low), min(high, rate / 2))
    frequencies = rfft_frequencies(length, rate)
    shown = (frequencies >= limits[0]) & (frequencies <= limits[1])
    gain, angles = (values[shown] for values in frequency_response(taps, length))
    figure = Figure((10, 1.7), layout="constrained")
    figure.set_label(f"{caption} The phase is drawn where the gain is above -40 dB.")
    magnitude, phase = figure.subplots(1, 2, sharex=True, width_ratios=[2, 1])
    magnitude.plot(frequencies[shown], gain)
    magnitude.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", xlim=limits, ylim=(-85, 6), yticks=[-80, -40, 0])
    magnitude.grid()
    phase.plot(frequencies[shown], np.where(gain > -40, angles, np.nan))
    phase.set(xlabel="Frequency (Hz)", ylabel="Phase (°)", ylim=(-200, 200), yticks=[-180, 0, 180])
    phase.grid()
    return figure
