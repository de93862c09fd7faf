"""Small files of each format, written without eegkit."""

import struct
import warnings
from itertools import pairwise

import numpy as np
import pytest

import eegkit

# Built files use the whole range of their numbers, which is more than EEG has.
FULL_RANGE = pytest.mark.filterwarnings("ignore:.*its amplitude is about:eegkit.EegkitWarning")
# For tests of what eegkit itself reads back. test_other_tools.py checks these warnings.
OWN_READER = pytest.mark.filterwarnings(
    "ignore:.*(other programs will not see|EEGLAB has no units|does not keep the channel types):eegkit.EegkitWarning"
)


def read_quietly(path, **options):
    """For tests that look at `Recording.warnings` themselves, or do not care."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eegkit.EegkitWarning)
        return eegkit.read(path, **options)


def counts(n_channels, n_samples, seed=0, most=30000):
    return np.random.default_rng(seed).integers(-most, most, (n_channels, n_samples))


def marks(recording):
    return [(event.sample, event.label, event.duration) for event in recording.events]


def spans(recording):
    return [(segment.start, segment.stop, segment.onset) for segment in recording.segments]


def edit(path, old, new):
    raw = path.read_bytes()
    assert old.encode() in raw
    path.write_bytes(raw.replace(old.encode(), new.encode()))


def cut(path, n_bytes):
    path.write_bytes(path.read_bytes()[:-n_bytes])


def brainvision(folder, data, *, dtype="<i2", vectorized=False, markers=(), channels=None, common="", binary=""):
    """500 Hz; a stored unit is 0.5 uV."""
    formats = {"i2": "INT_16", "u2": "UINT_16", "i4": "INT_32", "f4": "IEEE_FLOAT_32"}
    channels = channels or [f"C{index},,0.5,µV" for index in range(len(data))]
    (folder / "a.eeg").write_bytes((data if vectorized else data.T).astype(dtype).tobytes())
    (folder / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\nDataFile=a.eeg\n[Marker Infos]\n"
        + "".join(f"Mk{index}={marker}\n" for index, marker in enumerate(markers, 1)),
        encoding="utf-8",
    )
    (folder / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\nMarkerFile=a.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}\n"
        f"NumberOfChannels={len(data)}\nSamplingInterval=2000\n{common}\n"
        f"[Binary Infos]\nBinaryFormat={formats[dtype[1:]]}\n{binary}\n[Channel Infos]\n"
        + "".join(f"Ch{index}={channel}\n" for index, channel in enumerate(channels, 1)),
        encoding="utf-8",
    )
    return folder / "a.vhdr"


def edf(folder, signals, n_records, *, notes=None, kind="", bdf=False, stated=None, unit="uV", physical=None):
    """Records of one second. `notes` holds each record's annotation text. A stored unit is one physical unit."""
    width = 3 if bdf else 2
    digital = (-(1 << 8 * width - 1), (1 << 8 * width - 1) - 1)
    names = list(signals)
    parts = [
        np.asarray(values, "<i4").view(np.uint8).reshape(-1, 4)[:, :width].reshape(n_records, -1)
        for values in signals.values()
    ]
    if notes:
        names.append("BDF Annotations" if bdf else "EDF Annotations")
        padded = b"".join(text.encode().ljust(600, b"\0") for text in notes)
        parts.append(np.frombuffer(padded, np.uint8).reshape(n_records, -1))
    fields = [("0", 8), ("P-77 F 02-MAY-1951 Patient_Name", 80), ("Startdate 03-FEB-2021 X X X", 80)]
    fields += [("03.02.21", 8), ("04.05.06", 8), (256 * (len(names) + 1), 8), (kind, 44)]
    fields += [(n_records if stated is None else stated, 8), (1, 8), (len(names), 4), *((name, 16) for name in names)]
    for value, size in [("", 80), (unit, 8), *((limit, 8) for limit in (*(physical or digital), *digital)), ("", 80)]:
        fields += [(value, size)] * len(names)
    fields += [*((part.shape[1] // width, 8) for part in parts), *[("", 32)] * len(names)]
    header = "".join(str(value).ljust(size) for value, size in fields).encode("latin-1")
    path = folder / ("a.bdf" if bdf else "a.edf")
    path.write_bytes((b"\xffBIOSEMI" + header[8:] if bdf else header) + np.hstack(parts).tobytes())
    return path


def write_xml(path, root, body):
    path.write_text(
        f'<?xml version="1.0" encoding="UTF-8"?>\n<{root} xmlns="http://www.egi.com/{root}_mff">\n{body}\n</{root}>\n',
        encoding="utf-8",
    )


def tags(name, /, **children):
    return f"<{name}>{''.join(f'<{key}>{value}</{key}>' for key, value in children.items())}</{name}>\n"


def mff_stream(path, number, kind, data, bounds, rate=1000, gains=()):
    """A block has a header only where its length differs from the one before."""
    raw, previous = b"", None
    for start, stop in pairwise(bounds):
        n, size = len(data), 4 * (stop - start)
        table = [size * row for row in range(n)] + [rate << 8 | 32] * n
        raw += bytes(4) if size == previous else struct.pack(f"<{5 + 2 * n}I", 1, 20 + 8 * n, size * n, n, *table, 0)
        raw, previous = raw + data[:, start:stop].astype("<f4").tobytes(), size
    (path / f"signal{number}.bin").write_bytes(raw)
    listed = "".join(f'<ch n="{index}">{gain}</ch>' for index, gain in enumerate(gains, 1))
    calibrations = tags("calibration", type="ICAL", channels='<ch n="1">50</ch>')
    calibrations += tags("calibration", type="GCAL", channels=listed) if gains else ""
    general = tags("generalInformation", fileDataType=f"<{kind}/>")
    write_xml(path / f"info{number}.xml", "dataInfo", f"{general}<calibrations>{calibrations}</calibrations>")


def mff_pns(path, data, bounds, sensors=(("ECG", "uV"), ("Belt", "mV")), number=2, rate=1000):
    mff_stream(path, number, "PNSData", data, bounds, rate)
    listed = "".join(tags("sensor", name=name, number=index, unit=unit) for index, (name, unit) in enumerate(sensors))
    write_xml(path / "pnsSet.xml", "PNSSet", f"<sensors>{listed}</sensors>")


def mff_track(path, events, name="Events_a.xml"):
    """Events are (microseconds after the record time, code, duration in microseconds)."""
    listed = "".join(
        tags("event", beginTime=f"2021-02-03T04:05:{at // 10**6:02}.{at % 10**6:06}-05:00", duration=length, code=code)
        for at, code, length in events
    )
    write_xml(path / name, "eventTrack", listed)


def mff(folder, data, bounds, *, epochs=None, events=(), rate=1000, gains=(), number=1):
    """The last channel is the reference. Epochs are (first block, last block, microseconds at the start)."""
    path = folder / "a.mff"
    path.mkdir(exist_ok=True)
    mff_stream(path, number, "EEG", data, bounds, rate, gains)
    write_xml(
        path / "info.xml",
        "fileInfo",
        "<mffVersion>3</mffVersion><recordTime>2021-02-03T04:05:00.000000-05:00</recordTime>",
    )
    listed = ""
    for first, last, begin in epochs or [(1, len(bounds) - 1, 0)]:
        end = begin + (bounds[last] - bounds[first - 1]) * 10**6 // rate
        listed += tags("epoch", beginTime=begin, endTime=end, firstBlock=first, lastBlock=last)
    write_xml(path / "epochs.xml", "epochs", listed)
    sensors = "".join(tags("sensor", name="", number=n, type=0, x=n, y=2, z=3) for n in range(1, len(data)))
    sensors += tags("sensor", name="VREF", number=len(data), type=1, x=0, y=0, z=9)
    for name in ("sensorLayout", "coordinates"):
        write_xml(path / f"{name}.xml", name, f"<sensors>{sensors}</sensors>")
    mff_track(path, events)
    return path


def rich_brainvision(folder, **options):
    markers = ["New Segment,,1,1,0,20210203040506000000", "Stimulus,S  1,11,2,1", "Comment,café\\1 ok,40,1,0"]
    markers.append("New Segment,,101,1,0,20210203040516000000")
    path = brainvision(folder, counts(3, 300), markers=markers, common="DataPoints=300", **options)
    path.write_bytes(path.read_bytes() + b"[Coordinates]\nCh1=1,-90,-72\nCh2=85,45,0\nCh3=0,0,0\n")
    return path


def rich_edf(folder, bdf=False):
    signals = {"Fz": counts(1, 300), "Resp": counts(1, 42, 1), "SpO2": counts(1, 6, 2), "Status": counts(1, 300, 3, 2)}
    notes = [f"+{time}\x14\x14\0+{time}.5\x150.1\x14note\x14\0" for time in (0, 1, 2, 10, 11, 20)]
    return edf(folder, signals, 6, notes=notes, kind="BDF+D" if bdf else "EDF+D", bdf=bdf)


def rich_mff(folder):
    events = [(5000, "TREV", 1000), (2_010_000, "stîm", 20_000)]
    epochs = [(1, 2, 0), (3, 4, 2_000_000)]
    path = mff(folder, counts(3, 300), [0, 80, 160, 240, 300], epochs=epochs, events=events, gains=[1.5, 0.5, 1])
    mff_pns(path, counts(3, 298, 1), [0, 80, 159, 239, 298])
    return path
