"""Missing samples, dead channels and too little data, for the methods and presets outside the scanner."""

import warnings
from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import eegkit
from benchmarks.scenes import transients as scene

RATE, SIZE = 128, 128 * 24
SCALP = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1"]
SCALP += ["O2", "A1", "A2", "EOG"]
DEPTH = [f"{shaft}'{number}" for shaft in "LM" for number in range(1, 7)]
PRESETS = ("scalp", "erp", "ieeg", "neonatal")
PARAMETERS = {
    "resample": {"rate": 100},
    "pick": {"exclude": "Pz"},
    "crop": {"stop": 23},
    "interpolate": {"channels": "Cz"},
    # These blinks are nearly Gaussian, and only their spectrum tells them apart.
    "ica": {"separation": "wasobi"},
}
ON_CONTACTS = ("reference-adaptive", "reference-calc", "reference-find", "ieeg")
OWNERS = ("eegkit_filters", "eegkit_reference", "eegkit_transients")
REGISTRY = eegkit.Registry()
METHODS = [name for name in REGISTRY.names("method") if REGISTRY.get("method", name).__module__.startswith(OWNERS)]
METHODS = [name for name in METHODS if name not in ("triggers", "positions")]  # These read no EEG.
# Each with the channel that gets the fault. Some methods lean on one channel more than on the others.
CASES = [(name, "L'3" if name in ON_CONTACTS else "C3") for name in (*METHODS, *PRESETS)]
CASES += [("regress-eog", "EOG"), ("reference-channels", "A1"), ("laplacian", "L'3"), ("bipolar", "L'3")]
every_case = pytest.mark.parametrize(("name", "channel"), CASES)


@cache
def sound(on_contacts):
    """EEG with offsets, mains and an artifact; the scalp has blinks, and the contacts a heartbeat as reference."""
    names, random, seconds = DEPTH if on_contacts else SCALP, np.random.default_rng(0), np.arange(SIZE) / RATE
    data = scene.background(len(names), SIZE / RATE, RATE, seed=3)
    if on_contacts:
        data += 150 * np.exp(-(((seconds % 0.7 - 0.3) / 0.03) ** 2))
    else:
        data[-1] += 100 * np.exp(-(((seconds % 3 - 1.5) / 0.2) ** 2))
        data[:-1] += np.linspace(0.6, 0.1, len(names) - 1)[:, None] * data[-1]
    data[4, 700:780] += 300 * np.hanning(80)
    return names, data + random.normal(0, 3000, (len(names), 1)) + 10 * np.sin(2 * np.pi * 50 * seconds)


def recording(channel, value=None, span=slice(None), *, in_all=False):
    names, data = sound(channel in DEPTH)
    data = data.astype(np.float32)
    if value is not None:
        data[slice(None) if in_all else names.index(channel), span] = value
    return eegkit.from_array(data, RATE, names)


@cache
def pipeline(name):
    steps = [{"method": name, **PARAMETERS.get(name, {})}]
    return eegkit.Pipeline.load(name) if name in PRESETS else eegkit.Pipeline(steps)


def run(name, given):
    """The result and its samples. Any warning but eegkit's own is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eegkit.EegkitWarning)
        result = pipeline(name).run(given)
        return result, result.get().astype(float)


@cache
def expected(name, channel):
    return run(name, recording(channel))[1]


@cache
def without(name, channel):
    return run(name, eegkit.apply(recording(channel), "pick", exclude=channel))


def own_rows(result, channel):
    """The channel itself, or the pairs that it is part of."""
    return np.array([channel in other.name.split("-") for other in result.channels])


def departure(samples, truth):
    """In each channel's standard deviations."""
    return np.where(np.isfinite(samples), abs(samples - truth), 0) / truth.std(1, keepdims=True)


def rms(error):
    return np.sqrt((error**2).mean(1))


@cache
def chance(name, channel):
    """ICA's result moves with any change of its sample, as it does with the seed."""
    if name != "reference-find":
        return 0.05 * (name == "ica")  # Its fit loses half a second around a missing sample, here of a blink.
    quiet = eegkit.Runtime(warn=lambda _: None)
    others = (eegkit.apply(recording(channel), name, seed=seed, runtime=quiet).get() for seed in (1, 2, 3))
    return 2 * max(rms(departure(samples, expected(name, channel))).max() for samples in others)


@every_case
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_one_bad_sample_stays_one(name, channel, value):
    at = round(13.5 * RATE)  # At the height of a blink.
    result, samples = run(name, recording(channel, value, at))
    lost = np.zeros(samples.shape, bool)
    lost[own_rows(result, channel), round(at * result.rate / RATE)] = True
    assert lost.any()
    np.testing.assert_array_equal(~np.isfinite(samples), lost)
    error = departure(samples, expected(name, channel))
    assert error.max() < 1
    assert rms(error).max() < 0.03 + chance(name, channel)


@every_case
def test_a_missing_stretch_stays_in_its_place(name, channel):
    result, samples = run(name, recording(channel, np.nan, slice(12 * RATE, 14 * RATE)))
    gap = slice(round(12 * result.rate), round(14 * result.rate))
    lost = np.zeros(samples.shape, bool)
    lost[own_rows(result, channel), gap] = True
    if (name, channel) == ("reference-channels", "A1"):
        lost[:-1, gap] = True  # Without the reference, no channel is known against it.
    np.testing.assert_array_equal(~np.isfinite(samples), lost)
    error = departure(samples, expected(name, channel))
    # Within the gap the others lack that channel's share, but get nothing of its offset.
    assert error[:, gap].max() < 6
    error[:, gap] = 0
    # A filter lacks the gap's samples for those beside it.
    assert (rms(error) < np.where(lost.any(1), 0.3, 0.1) + chance(name, channel)).all()


@every_case
@pytest.mark.parametrize("value", [np.nan, 0, 3276.7])
def test_a_dead_channel_costs_the_others_no_more_than_its_absence(name, channel, value):
    if channel in ("EOG", "A1"):
        with pytest.raises(eegkit.EegkitError, match="flat"):
            run(name, recording(channel, value))
        return
    result, samples = run(name, recording(channel, value))
    own = own_rows(result, channel)
    assert np.isfinite(samples[~own]).all()
    # These presets rebuild it.
    assert (np.isfinite(samples[own]) == (name in ("scalp", "erp") or np.isfinite(value))).all()
    reduced, truth = without(name, channel)
    names = [other.name for other in result.channels]
    rows = [names.index(other.name) for other in reduced.channels]
    centred = (x - x.mean(1, keepdims=True) for x in (samples[rows], truth))
    assert rms(departure(*centred)).max() < 0.1


@every_case
@pytest.mark.parametrize("value", [np.nan, 0, 3276.7])
def test_a_dead_recording_is_refused_or_stays_dead(name, channel, value):
    with suppress(eegkit.EegkitError):
        _, samples = run(name, recording(channel, value, in_all=True))
        assert np.isnan(samples).all() if np.isnan(value) else np.ptp(samples, axis=1).max() < 1e-3


# These need no more than a sample, since they fit nothing and look at no other time.
INSTANT = ("pick", "crop", "drop-bad", "interpolate", "reference-avg", "reference-channels", "bipolar", "laplacian")


@every_case
@pytest.mark.parametrize("size", [1, 5, 100])
def test_too_little_data_is_refused_or_warned_of(name, channel, size):
    given = recording(channel).replace(n_samples=size, segments=())
    try:
        result, samples = run(name, given)
    except eegkit.EegkitError as error:
        causes = ("without a gap", "samples", "short", "flat")
        assert any(cause in str(error) for cause in causes)  # noqa: PT017
        return
    assert np.isfinite(samples).all()
    if name in INSTANT:
        np.testing.assert_allclose(samples, expected(name, channel)[:, :size], atol=0.01)
    elif not (name in ("lowpass", "resample", "bad-segments") and size == 100):
        assert result.warnings
    if name == "transients":
        np.testing.assert_array_equal(samples, given.get())


@every_case
def test_tiny_segments_between_pauses_do_not_disturb_the_rest(name, channel):
    def paused(*bounds):
        segments = [eegkit.Segment(a, b, a) for a, b in pairwise(bounds)]
        return run(name, recording(channel).replace(segments=segments))

    result, samples = paused(0, 2560, 2561, 2565, SIZE)
    assert np.isfinite(samples).all()
    first = slice(result.segments[0].stop)
    error = departure(samples[:, first], paused(0, 2560, SIZE)[1][:, first])
    assert rms(error).max() < 0.05
