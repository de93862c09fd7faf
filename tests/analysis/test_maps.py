import numpy as np
import pytest

import eegkit
from eegkit.plugin import make_channels, scalp_positions
from eegkit_analysis import BrainMap, band_power

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
CHANNELS = make_channels([*NAMES.split(), "ECG"])
METHODS = pytest.mark.parametrize("method", ["spline", "grid"])


def at(image, places):
    column, row = ((np.asarray(places) + 1) / 2 * len(image)).astype(int).T
    return image[row, column]


def peak(image):
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    return (2 * np.array([column, row]) + 1) / len(image) - 1


@METHODS
def test_a_map_passes_through_the_electrodes_and_is_masked_to_the_head(method):
    head, values = BrainMap(CHANNELS, method=method, size=125), np.random.default_rng(0).uniform(size=20)
    image = head.image(values)
    np.testing.assert_allclose(at(image, head.positions), values[:19], atol=0.05)
    assert np.isfinite(image).mean() == pytest.approx(np.pi / 4, abs=0.01)
    assert np.nanmin(image) >= values[:19].min()


@METHODS
@pytest.mark.parametrize(("name", "signs"), [("F7", [-1, 1]), ("O2", [1, -1])])
def test_left_is_left_and_the_nose_is_up(method, name, signs):
    image = BrainMap(CHANNELS, method=method).image([channel.name == name for channel in CHANNELS])
    assert np.sign(peak(image)).tolist() == signs


@METHODS
def test_new_names_prefixes_and_order_give_the_same_map(method):
    newer = NAMES.replace("T3", "T7").replace("T4", "T8").replace("T5", "P7").replace("T6", "P8")
    others = make_channels([f"EEG {name.upper()}-Ref" for name in newer.split()[::-1]])
    values = np.random.default_rng(1).normal(size=20)
    expected = BrainMap(CHANNELS, method=method).image(values)
    np.testing.assert_allclose(BrainMap(others, method=method).image(values[18::-1]), expected, atol=1e-7)


@METHODS
def test_missing_values_and_bad_channels_are_bridged(method):
    channels = [eegkit.Channel(c.name, c.type, bad=c.name == "Cz") for c in CHANNELS]
    values = np.array([1e6 if c.bad else np.nan if c.name == "P3" else 7 for c in channels])
    assert np.unique(BrainMap(channels, method=method).image(values))[:-1].tolist() == [7]
    assert np.isnan(BrainMap(channels, method=method).image(np.full(20, np.nan))).all()


def test_the_dominant_band_is_that_of_each_electrode():
    head, winners = BrainMap(CHANNELS), np.arange(20) % 3
    power = np.column_stack([(1 + 3 * np.eye(3)[winners]) * np.geomspace(1, 1e4, 20)[:, None], np.full(20, np.nan)])
    assert at(head.dominant(power), head.positions).tolist() == winners[:19].tolist()


def test_a_montage_that_does_not_fit_is_explained():
    with pytest.raises(eegkit.EegkitError, match="lacks the electrodes Fp1"):
        BrainMap(CHANNELS[1:], method="grid")
    with pytest.raises(eegkit.EegkitError, match="known places"):
        BrainMap(make_channels(["a", "b", "c", "d"]))
    with pytest.raises(eegkit.EegkitError, match="each of 20 channels"):
        BrainMap(CHANNELS).image([1, 2])


@METHODS
def test_adult_alpha_peaks_at_the_back_of_the_head(shared, method):
    adults = [eegkit.read(path) for path in sorted(shared.glob("data/eeg/Subject*.edf"))]
    peaks = [peak(BrainMap(own.channels, method=method).image(band_power(own).absolute[:, 2])) for own in adults]
    assert len(peaks) == 2
    assert max(y for _, y in peaks) < -0.35


def test_a_dense_net_is_mapped_by_its_own_positions(shared):
    channels = eegkit.read(shared / "data/formats/mff/test_egi_pns.mff", format="mff").channels
    head, places = BrainMap(channels, size=75), scalp_positions(channels)
    field = np.array([places[row][0] if row in places else np.nan for row in range(len(channels))])
    assert len(head.rows) == 257
    np.testing.assert_allclose(at(head.image(field), head.positions), field[list(head.rows)], atol=0.05)
