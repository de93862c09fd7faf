"""Small plugins and recordings for the tests of the host."""

from datetime import datetime, timedelta, timezone
from typing import Literal

import numpy as np
from pydantic import Field

import eegkit
from eegkit import Channel, Event, Segment
from eegkit.plugin import Exporter, Reader, Step, make_channels, select_channels


class Scale(Step):
    """Multiply some channels."""

    name = "scale"
    rehearse = True
    factor: float = Field(2.0, gt=0, description="What to multiply by.")
    channels: list[str] | None = None
    sign: Literal["same", "flipped"] = "same"
    counts: tuple[int, ...] = ()

    def run(self, recording, context):
        factors = np.ones((len(recording.channels), 1))
        factors[select_channels(recording.channels, self.channels)] = self.factor * (1 if self.sign == "same" else -1)
        return recording.replace(read=lambda start, stop, rows: recording.get(start, stop, rows) * factors[rows])


class Centre(Step):
    """Remove each channel's mean."""

    name = "centre"
    rehearse = True

    def run(self, recording, context):
        scratch, length = context.spool(recording), recording.n_samples

        def centre(row):
            samples = scratch.read(0, length, [row])
            scratch.write(0, [row], samples - samples.mean())
            return samples.mean()

        context.note(means=np.array(list(context.map(centre, range(len(recording.channels)), "centring"))))
        return recording.replace(read=scratch.read)


class Keep(Step):
    """Keep one channel."""

    name = "keep"
    rehearse = True
    channel: str = Field(description="The channel to keep.")

    def run(self, recording, context):
        (row,) = select_channels(recording.channels, self.channel)
        context.warn("the other channels are gone.")
        return recording.replace(
            channels=[recording.channels[row]], read=lambda start, stop, rows: recording.get(start, stop, row)
        )


class TableReader(Reader):
    """Numbers under a line of names."""

    name = "table"
    suffixes = (".tab",)
    rate: float = 100

    def read(self, path):
        head, *lines = path.read_text(encoding="utf-8").splitlines()
        samples = np.array([line.split("\t") for line in lines], float).T
        return eegkit.Recording(
            rate=self.rate,
            n_samples=len(lines),
            channels=make_channels(head.split("\t")),
            read=lambda start, stop, rows: samples[rows, start:stop],
        )


class PairExporter(Exporter):
    """Names in one file, samples in another."""

    name = "pair"
    suffixes = (".head",)
    companions = (".body",)

    def write(self, recording, path, context):
        path.write_text("\t".join(channel.name for channel in recording.channels), encoding="utf-8")
        with path.with_suffix(".body").open("wb") as file:
            for _, samples in context.blocks(recording):
                file.write(samples.T.tobytes())


def offering(**hooks):
    """A plugin object: offering(steps=[...]) implements `eegkit_steps`."""

    def implement(offered):
        return eegkit.hookimpl(lambda self: offered() if callable(offered) else offered)

    return type("Plugin", (), {f"eegkit_{hook}": implement(offered) for hook, offered in hooks.items()})()


PRESET = '# Triples the µV.\n[[step]]\nmethod = "scale"\nfactor = 3\n'
PLUGIN = offering(
    steps=[Scale],
    artifact_cleaners=[Centre],
    referencing_methods=[Keep],
    readers=[TableReader],
    exporters=[PairExporter],
    presets={"triple": PRESET},
)


def registry_with(**hooks):
    registry = eegkit.Registry(installed=False)
    registry.register(PLUGIN, "kit")
    registry.register(offering(**hooks), "extra")
    return registry


def in_step(work, recording=None, **resources):
    """What work(recording, context) returns when it is called as a step."""
    results = []

    class Probe(Step):
        name = "probe"

        def run(self, recording, context):
            results.append(work(recording, context))
            return recording

    runtime = eegkit.Runtime(**resources)
    eegkit.apply(recording or noise(), "probe", registry=registry_with(steps=[Probe]), runtime=runtime)
    return results[0]


def noise(n_samples=200, names=("Fz", "Cz", "ECG"), dtype=np.float32):
    return eegkit.from_array(np.random.default_rng(0).normal(5, 20, (len(names), n_samples)).astype(dtype), 100, names)


def annotated():
    """A recording with every kind of metadata. stores/v1.parquet holds it, scaled by 0.5: never change it."""
    return eegkit.from_array(np.arange(120, dtype=np.float32).reshape(3, 40) - 60, 250.5, ["a", "b", "c"]).replace(
        channels=[
            Channel("Cz", position=(0.0, 0.01, 0.09), reference=True),
            Channel("L'1", "seeg", bad=True),
            Channel("Température", "misc", "°C"),
        ],
        events=[Event(0, "R128"), Event(7, "Augen zu ✓", 5, ("Cz",)), Event(39, "end")],
        segments=[Segment(0, 25), Segment(25, 40, 12.5)],
        start_time=datetime(2020, 2, 29, 23, 59, 58, 123456, timezone(timedelta(hours=1))),
        warnings=["scene.tab: a marker lay in the pause."],
    )


def metadata(recording):
    fields = ("rate", "n_samples", "dtype", "channels", "events", "segments", "start_time", "history")
    return {field: getattr(recording, field) for field in fields}
