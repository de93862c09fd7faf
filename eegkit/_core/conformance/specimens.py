"""The recordings that steps and exporters are tried on."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from eegkit._core.recording import Recording, Samples, from_array
from eegkit._core.timeline import Event, Segment

_SCALP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_RATE, _SECONDS = 250, 30


def scalp_recording() -> Recording:
    """Coloured noise on the 10-20 channels, of which Cz is flat, with an EOG, an ECG, a trigger line and a gap."""
    names, length, rng = [*_SCALP.split(), "EOG", "ECG", "Status"], _RATE * _SECONDS, np.random.default_rng(0)
    spectra = np.fft.rfft(rng.standard_normal((len(names), length)))
    sources = np.fft.irfft(spectra / np.sqrt(1 + np.fft.rfftfreq(length, 1 / _RATE)), length)
    samples = (40 * np.eye(len(names)) + rng.normal(10, 10, (len(names), len(names)))) @ sources
    samples[names.index("Cz")] = 0
    samples[-2] += 1000 * np.exp(-(((np.arange(length) % 210 - 100) / 3) ** 2))
    samples[-1] = 4 * (np.arange(length) % 500 < 5)
    events = [Event(0, "start"), Event(1001, "eyes closed", 500), Event(length - 2, "end")]
    return from_array(samples.astype(np.float32), _RATE, names, events=events).replace(
        segments=[Segment(0, 20 * _RATE), Segment(20 * _RATE, length, 25)],
        start_time=datetime(2020, 2, 29, 12, 30, 5, tzinfo=UTC),
    )


def holding(recording: Recording, samples: Samples) -> Recording:
    """The first channels and events of the recording, with other samples."""
    count, length = samples.shape
    return recording.replace(
        channels=recording.channels[:count],
        n_samples=length,
        segments=recording.segments if length == recording.n_samples else (),
        events=[event for event in recording.events if event.sample + event.duration < length],
        read=lambda start, stop, rows: samples[rows, start:stop],
    )


def awkward(recording: Recording) -> Iterator[tuple[str, Recording]]:
    """What users will pass sooner or later."""
    samples = recording.get()
    yield "a recording of 3 samples", holding(recording, samples[:, :3])
    yield "a single channel", holding(recording, samples[:1])
    yield "flat channels", holding(recording, np.zeros_like(samples))
    gap = samples.copy()
    gap[0, recording.n_samples // 2] = np.nan
    yield "a sample that is NaN", holding(recording, gap)
