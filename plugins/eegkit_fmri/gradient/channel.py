"""The stages of FASTR, for one channel in one section."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from eegkit.dsp.arrays import Floats, bridge_missing
from eegkit_fmri.gradient import published, ringing
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.gradient.section import Section
from eegkit_fmri.gradient.templates import (
    subtract_remainder,
    subtract_ringing,
    subtract_sliding,
    subtract_template,
    subtract_tones,
)
from eegkit_fmri.gradient.tracking import subtract_changes
from eegkit_fmri.timing.run import FEWEST_EPOCHS

_PUBLISHED_LOWPASS_HZ = 70.0
_FEWEST_VOLUMES = 6
_FEW_PERIODS_SECONDS = 1.0


class Stages(NamedTuple):
    """The parameters of the step `fastr` that choose among the stages."""

    epochs: Literal["slice", "volume"]
    window: int | None
    alternate: bool
    scale: bool
    basis: int | Literal["auto"]
    refine: bool
    lowpass: float | None
    anc: bool


@dataclass(frozen=True)
class Cleaned:
    samples: Floats
    components: int
    diverged: bool


def clean_channel(recorded: Floats, section: Section, method: Stages, *, is_ecg: bool) -> Cleaned:
    """`recorded` holds the section and its afterglow. Samples that are not finite stay so, and do not spread."""
    samples, n = bridge_missing(recorded), section.stop - section.start
    original = section.working_signal(samples[:n])
    signal = original.copy()
    epochs = section.volumes if method.epochs == "volume" else section.slices
    components = _subtract_artifact(signal, original, epochs, section, method, is_ecg)
    artifact = np.subtract(original, signal, out=original)[slice(*section.valid)]
    cleaned = np.empty_like(samples)
    np.subtract(samples[:n], artifact, out=cleaned[:n])
    cleaned[n:] = samples[n:]
    if method.refine:
        ringing.subtract_at_ends(cleaned, section, is_ecg=is_ecg)
    diverged = False
    if method.lowpass or (method.anc and not is_ecg):
        diverged = _finish_as_published(cleaned[:n], artifact, epochs, section.rate, method, is_ecg)
    if samples is not recorded:
        cleaned = np.where(np.isfinite(recorded), cleaned, recorded)
    return Cleaned(cleaned, components, diverged)


def _subtract_artifact(
    signal: Floats, original: Floats, epochs: Epochs, section: Section, method: Stages, is_ecg: bool
) -> int:
    rate, run = section.rate, section.run
    if method.window is None:
        template = subtract_template(signal, epochs, rate, original)
    else:
        scale = method.scale and not is_ecg
        template = subtract_sliding(signal, epochs, method.window, alternate=method.alternate, scale=scale)
    tracked = [(epochs, template, run.slices if epochs is section.slices else 1)]

    by_slices = epochs is section.slices and run.slices > 1
    if by_slices and run.tail >= 1 and section.pauses.whole.sum() >= 2:
        if method.refine and section.first_slices.whole.sum() >= FEWEST_EPOCHS:
            subtract_ringing(signal, section.first_slices, rate, signal)
        subtract_pause = subtract_template if run.loud_pause else subtract_ringing
        # Fitted to the original, since a pause's last column may already be the next slice's first.
        tracked.append((section.pauses, subtract_pause(signal, section.pauses, rate, original), 1))

    has_volumes = by_slices and len(section.volumes.whole_rows) >= _FEWEST_VOLUMES
    # Tracking would take such a tone for a difference between slices, so it is set aside meanwhile.
    tones = subtract_tones(signal, section.volumes) if has_volumes and method.basis == "auto" else None
    components = 0
    if method.basis == "auto":
        for family, wave, cycle in tracked:
            for piece, part in section.pieces(family):
                components = max(components, subtract_changes(signal, piece, wave[part], rate, cycle))
    elif method.basis and not is_ecg:
        components = published.subtract_basis(signal, epochs, rate, method.basis)

    if method.refine and has_volumes:
        subtract_remainder(signal, section.volumes, rate)
    if tones is not None:
        section.volumes.subtract(signal, -tones[None], section.volumes.ones)
    return components


def _finish_as_published(
    cleaned: Floats, artifact: Floats, epochs: Epochs, rate: float, method: Stages, is_ecg: bool
) -> bool:
    """Low-pass and cancel noise in place. Returns whether the cancellation had to be left out."""
    cutoff, level = method.lowpass or min(_PUBLISHED_LOWPASS_HZ, rate / 3), cleaned[0]
    smooth = published.lowpass(cleaned - level, cutoff, rate)
    if method.lowpass:
        cleaned[:] = smooth + level
    if not method.anc or is_ecg:
        return False
    period = epochs.length / rate
    lowest = 0.75 * np.ceil(1 / period) if period < _FEW_PERIODS_SECONDS / 2 else 2.0
    noise = published.cancel_noise(smooth, published.lowpass(artifact, cutoff, rate), rate, epochs.length, lowest)
    with np.errstate(over="ignore", invalid="ignore"):
        sound = bool(noise.std() <= smooth.std())
    if sound:
        cleaned -= noise
    return not sound
