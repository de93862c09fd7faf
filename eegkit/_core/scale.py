"""A look at a few seconds of a file as it is opened, so that a wrong unit or layout does not pass in silence."""

import math

import numpy as np

from eegkit._core.channels import BRAIN_TYPES
from eegkit._core.components import Reader
from eegkit._core.errors import EegkitError
from eegkit._core.recording import Recording

# Brain signal has about 3 to 200 µV. Read a thousand times too large or too small, it falls outside these.
_FAINTEST_UV, _LARGEST_UV, _USUAL_UV = 0.2, 3000.0, 20.0
# No amplifier of EEG takes so much.
_IMPOSSIBLE_UV = 1e9
_PLACES = (0.1, 0.5, 0.9)
_MOST_CHANNELS, _FEWEST_SAMPLES, _MOST_SAMPLES = 16, 16, 1000
_SD_PER_MAD = 1.4826


def scale_warnings(recording: Recording, reader: type[Reader]) -> list[str]:
    rows = [row for row, c in enumerate(recording.channels) if c.type in BRAIN_TYPES and c.unit == "uV" and not c.bad]
    length = min(recording.n_samples, _MOST_SAMPLES, max(_FEWEST_SAMPLES, round(recording.rate)))
    if not rows or length < _FEWEST_SAMPLES:
        return []
    rows = rows[:: math.ceil(len(rows) / _MOST_CHANNELS)]
    starts = [round(place * (recording.n_samples - length)) for place in _PLACES]
    try:
        seconds = [recording.get(start, start + length, rows) for start in starts]
    except EegkitError:  # Whoever reads the samples is told, and the header is still of use.
        return []
    with np.errstate(invalid="ignore"):  # Bytes that are no floats may be signalling NaN.
        windows = np.array(seconds, np.float64)
    if (peak := np.abs(windows[np.isfinite(windows)]).max(initial=0)) > _IMPOSSIBLE_UV:
        return [
            f"its EEG reaches {peak:.2g} uV, which no amplifier records. The unit is wrong, or the layout: check the "
            "number of channels and the type of the samples in its header."
        ]
    if not (sizes := [size for window in windows if (size := _amplitude(window))]):
        return []
    # Artifacts make a second large, and suppression makes one small, so all must agree.
    if min(sizes) <= _LARGEST_UV and max(sizes) >= _FAINTEST_UV:
        return []
    size = sorted(sizes)[len(sizes) // 2]
    scale = 1000.0 ** round(math.log(_USUAL_UV / size, 1000))
    remedy = (
        f"pass --option scale={scale:g} (scale={scale:g})" if "scale" in reader.model_fields else "correct the file"
    )
    cause = "too large for EEG outside an MRI scanner" if size > _LARGEST_UV else "too small for EEG"
    return [f"its amplitude is about {size:.2g} uV, which is far {cause}. If its unit is wrong, {remedy}."]


def _amplitude(window: np.ndarray) -> float:
    """The median channel's robust standard deviation about a straight line, without flat and incomplete channels."""
    lines = window[np.isfinite(window).all(axis=1)]
    lines = lines[np.ptp(lines, axis=1) > 0]
    ramp = np.linspace(-1, 1, window.shape[1])
    lines = lines - np.outer(lines @ ramp / (ramp @ ramp), ramp)
    deviations = _middle(np.abs(lines - _middle(lines)[:, None]))
    return _SD_PER_MAD * float(_middle(deviations)) if len(lines) else 0.0


def _middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the last axis. np.median would import numpy.ma, which a quick command notices."""
    return np.sort(values)[..., values.shape[-1] // 2]
