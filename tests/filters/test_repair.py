"""bad-channels, interpolate and the preset, with the positions and splines that they rest on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import Channel, EegkitError, EegkitWarning
from eegkit.plugin import scalp_positions, spherical_spline
from tests.reference.depth import TEN_TWENTY

CAP = TEN_TWENTY.split()


def places_of(names):
    return scalp_positions([Channel(name) for name in names])


def field(count=500, seed=0):
    """Of three deep dipoles, on the cap."""
    return np.array(list(places_of(CAP).values())) @ np.random.default_rng(seed).normal(0, 20, (3, count))


def marked(recording, *names):
    return recording.replace(channels=[replace(c, bad=c.name in names) for c in recording.channels])


def verdicts(recording, kind="bad", **parameters):
    found = eegkit.apply(recording, "bad-channels", **parameters).history[-1].findings[kind]
    return {entry["channel"]: entry["reason"].partition(":")[0] for entry in found}


def opened(shared, name):
    recording = eegkit.read(shared / "data" / name)
    return recording.get(0, 40 * int(recording.rate) if "ieeg" not in name else None), recording


def like(recording, data):
    return eegkit.from_array(data, recording.rate, [channel.name for channel in recording.channels])


@pytest.mark.parametrize("name", ["eeg/Subject00_1.edf", "eeg/Subject22_1.edf", "ieeg/sample_seeg.edf"])
def test_no_channel_of_a_sound_real_recording_is_marked(shared, name):
    assert verdicts(eegkit.read(shared / "data" / name)) == {}


def test_the_newborn_loses_only_its_dead_channel_and_is_told(shared):
    with pytest.warns(EegkitWarning, match=r"marked as bad: EEG Cz-Ref \(flat\)\. To keep"):
        assert verdicts(eegkit.read(shared / "data/eeg/eeg_burst_eg.edf")) == {"EEG Cz-Ref": "flat"}


@pytest.mark.parametrize("name", ["eeg/Subject00_1.edf", "eeg/Subject22_1.edf", "ieeg/sample_seeg.edf"])
def test_each_fault_in_a_real_recording_gets_its_reason(shared, name):
    data, recording = opened(shared, name)
    random, seconds = np.random.default_rng(0), np.arange(data.shape[1]) / recording.rate
    data[2] = 120
    data[4] += random.normal(0, 60, data.shape[1])
    # EEG of another moment. In 20 s of 88 contacts chance would correlate that, so there it is noise of 1 to 30 Hz.
    hiss = np.fft.irfft(np.fft.rfft(random.normal(0, 50, 20_000))[:600], 20_000)
    data[6] = hiss if "ieeg" in name else data[6, ::-1]
    data[9] += 2000 * np.sin(2 * np.pi * 50.1 * seconds)
    data[11, data.shape[1] // 4 :] = np.nan
    data[13] = random.normal(0, 0.3, data.shape[1])
    reasons = {2: "flat", 4: "noisy", 6: "uncorrelated", 9: "noisy", 11: "flat", 13: "flat"}
    with pytest.warns(EegkitWarning, match="marked as bad"):
        assert verdicts(like(recording, data)) == {recording.channels[row].name: why for row, why in reasons.items()}


@pytest.mark.parametrize("every", [0.9, 3])
def test_blinks_do_not_count_against_frontal_channels(shared, every):
    data, recording = opened(shared, "eeg/Subject00_1.edf")
    blinks = 400 * np.exp(-(((np.arange(data.shape[1]) / 500 % every - 0.4) / 0.1) ** 2))
    data[:6] += np.outer([1, 1, 0.3, 0.3, 0.3, 0.3], blinks)
    assert verdicts(like(recording, data)) == {}


def test_a_contact_that_spikes_without_pause_is_named_but_not_marked(shared):
    data, recording = opened(shared, "ieeg/sample_seeg.edf")
    phase = np.arange(data.shape[1]) / 1000 % 0.4
    data[5] += 3000 * np.exp(-(((phase - 0.1) / 0.012) ** 2)) - 900 * np.exp(-(((phase - 0.22) / 0.06) ** 2))
    with pytest.warns(EegkitWarning, match=r"doubtful, but not marked: L'6 \(large and local\)"):
        assert verdicts(like(recording, data)) == {}


def test_channels_that_are_all_independent_are_not_condemned():
    assert verdicts(eegkit.from_array(np.random.default_rng(0).normal(size=(19, 5000)), 250, CAP)) == {}


def test_the_user_spares_and_marks_and_the_recorded_reference_is_no_fault():
    data = field()
    data[[0, 9]] = 0
    recording = eegkit.from_array(data, 100, CAP)
    recording = recording.replace(channels=[replace(c, reference=c.name == "Cz") for c in recording.channels])
    result = eegkit.apply(recording, "bad-channels", exclude="Fp1", mark="O2")
    assert [channel.name for channel in result.channels if channel.bad] == ["O2"]
    assert_array_equal(result.get(), data)


def test_too_little_to_judge_is_refused():
    with pytest.raises(EegkitError, match="needs 1 s without a gap"):
        verdicts(eegkit.from_array(field(50), 100, CAP))


@pytest.mark.parametrize("montage", ["easycap-M1", "biosemi64"])
def test_standard_positions_match_the_makers_caps(montage):
    import mne

    theirs = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    ours = places_of(theirs)
    cosines = [ours[row] @ place / np.linalg.norm(place) for row, place in enumerate(theirs.values())]
    assert min(cosines) > np.cos(np.radians(6))


@pytest.mark.parametrize("form", ["EEG {}-Ref", "{}..", "{}-A1", "eeg {}-LE", "{} - Cz", "{}:M2"])
def test_a_position_does_not_depend_on_the_spelling(form):
    found = places_of([form.format(name) for name in ("T3", "t5", "FP1", "AFF5h")])
    assert_array_equal(list(found.values()), list(places_of(["T7", "P7", "Fp1", "AFF5h"]).values()))


def test_pairs_and_shafts_have_no_position():
    assert places_of(["Fp1-F7", "F7-T3", "A2-A1"]) == {}
    assert places_of([f"{shaft}{number}" for shaft in "FGH" for number in range(1, 9)]) == {}


def test_measured_positions_are_seen_from_their_own_centre_and_beat_the_names():
    directions = np.array(list(places_of(CAP).values()))[::-1]
    channels = [Channel(n, position=tuple(0.09 * d + [0, 0.02, 0.04])) for n, d in zip(CAP, directions, strict=True)]
    assert_allclose(list(scalp_positions(channels).values()), directions, atol=1e-9)


def test_the_spline_is_mnes_with_perrins_settings():
    import mne

    data, places = np.random.default_rng(0).normal(size=(19, 30)), np.array(list(places_of(CAP).values()))
    raw = mne.io.RawArray(data.copy(), mne.create_info(CAP, 100, "eeg"), verbose="error")
    raw.set_montage(mne.channels.make_dig_montage(dict(zip(CAP, 0.09 * places, strict=True)), coord_frame="head"))
    raw.info["bads"] = ["F3", "O2"]
    result = eegkit.apply(
        eegkit.from_array(data, 100, CAP), "interpolate", channels=["F3", "O2"], order=4, smoothing=1e-5
    )
    assert_allclose(result.get(), raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data(), atol=1e-6)
    assert_allclose(spherical_spline(places, 3 * places, smoothing=0), np.eye(19), atol=1e-6)


@given(st.sets(st.sampled_from(CAP), min_size=1, max_size=3), st.lists(st.integers(0, 18), min_size=1, unique=True))
def test_bad_channels_are_rebuilt_whatever_they_held_and_the_rest_is_untouched(bad, rows):
    truth = field(50) + 1000
    broken = np.isin(CAP, list(bad))
    result = eegkit.apply(
        marked(eegkit.from_array(np.where(broken[:, None], np.nan, truth), 100, CAP), *bad), "interpolate"
    )
    assert_array_equal(result.get()[~broken], truth[~broken])
    assert (result.get() - truth)[broken].std() < 0.15 * truth.std()
    assert_allclose(result.get(7, 30, rows), result.get()[rows, 7:30])
    assert not any(channel.bad for channel in result.channels)


def test_an_unmarked_flat_channel_does_not_pull_the_spline():
    data = field(50) + 1000
    data[CAP.index("C3")] = 0
    recording = eegkit.from_array(data, 100, CAP)
    with pytest.warns(EegkitWarning, match="neither used nor interpolated: C3"):
        result = eegkit.apply(recording, "interpolate", channels="Cz")
    assert_allclose(
        result.get(channels="Cz"), eegkit.apply(marked(recording, "C3", "Cz"), "interpolate").get(channels="Cz")
    )


def test_a_depth_contact_is_never_interpolated():
    recording = marked(eegkit.from_array(field(), 100, CAP, {"F3": "seeg"}), "F3")
    with pytest.warns(EegkitWarning, match="F3, still marked bad"):
        assert_array_equal(eegkit.apply(recording, "interpolate").get(), recording.get())
    with pytest.raises(EegkitError, match="no scalp position is known for F3"):
        eegkit.apply(recording, "interpolate", channels="F3")


def test_too_few_good_channels_are_refused():
    with pytest.raises(EegkitError, match="there are 2"):
        eegkit.apply(eegkit.from_array(field()[:3], 100, CAP[:3]), "interpolate", channels="F7")


def test_the_preset_keeps_a_noisy_channel_from_spoiling_the_others(shared):
    data, recording = opened(shared, "eeg/Subject00_1.edf")
    preset = eegkit.Pipeline.load("scalp")
    expected = preset.run(like(recording, data)).get(channels="eeg")
    data[8] += np.random.default_rng(0).normal(0, 300, data.shape[1])
    with pytest.warns(EegkitWarning, match=r"EEG C3 \(noisy\)"):
        result = preset.run(like(recording, data)).get(channels="eeg")
    assert np.delete(result - expected, 8, axis=0).std() < 0.05 * expected.std()
    assert (result - expected)[8].std() < expected.std()
