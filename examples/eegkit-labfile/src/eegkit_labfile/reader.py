"""The reader: metadata at once, and samples when they are asked for."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import Reader, Samples, make_channels

_SIGNATURE = b"LABFILE1\n"
_LONGEST_HEADER = 1 << 20
_CELL = np.dtype("<i2")
# Every instant holds all channels, so a long read of one goes in pieces.
_PIECE = 1 << 14


class Header(BaseModel):
    """The file's second line, as JSON. The samples follow it."""

    rate: float = Field(gt=0, allow_inf_nan=False)
    names: list[str] = Field(min_length=1)
    microvolts_per_count: float = Field(gt=0, lt=1e6)
    markers: list[tuple[NonNegativeInt, str]] = []


class LabFileReader(Reader):
    """A format made up for this example: a signature, a line of JSON, and 16-bit samples."""

    name = "labfile"
    suffixes = (".lab",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(_SIGNATURE)

    def read(self, path: Path) -> Recording:
        header, offset = _read_header(path)
        frame = len(header.names) * _CELL.itemsize
        n_samples, spare = divmod(path.stat().st_size - offset, frame)
        events = [Event(sample, label) for sample, label in header.markers if sample <= n_samples]
        is_cut = spare or len(events) < len(header.markers)

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            samples = np.empty((len(rows), stop - start), np.float32)
            # A file object for each call, since several threads may read at once.
            with path.open("rb") as file:
                file.seek(offset + start * frame)
                for at in range(0, stop - start, _PIECE):
                    size = min(_PIECE, stop - start - at) * frame
                    if len(raw := file.read(size)) < size:
                        raise EegkitError("it was cut short after it was opened. Open it again.")
                    samples[:, at : at + _PIECE] = np.frombuffer(raw, _CELL).reshape(-1, len(header.names)).T[rows]
            return samples * header.microvolts_per_count

        return Recording(
            rate=header.rate,
            n_samples=n_samples,
            channels=make_channels(header.names),
            read=read,
            events=events,
            warnings=[f"it is cut off after {n_samples} samples."] if is_cut else [],
        )


def _read_header(path: Path) -> tuple[Header, int]:
    """The header, and where the samples start. The host puts the file's name in front of each error."""
    with path.open("rb") as file:
        if file.read(len(_SIGNATURE)) != _SIGNATURE:
            raise EegkitError("it does not begin with LABFILE1. Check its format, or copy it again.")
        try:
            return Header.model_validate_json(file.readline(_LONGEST_HEADER)), file.tell()
        except ValidationError as error:
            fault = error.errors()[0]
            place = "".join(f"{part}: " for part in fault["loc"])
            raise EegkitError(f"its header is damaged ({place}{fault['msg']}). Copy it again.") from None
