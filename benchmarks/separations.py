"""The separation algorithms, alone and in the experiment that `transients` was published with."""

from functools import partial

import numpy as np
from scipy import signal

from benchmarks.common import print_table, race
from benchmarks.scenes import transients as scene
from benchmarks.transients import cleaned, real_backgrounds
from eegkit_transients import barbi, bgsep, efica, fastica, wasobi

SEPARATIONS = {
    "EFICA": {"separation": "efica"},
    "BARBI(1,5)": {"separation": "barbi", "blocks": 1, "order": 5},
    "BARBI(1,10)": {"separation": "barbi", "blocks": 1, "order": 10},
    "BARBI(10,0)": {"separation": "barbi", "blocks": 10, "order": 0},
}
LENGTHS = [1000, 2500, 3000, 4000, 6000]


def mixture(count=4, samples=5000, seed=0):
    """(mixing, sources). The sources differ in spectrum, in how their power changes, and from a Gaussian."""
    rng = np.random.default_rng(seed)
    sources = np.array(
        [signal.lfilter([1], [1, pole], rng.laplace(size=samples)) for pole in np.linspace(-0.8, 0.8, count)]
    )
    sources *= np.exp(rng.uniform(-1, 1, (count, 10))).repeat(samples // 10, axis=1)
    return rng.standard_normal((count, count)), sources / sources.std(1, keepdims=True)


def crosstalk(gains):
    """The mean share of a component's power that comes from other sources; `gains` is unmixing @ mixing."""
    power = (gains / abs(gains).max(1, keepdims=True)) ** 2
    if len(set(power.argmax(1))) < gains.shape[1]:
        return 1.0
    return float(np.mean(1 - 1 / power.sum(1)))


def alone():
    mixing, sources = mixture(8, 2560)
    results = race({f.__name__: partial(f, mixing @ sources) for f in (bgsep, barbi, wasobi, efica, fastica)}, 9)
    rows = [
        [f"`{name}`", f"{1e3 * seconds:.1f} ms", f"{10 * np.log10(crosstalk(unmixing @ mixing)):.0f} dB"]
        for name, (seconds, unmixing) in results.items()
    ]
    print_table("8 sources of 2560 samples", ["function", "time", "crosstalk"], rows)


def experiment(title, truth):
    dirty, rows = scene.with_artifacts(truth, count=60), []
    for rate in (256, 128):
        before, after = (signal.resample_poly(x, rate, 256, axis=1) for x in (truth, dirty))
        for name, parameters in SEPARATIONS.items():
            published = partial(cleaned, after, rate, extent="segment", threshold=21, part=256 / rate, **parameters)
            results = [*(published(segment=length / rate) for length in LENGTHS), cleaned(after, rate, **parameters)]
            rows.append([name, f"{rate} Hz", *(f"{scene.score(before, after, y):.3f}" for y in results)])
    print_table(f"60 artifacts in 320 s of {title}", ["separation", "rate", *LENGTHS, "defaults"], rows)


def main():
    alone()
    experiment("simulated EEG", scene.background(8, 320))
    if real := real_backgrounds():
        experiment("two adults' EEG", np.hstack([real[name][:, -160 * 256 :] for name in ("adult 1", "adult 2")]))
