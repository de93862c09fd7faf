"""The voltages that an echo-planar sequence induces, as an amplifier samples them."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32

_FINE_RATE = 100_000
_RINGING_SECONDS = 0.12


@dataclass(frozen=True, kw_only=True)
class Sequence:
    tr: float = 2.0
    slices: int = 33
    pause: float = 0.0
    """Seconds without slices at the end of each volume."""
    slice_spread: float = 0.0
    """How much the slices of a volume differ in size."""
    pause_spoiler: bool = False
    """Whether a gradient switches in the pause too."""

    @property
    def period(self) -> float:
        return (self.tr - self.pause) / self.slices


def slice_response(period: float, amplifier_hz: float, rng: np.random.Generator) -> Floats:
    """(6, fine samples): dB/dt of the three axes after the amplifier's filter, and the vibration that each excites."""
    t = np.arange(round((period + _RINGING_SECONDS) * _FINE_RATE)) / _FINE_RATE

    def lobe(start: float, length: float) -> Floats:
        return np.interp(t - start * period, [0, 3.5e-4, length * period, length * period + 3.5e-4], [0, 1, 1, 0])

    echo_hz = rng.uniform(640, 820)
    reading = np.interp(t / period, [0.3, 0.31, 0.82, 0.83], [0, 1, 1, 0])
    crusher = lobe(0.87, 0.06)
    select = 0.7 * lobe(0.03, 0.04) + lobe(0.13, 0.06) - lobe(0.21, 0.03) + 0.5 * crusher
    read = reading * np.clip(1.6 * np.sin(2 * np.pi * echo_hz * t), -1, 1) - 0.5 * lobe(0.26, 0.025) + 0.8 * crusher
    phase = 0.2 * reading * np.cos(2 * np.pi * echo_hz * t) ** 16 - 0.7 * lobe(0.25, 0.035) - crusher
    s = 1j * np.fft.rfftfreq(2 * len(t), 1 / _FINE_RATE)
    poles = amplifier_hz * np.exp(1j * np.pi * (np.arange(4) * 2 + 5) / 8)  # Butterworth, of the fourth order.
    induced = np.fft.rfft([select, read, phase], 2 * len(t)) * s / np.prod(1 - s[:, None] / poles, axis=1)
    modes = rng.uniform([[45], [110], [200]], [[70], [160], [280]])
    shaken = induced * 0.25 * (s * modes / 5) / (s**2 + s * modes / 5 + modes**2)
    waves = np.fft.irfft(np.vstack([induced, shaken]))[:, : len(t)]
    return np.asarray(waves / np.abs(waves).max())


def pump_vibrations(n: int, rate: float, rng: np.random.Generator) -> Floats:
    """(4, n): two modes that the helium pump's strokes set ringing, each in two phases, of unit size."""
    from scipy import signal

    seconds = np.arange(0, n / rate - 1, 1 / 1.2)
    strokes = np.bincount(np.rint((seconds + rng.uniform(0, 0.01, len(seconds))) * rate).astype(int), minlength=n)
    poles = np.exp((2j * np.pi * rng.uniform([41, 62], [47, 68]) - 3) / rate)
    modes = np.array([signal.lfilter([1], [1, -pole], strokes) for pole in poles])
    return as_float32(np.vstack([modes.real, modes.imag]) / modes.real.std())


def induce(
    sequence: Sequence, volumes: Floats, stop: float, n: int, rate: float, amplifier_hz: float, rng: np.random.Generator
) -> Floats:
    """(6, n) waveforms for volumes that start at these seconds. No slice starts after `stop`."""
    response = slice_response(sequence.period, amplifier_hz, rng)
    gains = np.tile(1 + sequence.slice_spread * rng.standard_normal((sequence.slices, 3)), 2)
    places = sequence.period * np.arange(sequence.slices)
    parts = [(place, response * gain[:, None]) for place, gain in zip(places, gains, strict=True)]
    if sequence.pause_spoiler:
        parts.append((sequence.tr - 0.8 * sequence.pause, slice_response(0.5 * sequence.pause, amplifier_hz, rng) / 2))
    waves = np.zeros((6, n), np.float32)
    for place, wave in parts:
        onsets = (volumes + place)[volumes + place < stop]
        at = np.ceil(onsets * rate).astype(int)[:, None] + np.arange(int(wave.shape[1] / _FINE_RATE * rate) - 1)
        inside = (at >= 0) & (at < n)
        fine = ((at / rate - onsets[:, None]) * _FINE_RATE)[inside]
        for row, shape in zip(waves, wave, strict=True):
            np.add.at(row, at[inside], np.interp(fine, np.arange(len(shape)), shape).astype(np.float32))
    return waves
