"""Small MAT, HDF5, Alien Technik and text files, written without eegkit."""

import struct

import h5py
import numpy as np
from scipy.io import savemat

from tests.formats.builders import counts


def cell(*values):
    out = np.empty((1, len(values)), object)
    for index, value in enumerate(values):
        out[0, index] = value
    return out


def records(names, *rows):
    out = np.empty((1, len(rows)), [(name, object) for name in names.split()])
    for index, row in enumerate(rows):
        out[0, index] = row
    return out


def _put(group, name, value):
    """As MATLAB lays out version 7.3: shapes reversed, cells and struct arrays as references."""

    def references(values):
        pool = group.file.require_group("#refs#")
        return np.array([[_put(pool, f"{id(values)}-{len(pool)}-{n}", v).ref] for n, v in enumerate(values)])

    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            _put(node, key, field)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "<u2")), "char"
    elif (value := np.atleast_2d(value)).dtype.names:
        node, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            node.create_dataset(key, data=references(value[key].ravel()), dtype=h5py.ref_dtype)
    elif value.dtype == object:
        node, kind = group.create_dataset(name, data=references(value.ravel()), dtype=h5py.ref_dtype), "cell"
    else:
        node, kind = group.create_dataset(name, data=value.T), "single" if value.dtype == "f4" else "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def mat(path, variables, version="6"):
    if version != "7.3":
        savemat(path, variables, appendmat=False, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def eeglab(folder, data=None, *, version="6", fdt=False, top_level=False, **changes):
    """100 Hz, with a boundary after 100 samples where 50 were cut out."""
    data = np.asarray(counts(3, 400) if data is None else data, "<f4")
    eeg = {"nbchan": len(data), "pnts": data.shape[1], "trials": [*data.shape, 1][2], "srate": 100.0, "data": data}
    eeg["subject"] = "Patient_Name"
    places = [("Fpz", "EEG", 85.0, 0.0, 0.0), ("T7é", "EEG", 0.0, 85.0, 0.0), ("X1", "ECG", np.nan, np.nan, np.nan)]
    eeg["chanlocs"] = records("labels type X Y Z", *places[: len(data)])
    events = [("go", 1.0, 0.0), (7.0, 50.6, 10.0), ("boundary", 100.5, 50.0)]
    eeg["event"] = records("type latency duration", *events)
    if fdt:
        (folder / "a.fdt").write_bytes(data.tobytes("F"))
        eeg["data"] = "a.fdt"
    eeg |= changes
    return mat(folder / "a.set", eeg if top_level else {"EEG": eeg}, version)


def fieldtrip(folder, version="6", **changes):
    """Two trials of 200 samples at 100 Hz, which began at samples 101 and 501."""
    data = {
        "label": cell("Fz", "Cz", "EKG").T,
        "trial": cell(*np.split(counts(3, 400).astype("f4"), 2, axis=1)),
        "time": cell(*[np.arange(200) / 100 - 0.5] * 2),
        "fsample": 100.0,
        "sampleinfo": np.array([[101.0, 300], [501, 700]]),
        "cfg": {"event": records("type value sample duration", ("Stimulus", 3.0, 151.0, 2.0), ("x", "y", 700.0, 0.0))},
    }
    data = {key: value for key, value in (data | changes).items() if value is not None}
    return mat(folder / "a.mat", {"clean": data}, version)


def plain_mat(folder, version="6"):
    return mat(folder / "a.mat", {"x": counts(400, 3).astype("f4"), "Fs": 250, "labels": cell("a", "b", "c")}, version)


def signalplant(folder, data=None, name="Data"):
    data = counts(3, 400) if data is None else data
    info = [(b"Fz", b"RAW", b"uV"), ("Čz".encode(), b"RAW", b"mV"), (b"Belt", b"RAW", b"l/s"), (b"x", b"RAW", b"uV")]
    marks = [("SampleLeft", "<i4"), ("SampleRight", "<i4"), ("Group", "S256"), ("Validity", "<f4")]
    with h5py.File(folder / "a.h5", "w") as file:
        file[name] = data.astype("<f4")
        file.attrs["Fs"] = np.array([499.7], "<f4")
        file.attrs["time_info"] = 1612325106
        file["Info"] = np.array(info[: len(data)], [(key, "S256") for key in ("ChannelName", "DatacacheName", "Units")])
        file["Marks"] = np.array(
            [(5, 9, b"spike", 0, b"Fz", b"big"), (20, 20, b"", 0, b"", b"note")],
            [*marks, ("Channel", "S256"), ("Info", "S256")],
        )
    return folder / "a.h5"


def alien(folder, data=None, rate=256, gain=4, date=b"03.02.2021"):
    data = counts(3, 400) if data is None else data
    fixed = (b"P-77", b"Patient_Name", "Jiří".encode("cp1250"), date, b"04:05:06", rate, len(data), gain)
    head = struct.pack("<12s12s12s12s12shbb", *fixed) + b"Fp1\0\0\0Cz    EKG\0\0\0Photic"[: 6 * len(data)]
    (folder / "a.dat").write_bytes(head.ljust(512 + 1024 * len(data), b"\0") + data.T.astype("<i2").tobytes())
    return folder / "a.dat"


def text(folder):
    rows = [
        f"{(n + 100 * (n >= 200)) / 250:.3f},{a / 8},{b / 8},{c},{'go' * (n == 7)}\n"
        for n, (a, b, c) in enumerate(counts(400, 3))
    ]
    (folder / "a.csv").write_text("".join(["Time (s),Fz,Cz [mV],EKG,Event\n", *rows]))
    return folder / "a.csv"


def dfile(folder, cells=None, records=None, *, flags=0b1000, auxiliary=0, records_last=False, tags=()):
    """By default at 4 counts per microvolt around the count 100. `tags` are (position, class)."""
    cells = counts(3, 400) if cells is None else cells
    cells, records, appendix = cells.astype("<i2") if cells.itemsize == 8 else cells, dict(records or {}), b""
    if tags:
        classes = struct.pack("<2sHHH2sHHH", b"SZ", 1, 7, 16, b"SP", 0x8002, 0, 0) + "záchvat".encode("cp1250")
        appendix = classes + b"".join(struct.pack("<I", at | kind << 24) for at, kind in tags)
        records[b"TT"] = struct.pack("<HHII", len(classes), 4 * len(tags), at := 64 + cells.nbytes, at + len(classes))
    chain = b"".join(code + struct.pack("<H", len(body)) + body for code, body in records.items())
    parts = [chain + b"\0\0" if records else b"", cells.T.tobytes()]
    first, second = reversed(parts) if records_last else parts
    first += bytes(-len(first) % 16)
    places = (2, 2 + len(first) // 16)
    data_at, records_at = places if records_last else reversed(places)
    head = b"EASREC".ljust(15) + (b"R" if cells.dtype.kind == "f" else b"D")
    head += struct.pack("<BBHI", len(cells), auxiliary, 1000, cells.shape[1])
    head += struct.pack("<BBh", flags | {1: 1, 2: 2, 4: 3}[cells.itemsize], 4, 100)
    head += struct.pack("<HH", data_at, records_at if records else 0)
    (folder / "a.d").write_bytes(head + first + second + appendix)
    return folder / "a.d"
