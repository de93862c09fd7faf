"""How far a cleaned recording is from the truth."""

import numpy as np

from eegkit.dsp.arrays import Floats


def in_band(samples: Floats, rate: float, low: float = 1.0, high: float = 70.0) -> Floats:
    from scipy import signal

    return np.asarray(
        signal.sosfiltfilt(signal.butter(4, [low, min(high, 0.499 * rate)], "band", fs=rate, output="sos"), samples)
    )


def relative_error(cleaned: Floats, truth: Floats, rate: float, span: slice) -> float:
    """RMS of the error over RMS of the truth, from 1 to 70 Hz: 0 is perfect, and 1 an error as large as the signal."""
    return float(in_band(cleaned - truth, rate)[..., span].std() / in_band(truth, rate)[..., span].std())
