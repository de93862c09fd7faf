"""Spectra, and maps of the bands' power."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.transforms import Bbox

from eegkit import EegkitError
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.medians import finite_median
from eegkit_analysis import BANDS, BandPower, BrainMap
from eegkit_analysis.spectra import of_spectrum
from eegkit_viewer.report import drawing
from eegkit_viewer.report.markup import brief, rounded
from eegkit_viewer.report.subject import Subject

_BAND_COLOURS = ["#77aadd", "#b5e3f5", "#44bb99", "#eedd88", "#ee8866"]
_CLOSE_UP_HZ = 45
_DEEPEST_DB = 60


def spectra(subject: Subject) -> Iterator[object]:
    if not subject.spectra or not (subject.spectra["after"].power[:, 1:] > 0).any():
        return
    frequencies = subject.spectra["after"].frequencies
    live = np.count_nonzero(np.nan_to_num(subject.spectra["after"].power).any(1))
    skipped = subject.spectra["after"].skipped_s
    figure = drawing.new_figure(
        3.1,
        f"Welch spectra in windows of {1 / frequencies[1]:.3g} s: the median of {live} channels, on the "
        "range from the 10th to the 90th percentile. Narrow peaks that remain point to line noise or scanner "
        "artifact, and narrow dips to signal that was removed with it."
        + f" Bad stretches are skipped: {skipped:.4g} s."
        * bool(skipped),
        (0.7, 0.15, 0.45, 0.25),
    )
    tops = (
        [_CLOSE_UP_HZ, frequencies[-1]]
        if frequencies[-1] > 1.5 * _CLOSE_UP_HZ > 4 * frequencies[1]
        else [frequencies[-1]]
    )
    grid = figure.subplots(1, len(tops), squeeze=False, gridspec_kw={"wspace": 0.11})[0]
    for axes, top in zip(grid, tops, strict=True):
        shown = (frequencies > 0) & (frequencies <= top)
        for key, spectrum in subject.spectra.items():
            colour = drawing.AFTER if key == "after" else drawing.BEFORE
            drawing.band(axes, frequencies[shown], spectrum.decibels[:, shown], colour, key)
        # A filter's stop band would squeeze all else.
        floor = finite_median(subject.spectra["after"].decibels[:, frequencies <= _CLOSE_UP_HZ]) - _DEEPEST_DB
        axes.set(xlabel="Frequency (Hz)", xlim=(0, top), ylim=(np.fmax(axes.get_ylim()[0], floor), None))
        axes.grid(axis="y")
    for name, (low, high) in BANDS.items():
        if low < tops[0]:
            grid[0].axvline(low, color="#dde2e8", linewidth=0.7, zorder=0)
            grid[0].text(
                (low + min(high, tops[0])) / 2, 1.02, name, transform=grid[0].get_xaxis_transform(), ha="center", size=8
            )
    grid[0].set_ylabel(f"Power (dB re 1 {subject.unit}²/Hz)")
    if subject.before:
        drawing.legend_above(grid[-1])
    yield figure
    yield [
        {f"median power ({subject.unit}²)": key if subject.before else "recording"}
        | {
            name: rounded(finite_median(own))
            for name, own in zip(BANDS, _of_live(of_spectrum(spectrum)).T, strict=True)
        }
        for key, spectrum in subject.spectra.items()
    ]


def maps(subject: Subject) -> Iterator[object]:
    if not subject.spectra or all(channel.type != "eeg" for channel in subject.after.channels):
        return
    try:
        head = BrainMap(subject.after.channels, size=161)
    except EegkitError as error:
        yield f"There are no maps: {error}"
        return
    live = np.array(subject.rows)[np.nan_to_num(subject.spectra["after"].power).any(1)]
    figure = drawing.new_figure(
        1.85 * len(subject.spectra) + 0.75,
        f"Band power in {subject.unit}², by spherical splines through {len(set(head.rows) & set(live))} "
        "electrodes, seen from above with the nose up. Each map has its own colour range. The ring gives the bands' "
        "shares, averaged over the channels, and the last map the band with the largest share.",
        (0.3, 0.05, 0.2, 0.35),
    )
    lines = len(subject.spectra)
    # For each recording: the heads, their colour bars, and room for the bars' numbers.
    grid = figure.add_gridspec(3 * lines, len(BANDS) + 2, height_ratios=[1, 0.05, 0.2] * lines, wspace=0.05, hspace=0)
    for line, (key, spectrum) in enumerate(subject.spectra.items()):
        power = of_spectrum(spectrum)
        values = np.full((len(subject.after.channels), len(BANDS)), np.nan)
        values[subject.rows] = _of_live(power)
        heads = [figure.add_subplot(grid[3 * line, column]) for column in range(len(BANDS) + 2)]
        for column, (name, (low, high)) in enumerate(BANDS.items()):
            image = head.image(values[:, column])
            drawn = _draw(heads[column], head, image, cmap="viridis")
            edges = f"{low:g}\N{EN DASH}{high:g} Hz" if np.isfinite(high) else f"from {low:g} Hz"
            heads[column].set_title(f"{name}\n{edges}" if line == 0 else "", loc="center", size=9)
            if np.isfinite(image).any():
                _colour_bar(figure, grid[3 * line + 1, column].get_position(figure), drawn, image)
        _shares(heads[-2], power)
        _draw(
            heads[-1], head, head.dominant(values), cmap=ListedColormap(_BAND_COLOURS), limits=(-0.5, len(BANDS) - 0.5)
        )
        for axes, title in zip(heads[-2:], ("shares\n", "dominant\nband"), strict=True):
            axes.set_title(title if line == 0 else "", loc="center", size=9)
        if subject.before:
            heads[0].text(-1.3, 0, key.capitalize(), rotation=90, ha="center", va="center", size=10)
    patches = [Circle((0, 0), color=colour, label=name) for name, colour in zip(BANDS, _BAND_COLOURS, strict=True)]
    figure.legend(handles=patches, loc="lower right", ncols=len(BANDS), handlelength=0.9, columnspacing=1)
    yield figure


def _of_live(power: BandPower) -> Doubles:
    """Without flat channels, such as the reference, which would make a pit in a map."""
    return np.where(np.isnan(power.relative), np.nan, power.absolute)


def _draw(
    axes: Axes, head: BrainMap, image: Doubles, cmap: str | ListedColormap, limits: tuple[float, float] | None = None
) -> AxesImage:
    drawn = axes.imshow(image, cmap, origin="lower", extent=(-1, 1, -1, 1), interpolation="nearest")
    if limits:
        drawn.set_clim(*limits)
    for line in head.outline:
        axes.plot(*line.T, color=drawing.INK, linewidth=1.1)
    size = 5 if len(head.rows) <= 64 else 1.2
    axes.scatter(
        head.positions[:, 0], head.positions[:, 1], s=size, c=drawing.INK, edgecolors="white", linewidths=size / 16
    )
    axes.set(xlim=(-1.12, 1.12), ylim=(-1.05, 1.16))
    axes.set_axis_off()
    return drawn


def _colour_bar(figure: Figure, place: Bbox, drawn: AxesImage, image: Doubles) -> None:
    bar = figure.colorbar(drawn, figure.add_axes(place.expanded(0.64, 1).bounds), orientation="horizontal")
    ends = sorted({float(np.nanmin(image)), float(np.nanmax(image))})
    bar.set_ticks(ends, labels=[brief(rounded(end)) for end in ends], size=8)


def _shares(axes: Axes, power: BandPower) -> None:
    shares = np.nansum(power.relative, axis=0)
    axes.set_axis_off()
    if shares.any():
        axes.pie(
            shares / shares.sum(),
            colors=_BAND_COLOURS,
            startangle=90,
            counterclock=False,
            radius=1.12,
            wedgeprops={"width": 0.68, "edgecolor": "white", "linewidth": 0.6},
            autopct=lambda percent: f"{percent:.0f}%" if percent >= 8 else "",
            pctdistance=0.7,
            textprops={"size": 7, "color": "black"},
        )
