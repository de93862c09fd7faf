"""Real recordings against MNE. Each allowance here is explained in docs/formats.md."""

from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from tests.formats.builders import OWN_READER, marks, read_quietly

HYPNOGRAM = "formats/edf/SC4001EC-Hypnogram.edf"
FILES = [
    "eeg/Subject00_1.edf",
    "eeg/Subject22_1.edf",
    "eeg/eeg_burst_eg.edf",
    "ieeg/sample_seeg.edf",
    "formats/brainvision/Analyzer_nV_Export.vhdr",
    "formats/brainvision/test.vhdr",
    "formats/brainvision/test_old_layout_latin1_software_filter.vhdr",
    "formats/brainvision/test_units.vhdr",
    "formats/brainvision/testv2.vhdr",
    "formats/edf/MB0400FU.EDF",
    "formats/edf/chtypes_edf.edf",
    "formats/edf/duplicate_channel_labels.edf",
    "formats/edf/subsecond_starttime.edf",
    "formats/edf/test.bdf",
    "formats/edf/test_bdf_stim_channel.bdf",
    "formats/edf/test_reduced.edf",
    "formats/edf/test_uneven_samp.edf",
    "formats/edf/test_utf8_annotations.edf",
    "formats/mff/test_egi_evoked.mff",
    "formats/mff/test_egi_multiepoch_paused.mff",
    "formats/mff/test_egi_pns.mff",
    "formats/mff/test_egi_pns_bug.mff",
]


@pytest.fixture(scope="module", params=FILES)
def path(request, shared):
    return shared / "data" / request.param


@pytest.fixture(scope="module")
def recording(path):
    return read_quietly(path)


@pytest.fixture(scope="module")
def raw(path):
    return (mne.io.read_raw_egi if path.suffix == ".mff" else mne.io.read_raw)(path, preload=True, verbose="error")


def signal_rows(path, raw):
    """MNE adds a channel for each event code of an MFF file."""
    return [row for row, kind in enumerate(raw.get_channel_types()) if path.suffix != ".mff" or kind != "stim"]


def samples_in_mne(path, recording):
    """MNE fills the pauses of an MFF file with zeros."""
    if path.suffix != ".mff":
        return np.arange(recording.n_samples)
    return np.concatenate([round(s.onset * recording.rate) + np.arange(s.stop - s.start) for s in recording.segments])


def test_names_rate_and_start_agree(path, recording, raw):
    names = [raw.ch_names[row].replace("Vertex Reference", "VREF") for row in signal_rows(path, raw)]
    assert [channel.name for channel in recording.channels] == names
    assert recording.rate == raw.info["sfreq"]
    began = recording.start_time
    if path.name == "subsecond_starttime.edf":
        assert began.microsecond == 394_531
        began = began.replace(microsecond=0)
    assert (began and began.replace(tzinfo=began.tzinfo or raw.info["meas_date"].tzinfo)) == raw.info["meas_date"]


def test_samples_agree(path, recording, raw):
    places = samples_in_mne(path, recording)
    assert places[-1] + 1 == raw.n_times
    theirs, ours = raw.get_data(signal_rows(path, raw))[:, places], recording.get()
    theirs *= [[1e6 if channel.unit in ("uV", "µS", "uS") else 1] for channel in recording.channels]
    for event in recording.events:
        if event.label == "BAD_padding":
            ours[-len(event.channels) :, event.sample :] = 0
    if path.suffix.lower() == ".edf":
        for row, signal in enumerate(edfio.read_edf(path).signals):
            if len(signal.data) < recording.n_samples:
                # MNE interpolates by another method, so compare the stored samples.
                shared = np.gcd(len(signal.data), recording.n_samples)
                stored = signal.data[:: len(signal.data) // shared]
                assert_allclose(ours[row, :: recording.n_samples // shared], stored, rtol=1e-6, atol=1e-6)
                ours[row] = theirs[row]
    assert_allclose(ours, theirs, rtol=2e-7, atol=1e-6)


def test_events_agree(path, recording, raw):
    places, rate = samples_in_mne(path, recording), recording.rate
    ours = [mark for mark in marks(recording) if not mark[1].startswith(("Category/", "BAD_padding"))]
    theirs = [(round(n["onset"] * rate), n["description"], round(n["duration"] * rate)) for n in raw.annotations]
    if path.suffix == ".mff":
        ours = [(places[sample], label, duration) for sample, label, duration in ours]
        if "pns" in path.name:
            theirs = [(sample, "sync", 0) for sample in np.flatnonzero(raw.get_data("sync"))]
        if "paused" in path.name:
            # It comes 0.69 samples after the last one, before the recording ends; MNE rounds it out of the file.
            theirs.append((places[-1], "bgin", 0))
        theirs = [mark for mark in theirs if mark[0] in places and mark[1] != "BAD_ACQ_SKIP"]
    elif path.suffix == ".vhdr":
        ours += [(segment.start, "New Segment/", 1) for segment in recording.segments[1:]]
    elif path.name == "MB0400FU.EDF":
        # MNE takes each annotation's time for a text of its own.
        theirs = [
            (round(float(time[1]) * rate), *text[1:]) for time, text in zip(theirs[::2], theirs[1::2], strict=True)
        ]
    if "Status" in raw.ch_names:
        found = mne.find_events(raw, "Status", consecutive=True, shortest_event=1, verbose="error")
        theirs += [(sample, f"Status/{code}", 0) for sample, _, code in found]
    assert sorted(ours) == sorted(theirs)


def test_positions_agree(path, recording, raw):
    for channel, row in zip(recording.channels, signal_rows(path, raw), strict=True):
        theirs = np.nan_to_num(raw.info["chs"][row]["loc"][:3])
        assert_allclose(channel.position or (0, 0, 0), theirs, atol=1e-6)


@OWN_READER
@pytest.mark.parametrize("suffix", [".parquet", ".vhdr"])
def test_a_round_trip_changes_nothing(recording, tmp_path, suffix):
    eegkit.write(recording, tmp_path / f"out{suffix}")
    back = read_quietly(tmp_path / f"out{suffix}")
    assert_array_equal(back.get(), recording.get())
    for field in ("rate", "events", "segments", "start_time"):
        assert getattr(back, field) == getattr(recording, field)
    for ours, theirs in zip(recording.channels, back.channels, strict=True):
        assert replace(ours, position=None) == replace(theirs, position=None)
        assert theirs.position == pytest.approx(ours.position, abs=1e-8)


def test_a_hypnogram_is_refused(shared):
    with pytest.raises(eegkit.EegkitError, match="only annotations"):
        eegkit.read(shared / "data" / HYPNOGRAM)
