"""XDF and TRC files built from their layouts, and NWB and MEF 3 files written by other libraries."""

import struct
from datetime import datetime, timedelta, timezone

import numpy as np

BEGAN = datetime(2021, 3, 4, 5, 6, 7, tzinfo=timezone(timedelta(hours=1)))
MEF_BEGAN = int(BEGAN.timestamp()) * 10**6


def _chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_stream(id, name, type, values, stamps, rate=0, channels=(), offsets=(), per_chunk=50):
    """`values` is (channels, samples), or a list of texts. `offsets` are (time, offset) of its clock."""
    key, is_text = struct.pack("<I", id), isinstance(values, list)
    format = "string" if is_text else values.dtype.name.replace("float64", "double64")
    described = "".join(
        f"<channel><label>{label}</label><type>{kind}</type><unit>{unit}</unit></channel>"
        for label, kind, unit in channels
    )
    header = (
        f"<info><name>{name}</name><type>{type}</type><channel_count>{1 if is_text else len(values)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{format}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    chunks = [_chunk(2, key + header.encode()), *(_chunk(4, key + struct.pack("<dd", *pair)) for pair in offsets)]
    if is_text:
        rows = [
            struct.pack("<BdBB", 8, stamp, 1, len(text.encode())) + text.encode()
            for stamp, text in zip(stamps, values, strict=True)
        ]
    else:
        rows = np.empty(len(stamps), [("flag", "u1"), ("stamp", "<f8"), ("values", values.dtype, (len(values),))])
        rows["flag"], rows["stamp"], rows["values"] = 8, stamps, values.T
    for at in range(0, len(rows), per_chunk):
        part = rows[at : at + per_chunk]
        chunks.append(
            _chunk(3, key + struct.pack("<BI", 4, len(part)) + (b"".join(part) if is_text else part.tobytes()))
        )
    return b"".join(chunks)


def xdf(path, *streams):
    header = b"<info><version>1.0</version><datetime>2021-03-04T05:06:07+0100</datetime></info>"
    path.write_bytes(b"XDF:" + _chunk(1, header) + b"".join(streams))
    return path


def trc(path, counts, inputs=None, *, width=2, excerpts=(), triggers=(), notes=(), spans=()):
    """256 Hz. `inputs` are (positive, negative, unit code). The middle count is zero, and a count is 0.25 units."""
    inputs = inputs or [(f"A{row + 1}", "G2", 0) for row in range(len(counts))]
    zero = 2**15 if width == 2 else 2**21
    electrodes = [
        struct.pack(
            "<2x6s6s5ih8xH", plus.encode(), minus.encode(), 0, 2 * zero - 1, zero, -zero // 4, zero // 4, unit, 1
        )
        for plus, minus, unit in reversed(inputs)
    ]
    zones = {
        "ORDER": np.arange(len(inputs), dtype="<u2")[::-1].tobytes(),
        "LABCOD": b"".join(electrode.ljust(128, b"\0") for electrode in electrodes),
        "NOTE": b"".join(struct.pack("<I40s", *note) for note in notes),
        "FLAGS": b"",
        "TRONCA": b"".join(struct.pack("<II", *excerpt) for excerpt in excerpts),
        **dict.fromkeys(["IMPED_B", "IMPED_E", "MONTAGE", "COMPRESS", "AVERAGE", "HISTORY", "DVIDEO"], b""),
        "EVENT A": b"".join(struct.pack("<III", 1, *span) for span in spans),
        "EVENT B": b"",
        "TRIGGER": b"".join(struct.pack("<IH", *trigger) for trigger in triggers) + b"\xff" * 6,
    }
    table, body = b"", b""
    for name, content in zones.items():
        table += struct.pack("<8sII", name.ljust(8).encode(), 640 + len(body), len(content) + 44)
        body += content + bytes(44)
    head = b"* MICROMED  Brain-Quick file *".ljust(64) + b"Rossi".ljust(22) + b"Maria".ljust(42)
    head += struct.pack(
        "<6B4xI5H", 4, 3, 121, 5, 6, 7, 640 + len(body), len(inputs), len(inputs) * width, 256, width, 0
    )
    samples = (counts.T + np.int32(zero)).astype(f"<u{width}").tobytes()
    path.write_bytes((head.ljust(175, b"\0") + b"\4" + table).ljust(640, b"\0") + body + samples)
    return path


def nwb(path, data, *, columns=None, add=None, **fields):
    """`add(content, series)` may add more; `series(name, data, **fields)` makes another series."""
    import pynwb

    content = pynwb.NWBFile(
        session_description="test",
        identifier="id",
        session_start_time=BEGAN,
        subject=pynwb.file.Subject(subject_id="Rossi"),
    )
    group = content.create_electrode_group(
        name="grid", description="grid", location="cortex", device=content.create_device(name="amplifier")
    )
    for _ in data:
        content.add_electrode(group=group, location="cortex")
    for name, values in (columns or {}).items():
        content.add_electrode_column(name, name, data=values)

    def series(name, data, rows=None, storage=None, **fields):
        region = content.create_electrode_table_region(rows or list(range(len(data))), "electrodes")
        fields = {"conversion": 1e-6} | ({} if "timestamps" in fields else {"rate": 500.0}) | fields
        stored = pynwb.H5DataIO(data.T, **storage or {})
        return pynwb.ecephys.ElectricalSeries(name=name, data=stored, electrodes=region, **fields)

    content.add_acquisition(series("raw", data, **fields))
    if add:
        add(content, series)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(content)
    return path


def mef(path, channels, *, passwords=("", ""), records=(), block=100):
    """Written by pymef. `channels` maps a name to (rate, factor, unit, [(seconds after the start, counts), ...])."""
    from pymef.mef_session import MefSession

    session = MefSession(str(path), passwords[1], read_metadata=False, new_session=True)
    for number, (name, (rate, factor, unit, runs)) in enumerate(channels.items()):
        fields = {"sampling_frequency": rate, "units_conversion_factor": factor, "units_description": unit.encode()}
        fields |= {"acquisition_channel_number": number, "start_sample": 0}
        subject = {"subject_name_1": b"Rossi", "recording_time_offset": 0, "GMT_offset": 3600}
        for index, (onset, counts) in enumerate(runs):
            begin = MEF_BEGAN + round(onset * 1e6)
            end = begin + round(len(counts) / rate * 1e6)
            session.write_mef_ts_segment_metadata(name, index, *passwords, begin, end, fields, subject)
            session.write_mef_ts_segment_data(name, index, *passwords, block, counts.astype(np.int32))
            fields["start_sample"] += len(counts)
    for channel, listed in dict(records).items():
        session.write_mef_records(*passwords, MEF_BEGAN, end, 0, listed, channel=channel)
    return path
