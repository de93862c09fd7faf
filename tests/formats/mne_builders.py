"""Small files of the formats that MNE reads, built from their layouts. `data` holds counts, a row a channel."""

import struct
from itertools import pairwise

import numpy as np

NAMES = ["C3", "CZ", "ECG"]


def frames(data, dtype="<i2"):
    return np.asarray(data).T.astype(dtype).tobytes()


def placed(size, fields):
    raw = bytearray(size)
    for at, value in fields.items():
        raw[at : at + len(value)] = value
    return bytes(raw)


def neuroscan(path, data, dtype="<i2", stated=0):
    """200 Hz, 0.5 uV a count, the event 7."""
    start, samples = 900 + 75 * len(data), frames(data, dtype)
    setup = {0: b"Version 3.0", 225: b"02/03/21\0\00004:05:06", 370: struct.pack("<H", len(data))}
    setup |= {376: struct.pack("<H", 200), 864: struct.pack("<i", stated), 886: struct.pack("<i", start + len(samples))}
    channels = b"".join(
        placed(
            75,
            {
                0: name.encode(),
                19: struct.pack("<2f", row, row**2),
                59: struct.pack("<f", 204.8),
                71: struct.pack("<f", 0.5),
            },
        )
        for row, name in enumerate(NAMES)
    )
    event = struct.pack("<BiiHBBi", 1, 8, 0, 7, 0, 0, start + 51 * len(data) * np.dtype(dtype).itemsize)
    path.write_bytes(placed(900, setup) + channels + samples + event)


def ant(path, data, large=False):
    """By the vendor's library: 200 Hz, in microvolts."""
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in NAMES:
        pyeep.add_channel(channels, name, "ref", "uV")
    file = pyeep.write_cnt(str(path), 200, channels, int(large))
    pyeep.add_samples(file, (0.5 * data.T).ravel().tolist(), len(data))
    pyeep.close(file)


def nicolet(path, data):
    path.write_bytes(frames(data))
    path.with_suffix(".head").write_text(
        f"start_ts=2021-02-03 04:05:06.000\nnum_samples={data.shape[1]}\nsample_freq=200\nconversion_factor=0.5\n"
        f"num_channels=3\nelec_names=[{','.join(NAMES)}]\n"
    )


def persyst(path, data):
    path.with_suffix(".dat").write_bytes(frames(data))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate=200\nHeaderLength=0\nCalibration=0.5\n"
        "WaveformCount=3\nDataType=0\n[Patient]\nSex=m\nHand=r\nBirthDate=01/02/80\nTestDate=02/03/2021\n"
        "TestTime=04:05:06\n[ChannelMap]\n"
        + "".join(f"{name}-Ref={row}\n" for row, name in enumerate(NAMES, 1))
        + "[Comments]\n0.25,0,0,65536,7\n"
    )


def nihon_kohden(path, data, bounds=(0, 400)):
    """200 Hz, 3200 / 32768 uV a count, in blocks of whole tenths of a second."""
    mark, table, blocks = b"EEG-1100A V01.00", {}, b""
    for number, (start, stop) in enumerate(pairwise(bounds)):
        table[1024 + 18 + 20 * number] = struct.pack("<I", 6142 + len(blocks))
        head = {
            0: b"\1",
            26: struct.pack("<HI", 200, (stop - start) // 20),
            38: b"\3",
            39: b"\4",
            49: b"\21",
            59: b"\32",
        }
        blocks += placed(69, head) + frames(np.vstack([data[:, start:stop] + 32768, np.zeros(stop - start)]), "<u2")
    head = {0: mark, 129: mark, 145: struct.pack("<BI", 1, 1024), 1024 + 17: bytes([len(bounds) - 1])}
    path.write_bytes(placed(6142, head | table) + blocks)
    path.with_suffix(".21E").write_text("[ELECTRODE]\n0004=C3\n0017=CZ\n0026=ECG\n")


def egi(path, data, floats=False):
    """200 Hz. Counts have 16 bits over 32,767 uV; floats are microvolts."""
    scale = (0, 0) if floats else (16, 32767)
    head = struct.pack(">i6hi5hih", 4 if floats else 2, 2021, 2, 3, 4, 5, 6, 0, 200, 3, 1, *scale, data.shape[1], 0)
    path.write_bytes(head + (frames(0.5 * data, ">f4") if floats else frames(data, ">i2")))


def eximia(path, data):
    """1450 Hz, 5000 / 65535 uV a count. The data is that of the first three electrodes."""
    path.write_bytes(frames(np.pad(data, [(4, 57), (0, 0)])))


def nsx(path, data):
    """200 Hz, 0.5 uV a count."""
    head = b"NEURALCD\2\3" + struct.pack("<I272xII8HI", 314 + 66 * 3, 150, 30000, 2021, 2, 3, 3, 4, 5, 6, 0, 3)
    for row, name in enumerate(NAMES, 1):
        ranges = -32000, 32000, -16000, 16000
        head += struct.pack(
            "<2sH16s2B4h16sIIHIIH", b"CC", row, name.encode(), 1, row, *ranges, b"uV", 300, 1, 1, 90000, 1, 1
        )
    path.write_bytes(head + struct.pack("<BII", 1, 0, data.shape[1]) + frames(data))


def nedf(path, data):
    """200 Hz, 400,000 / 8,388,607 uV a count, in frames of five samples."""
    montage = "".join(f"<Channel{row}>{name}</Channel{row}>" for row, name in enumerate(NAMES, 1))
    head = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
        "<EEGSettings><TotalNumberOfChannels>3</TotalNumberOfChannels><EEGSamplingRate>200</EEGSamplingRate>"
        f"<NumberOfRecordsOfEEG>{data.shape[1]}</NumberOfRecordsOfEEG><EEGMontage>{montage}</EEGMontage></EEGSettings></nedf>"
    )
    samples = [b"".join(int(count).to_bytes(3, signed=True) for count in column) + bytes(4) for column in data.T]
    body = b"".join(bytes(6) + b"".join(samples[at : at + 5]) for at in range(0, len(samples), 5))
    path.write_bytes(head.encode().ljust(10240, b"\0") + body)
