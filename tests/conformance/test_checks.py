"""Each check passes a sound plugin, and fails a faulty one with the remedy."""

import itertools
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from pydantic import Field

import eegkit
from eegkit import Channel, EegkitError
from eegkit.plugin import Exporter, Reader, Step, make_channels
from eegkit.testing import check_exporter, check_reader, check_step
from tests.host.kit import offering

WIDTH = 22


def holding(**hooks):
    registry = eegkit.Registry(installed=False)
    registry.register(offering(**hooks))
    return registry


def variant(base, **members):
    return type(base.__name__, (base,), {"__doc__": "A variant.", "__module__": __name__, **members})


class Sound(Step):
    """Change nothing."""

    name = "trial"

    def run(self, recording, context):
        return recording


def lazily(read):
    return lambda self, recording, context: recording.replace(read=lambda *asked: read(recording, context, *asked))


def eagerly(change):
    def run(self, recording, context):
        with np.errstate(invalid="ignore"):
            samples = change(recording.get())
        return recording.replace(read=lambda start, stop, rows: samples[rows, start:stop])

    return run


def replacing(**changes):
    return lambda self, recording, context: recording.replace(**changes)


def leaking(self, recording, context):
    samples = recording.get()
    return recording.replace(
        read=lambda start, stop, rows: (
            samples[rows[0] : rows[0] + 1, start:stop] if len(rows) == 1 else samples[rows, start:stop]
        )
    )


def sharing_a_position(self, recording, context):
    position = [0]

    def read(start, stop, rows):
        position[0] = start
        time.sleep(0.001)
        return np.roll(recording.get(channels=rows), -position[0], axis=1)[:, : stop - start]

    return recording.replace(read=read)


def dropping_flat_channels(self, recording, context):
    rows = np.flatnonzero(recording.get().any(axis=1)).tolist()
    return recording.replace(
        channels=[recording.channels[row] for row in rows],
        read=lambda start, stop, asked: recording.get(start, stop, [rows[row] for row in asked]),
    )


def halving_the_rate(self, recording, context):
    return recording.replace(
        rate=recording.rate / 2,
        n_samples=recording.n_samples // 2,
        segments=[eegkit.Segment(s.start // 2, s.stop // 2, s.onset) for s in recording.segments],
        events=recording.events[:2],
        read=lambda start, stop, rows: recording.get(2 * start, 2 * stop, rows)[:, ::2],
    )


COUNTER = itertools.count()
FAULTY_STEPS = {
    "no docstring": {"__doc__": None},
    "'size' has no help text": {"__annotations__": {"size": int}, "size": 1},
    "do not survive a config": {"__annotations__": {"size": int}, "size": Field(0, gt=0, description="A size.")},
    "it prints 'hello": {"run": lambda self, recording, context: sys.stdout.write("hello") and recording},
    r"shape \(len\(rows\)": {"run": lazily(lambda r, c, start, stop, rows: r.get(start, stop))},
    "in that order": {"run": lazily(lambda r, c, start, stop, rows: r.get(start, stop, sorted(rows)))},
    "needs a margin": {"run": lazily(lambda r, c, *asked: r.get(*asked).cumsum(axis=1))},
    "no state between reads": {"run": lazily(lambda r, c, *asked: r.get(*asked) + next(COUNTER))},
    "uses the context": {"run": lazily(lambda r, c, *asked: c.note(seen=True) or r.get(*asked))},
    "own storage": {"run": leaking},
    "other threads": {"run": sharing_a_position},
    "NaN or infinity in Cz": {"run": eagerly(lambda samples: samples / samples.std(axis=1, keepdims=True))},
    "trigger channel 'Status'": {"run": eagerly(lambda samples: samples * 2)},
    "loses the start time": {"run": replacing(start_time=None)},
    "loses the gaps": {"run": replacing(segments=())},
    "loses the events": {"run": replacing(events=())},
    "moves the events 'eyes closed'": {"run": halving_the_rate},
    "second run.*other history": {"run": lambda self, recording, context: context.note(n=next(COUNTER)) or recording},
    "Remove `rehearse": {"run": dropping_flat_channels, "rehearse": True},
    "3 samples, it raises IndexError": {"run": eagerly(lambda samples: samples + 0 * samples[0, 100])},
    "single channel, it raises IndexError": {"run": eagerly(lambda samples: samples + 0 * samples[1])},
    "flat channels: .*NaN": {"run": eagerly(lambda samples: samples + 0 / samples.std())},
    "is NaN, it raises ValueError": {"run": eagerly(np.asarray_chkfinite)},
}


def test_a_sound_step_passes_and_gives_its_result():
    assert check_step("trial", registry=holding(steps=[Sound])).history[0].method == "trial"


@pytest.mark.parametrize("message", FAULTY_STEPS)
def test_a_faulty_step_fails(message):
    with pytest.raises(AssertionError, match=f"^step 'trial': .*{message}"):
        check_step("trial", registry=holding(steps=[variant(Sound, **FAULTY_STEPS[message])]))


class SoundReader(Reader):
    """Rows of float32."""

    name = "trial"
    suffixes = (".trial",)

    def read(self, path):
        n_samples = path.stat().st_size // (4 * WIDTH)
        return eegkit.Recording(
            rate=250,
            n_samples=n_samples,
            channels=self.channels(path),
            read=lambda start, stop, rows: self.load(path, n_samples).reshape(-1, WIDTH).T[rows, start:stop],
        )

    def channels(self, path):
        return make_channels([""] * WIDTH)

    def load(self, path, n_samples):
        values = np.fromfile(path, "<f4", n_samples * WIDTH)
        if len(values) < n_samples * WIDTH:
            raise EegkitError("it was cut short.")
        return values


def names_beside(self, path):
    return make_channels(path.with_suffix(".names").read_text().split())


def names_if_beside(self, path):
    return (names_beside if path.with_suffix(".names").exists() else SoundReader.channels)(self, path)


def trusting(self, path):
    return make_channels([""] * WIDTH * (path.read_bytes()[3] // path.read_bytes()[3]))


def appending(self, path):
    path.write_bytes(path.read_bytes() + b"\0")
    return SoundReader.channels(self, path)


FAULTY_READERS = {
    "the unit 'mV'": {"channels": lambda self, path: [Channel(f"E{n}", unit="mV") for n in range(WIDTH)]},
    "changes its input": {"channels": appending},
    "cannot be read.*List every file": {"channels": names_beside},
    "other channels. List every file": {"channels": names_if_beside},
    "`detect` claims a file of zeros": {"detect": classmethod(lambda cls, path, head: True)},
    "`detect` raises IndexError": {"detect": classmethod(lambda cls, path, head: head[20] == 300)},
    "after it was opened: it gives wrong": {
        "load": lambda self, path, n: np.resize(np.fromfile(path, "<f4"), n * WIDTH)
    },
    "after it was opened: .*shape": {"load": lambda self, path, n: np.fromfile(path, "<f4")},
    "cut to 0 bytes, it raises IndexError": {"channels": trusting},
    "at byte 2, it raises ZeroDivisionError": {
        "channels": lambda self, path: (trusting if path.stat().st_size > 3 else SoundReader.channels)(self, path)
    },
}


@pytest.fixture
def path(tmp_path):
    np.arange(1, 1 + 100 * WIDTH, dtype="<f4").tofile(tmp_path / "a.trial")
    (tmp_path / "a.names").write_text(" ".join(f"E{number}" for number in range(WIDTH)))
    return tmp_path / "a.trial"


def test_a_sound_reader_passes_and_its_file_stays_as_it_was(path):
    before = path.read_bytes()
    assert check_reader(path, registry=holding(readers=[SoundReader])).get(0, 1, 0) == 1
    assert path.read_bytes() == before


@pytest.mark.parametrize("message", FAULTY_READERS)
def test_a_faulty_reader_fails(path, message):
    with pytest.raises(AssertionError, match=f"^reader 'trial': .*{message}"):
        check_reader(path, registry=holding(readers=[variant(SoundReader, **FAULTY_READERS[message])]))


class SoundExporter(Exporter):
    """Rows of float32."""

    name = "trial"
    suffixes = (".trial",)

    def write(self, recording, path, context):
        if len(recording.channels) != WIDTH:
            raise EegkitError(f"it takes {WIDTH} channels.")
        self.warn(recording, context)
        path.touch()
        for _, block in context.blocks(recording):
            self.put(path, block)

    def put(self, path, block):
        with path.open("ab") as file:
            file.write(block.T.tobytes())

    def warn(self, recording, context):
        if recording.events or recording.segments[1:]:
            context.warn("events and pauses are lost.")


def putting(change):
    return {"put": lambda self, path, block: SoundExporter.put(self, path, change(block))}


FAULTY_EXPORTERS = {
    "no suffix": {"suffixes": ()},
    "it writes log.txt": {"put": lambda self, path, block: Path(path.parent, "log.txt").touch()},
    "cannot be read": {"put": lambda self, path, block: None},
    "of every block": {"put": lambda self, path, block: path.write_bytes(block.T.tobytes())},
    "'Fp1' come back changed": putting(lambda block: block * np.float32(1e-6)),
    "'Fp2' come back changed": putting(lambda block: block.clip(-32768, 32767)),
    "is NaN: .* come back changed": putting(np.nan_to_num),
    "is NaN, it raises ValueError": putting(np.asarray_chkfinite),
    "events do not come back": {"warn": lambda self, recording, context: context.warn("something else is lost.")},
    "segments do not come back": {"warn": lambda self, recording, context: recording.events and context.warn("lost.")},
}


@pytest.mark.parametrize("readers", [[SoundReader], []])
def test_a_sound_exporter_passes_with_or_without_a_reader(readers):
    assert check_exporter("trial", registry=holding(exporters=[SoundExporter], readers=readers)) is None


@pytest.mark.parametrize("message", FAULTY_EXPORTERS)
def test_a_faulty_exporter_fails(message):
    registry = holding(exporters=[variant(SoundExporter, **FAULTY_EXPORTERS[message])], readers=[SoundReader])
    with pytest.raises(AssertionError, match=f"^exporter 'trial': .*{message}"):
        check_exporter("trial", registry=registry)


def test_a_rate_that_does_not_come_back_fails():
    slow = variant(SoundReader, read=lambda self, path: SoundReader.read(self, path).replace(rate=100))
    with pytest.raises(AssertionError, match="250 Hz comes back as 100 Hz"):
        check_exporter("trial", registry=holding(exporters=[SoundExporter], readers=[slow]))


def test_the_checks_need_no_test_runner():
    script = "import sys, eegkit.testing as t; t.check_step('crop', stop=5); print('pytest' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
