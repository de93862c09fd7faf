"""Brain maps: from a value at each electrode to an image of the head, seen from above.

The head is drawn in the azimuthal equidistant projection. "spline" is a spherical spline of order 3
(eegkit.dsp.electrodes), clipped to the range of the values. "grid" enlarges a 5 x 5 grid by natural cubic splines.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from eegkit import Channel, EegkitError
from eegkit.dsp.arrays import Doubles
from eegkit.plugin import abridge, scalp_positions, spherical_spline, suggest
from eegkit_analysis.selection import whole

_METHODS = ("spline", "grid")
_FEWEST_ELECTRODES = 4
# The disc reaches so many times as far from the vertex as the equator does, or else just beyond the lowest electrode.
_RIM = 1.1
_PIXELS_AT_ONCE = 4096
# From the back of the head to the front, as the rows of an image run.
_GRID = (". O1 . O2 .", "P7 P3 Pz P4 P8", "T7 C3 Cz C4 T8", "F7 F3 Fz F4 F8", ". Fp1 . Fp2 .")
_CELLS = {name: cell for cell, name in enumerate(" ".join(_GRID).split()) if name != "."}
_GRID_LINES = np.linspace(-0.8, 0.8, 5)


class BrainMap:
    """Makes (size, size) images of the head, from values for `channels`. Make it once; each image is then quick.

    The head is the disc of radius 1, with x to the right ear and y to the nose. An image covers -1 to 1, has its
    row 0 at the back of the head, and is NaN outside the disc. "spline" serves any montage; "grid" is the 5 x 5 bicubic
    map of the 19 electrodes of the 10-20 system.

    `rows` are the indices of the channels that have a place, `names` their names and `positions` their (n, 2) places.
    `outline` holds (n, 2) lines for the head, nose and ears.
    """

    def __init__(self, channels: Sequence[Channel], *, method: str = "spline", size: int = 101) -> None:
        if method not in _METHODS:
            raise EegkitError(f"there is no map '{method}'. {suggest(method, _METHODS)}")
        self._method, self._channels = method, tuple(channels)
        self._axis = (2 * np.arange(whole("size", size, 5, 512)) + 1) / size - 1
        x, y = np.meshgrid(self._axis, self._axis)
        self._inside = np.hypot(x, y) <= 1
        self._last: tuple[bytes, Doubles] | None = None
        if method == "grid":
            cells = _grid_cells(self._channels)
            self.rows, self._cells = tuple(cells), np.array(list(cells.values()))
            self.positions: Doubles = np.column_stack([_GRID_LINES[self._cells % 5], _GRID_LINES[self._cells // 5]])
        else:
            places = scalp_positions(self._channels)
            if len(places) < _FEWEST_ELECTRODES:
                raise EegkitError(
                    f"a map needs {_FEWEST_ELECTRODES} scalp channels with known places, and there are {len(places)}. "
                    "Use a file with positions, or with names of the 10-20 system."
                )
            self.rows, self._places = tuple(places), np.array(list(places.values()))
            self.positions, self._pixels = _projected(self._places, x[self._inside], y[self._inside])
        self.names = tuple(self._channels[row].name for row in self.rows)
        self.outline = _outline()

    def image(self, values: ArrayLike) -> Doubles:
        """The map of one value for each of the channels, within their range. NaN and bad channels are left out."""
        given = np.asarray(values, np.float64)
        if given.shape != (len(self._channels),):
            raise EegkitError(
                f"the values have the shape {given.shape}. Give one for each of {len(self._channels)} channels."
            )
        own = given[list(self.rows)]
        known = np.isfinite(own) & [not self._channels[row].bad for row in self.rows]
        image = np.full(self._inside.shape, np.nan)
        if known.sum() >= _FEWEST_ELECTRODES:
            last = self._last
            if last is None or last[0] != known.tobytes():
                last = self._last = known.tobytes(), self._matrix(np.flatnonzero(known).tolist())
            # A spline overshoots, and would show a negative power.
            image[self._inside] = np.clip(last[1] @ own[known], own[known].min(), own[known].max())
        return image

    def dominant(self, power: ArrayLike) -> Doubles:
        """From (channels, bands), the image of the index of the band that has the largest share."""
        given = np.asarray(power, np.float64)
        if given.ndim != 2 or not given.shape[1]:
            raise EegkitError(f"the power has the shape {given.shape}. Give (channels, bands).")
        total = np.nansum(given, axis=1)
        images = np.array([self.image(band / np.where(total > 0, total, np.nan)) for band in given.T])
        return np.where(np.isnan(images).all(0), np.nan, np.nan_to_num(images, nan=-1).argmax(0))

    def _matrix(self, known: list[int]) -> Doubles:
        if self._method == "spline":
            parts = np.array_split(self._pixels, -(-len(self._pixels) // _PIXELS_AT_ONCE))
            return np.vstack([spherical_spline(self._places[known], own, order=3, smoothing=1e-7) for own in parts])
        from scipy.interpolate import CubicSpline

        enlarge = CubicSpline(_GRID_LINES, np.eye(5), bc_type="natural")(self._axis.clip(*_GRID_LINES[[0, -1]]))
        matrix: Doubles = np.kron(enlarge, enlarge)[self._inside.ravel()] @ _gaps_filled(self._cells[known].tolist())
        return matrix


def _projected(places: Doubles, x: Doubles, y: Doubles) -> tuple[Doubles, Doubles]:
    """The electrodes on the disc, and the pixels on the sphere. Distances from the vertex are kept."""
    polar, azimuth = np.arccos(places[:, 2].clip(-1, 1)), np.arctan2(places[:, 1], places[:, 0])
    rim = max(_RIM * np.pi / 2, 1.04 * polar.max())
    down, around = np.hypot(x, y) * rim, np.arctan2(y, x)
    pixels = np.column_stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)])
    return np.column_stack([np.cos(azimuth), np.sin(azimuth)]) * (polar / rim)[:, None], pixels


def _grid_cells(channels: Sequence[Channel]) -> dict[int, int]:
    """Cells by row. Names are compared through their standard places, so that T3 and 'EEG T7-Ref' are T7."""
    named = scalp_positions([Channel(channel.name, channel.type) for channel in channels])
    standard = scalp_positions([Channel(name) for name in _CELLS]).values()
    rows = {
        name: next((row for row, own in named.items() if np.allclose(own, place)), None)
        for name, place in zip(_CELLS, standard, strict=True)
    }
    if absent := [name for name, row in rows.items() if row is None]:
        raise EegkitError(f'the 5 x 5 map lacks the electrodes {abridge(absent)}. Use the method "spline".')
    return dict(sorted((row, _CELLS[name]) for name, row in rows.items() if row is not None))


def _gaps_filled(known: list[int]) -> Doubles:
    """The (25, known) matrix that gives each empty cell the mean of the cells beside it."""
    row, column = np.divmod(np.arange(25), 5)
    beside = abs(row[:, None] - row) + abs(column[:, None] - column) == 1
    system = np.eye(25) - beside / beside.sum(1, keepdims=True)
    system[known] = np.eye(25)[known]
    return np.asarray(np.linalg.inv(system)[:, known], np.float64)


def _outline() -> list[Doubles]:
    turn, arc = np.linspace(0, 2 * np.pi, 121), np.linspace(-1, 1, 21) * np.pi / 2
    ear = np.column_stack([0.987 + 0.085 * np.cos(arc), 0.16 * np.sin(arc)])
    nose = np.array([[-0.13, 0.9915], [0, 1.13], [0.13, 0.9915]])
    return [np.column_stack([np.cos(turn), np.sin(turn)]), nose, ear, ear * [-1, 1]]
