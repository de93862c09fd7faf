"""Before, after and the truth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import Recording
from eegkit.dsp.arrays import Floats
from eegkit.dsp.spectra import hann, rfft_frequencies, summed_periodograms

_RECORDED, _CLEANED, _TRUTH, _ERROR = "#8a8a8a", "#0b63b6", "#f2a541", "#b3261e"
_SHOWN = 4
_SECONDS_BEFORE, _SECONDS = 1.5, 6.0


def draw(recorded: Recording, after: Floats, truth: Floats, before: Floats, rate: float, scan: slice) -> Figure:
    """`after`, `truth` and `before` are at `rate`, and so is `scan`."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    axes = figure.subplot_mosaic([["recorded", "recorded", "spectra"], ["cleaned", "cleaned", "spectra"]])
    first = scan.start / rate - _SECONDS_BEFORE
    names = [channel.name for channel in recorded.channels[:_SHOWN]]

    start = round(first * recorded.rate)
    raw = recorded.get(start, start + round(_SECONDS * recorded.rate), names)
    _traces(axes["recorded"], [(raw, _RECORDED, 0.4, "recorded")], first, recorded.rate, names)
    axes["recorded"].set_title("Recorded, as the scan begins", loc="left")
    shown = np.s_[:_SHOWN, round(first * rate) : round((first + _SECONDS) * rate)]
    layers = [(truth[shown], _TRUTH, 2.2, "truth"), (after[shown], _CLEANED, 0.7, "cleaned")]
    _traces(axes["cleaned"], layers, first, rate, names)
    axes["cleaned"].set_title("Cleaned, over the truth", loc="left")
    axes["cleaned"].legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)
    axes["cleaned"].set_xlabel("seconds")

    spectra = [(before, _RECORDED, 0.7, "recorded"), (truth, _TRUTH, 2.2, "truth"), (after, _CLEANED, 0.8, "cleaned")]
    length = round(2 * rate)
    hertz = rfft_frequencies(length, rate)
    for samples, colour, width, label in [*spectra, (after - truth, _ERROR, 0.7, "error")]:
        windows = sliding_window_view(samples[:, scan], length, axis=1)[:, :: length // 2]
        power = summed_periodograms(windows, hann(length), rate)[0] / windows.shape[1]
        axes["spectra"].semilogy(hertz[hertz <= 80], power.mean(axis=0)[hertz <= 80], colour, lw=width, label=label)
    axes["spectra"].set(xlabel="Hz", ylabel="µV² / Hz", xlim=(0, 80))
    axes["spectra"].set_title("Mean spectrum during the scan", loc="left")
    axes["spectra"].legend(frameon=False, ncols=2, loc="upper left")
    axes["spectra"].set_ylim(top=10 * axes["spectra"].get_ylim()[1])
    for axis in axes.values():
        axis.spines[["top", "right"]].set_visible(False)
    return figure


def _traces(
    axis: Axes, layers: list[tuple[Floats, str, float, str]], first: float, rate: float, names: list[str]
) -> None:
    spacing = float(f"{1.8 * np.abs(layers[0][0]).max():.1g}")
    offsets = -spacing * np.arange(len(names))
    for samples, colour, width, label in layers:
        seconds = first + np.arange(samples.shape[1]) / rate
        axis.plot(seconds, samples.T + offsets, colour, lw=width)[0].set_label(label)
    axis.set_yticks(offsets, names)
    axis.set(ylabel=f"{spacing:g} µV between channels", xlim=(first, first + _SECONDS))
