"""The part of the pulse artifact that is new in each beat: in time, but not in space. The method is eegkit's own.

Both stages are multichannel Wiener filters on short-time spectra x(f, t). A source s = w'x with the map a, the power v
and the EEG power n loses a s (v - n) / v.

Rocking. The head never comes to rest between beats, and turns about three axes at most. So the maps A are the
template's three strongest, w is their minimum-variance beamformer (Van Veen et al. 1997), and n is the power of the
strongest direction that they leave: the EEG has no reason to be stronger along A than there. In a frame that is loud
there, n rises.

Surges. What rises and falls with the heart's phase is found by common spatial patterns (Koles 1991), the generalised
eigenvectors of the covariances in the loud and in the quiet phases. v is taken at each phase, and n at the quietest.
Sharp transients are taken out beforehand, or a focal spike would pass for its electrode's own pulse.

The constants were chosen on the scenes and the real recording of docs/pulse.md.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from eegkit.dsp.arrays import Doubles, Floats, Spectra, as_float32
from eegkit.dsp.covariance import generalised_eigenvectors, whitening
from eegkit.dsp.spectra import overlap_add, short_time_spectra
from eegkit_fmri.bcg.template import Repeating

_HOP_SECONDS = 0.128
# In bins of 3.9 Hz. Maps change a little with frequency, since each cable swings in its own way.
_BAND_EDGES = (0, 2, 4, 6, 9)
# The artifact and the strong EEG lie within so many principal components. More would only add chance correlations.
_MOST_DIMENSIONS = 40
# Widths of two Gaussian filters, between which a spike stands out most.
_SHARP_SECONDS = (0.032, 0.008)
# In standard deviations: of the power in all directions, and of the signal in one.
_RARE_OVERALL, _RARE_ALONG = 6.0, 4.0
_SPIKE_FIELDS, _MEDIAN_CHI2 = 3, 0.455
_AXES, _CHANNELS_A_MAP = 3, 4
_FEW_CHANNELS = 8
# Added to a covariance's diagonal, in shares of the EEG's mean power. More removes more artifact, and more EEG.
_ROCKING_LOADING, _SURGE_LOADING = 0.6, 0.02
# A Wiener filter has the least error, but shrinks each spike. This trades a little of the one for much of the other.
_SURGE_CAUTION = 1.5
_PHASES = 8
_ROUNDS = 2


@dataclass(frozen=True)
class Variation:
    artifact: Floats
    components: int
    """The most sources in any band."""


@dataclass(frozen=True)
class _Frames:
    weights: Doubles
    phases: Doubles
    """(phases, frames): how much each frame belongs to each phase of the heart's cycle."""
    caution: float
    """The factor on the EEG's power. Few channels cannot cancel the EEG in a source, which then costs more of it."""

    def by_phase(self, power: Floats) -> Doubles:
        weights = self.phases * self.weights
        return np.asarray(power @ weights.T / (weights.sum(axis=1) + 1e-9))


def fit_variation(residual: Floats, repeating: Repeating, weights: Floats, interval: float, rate: float) -> Variation:
    """In the `residual` (channels, n) that the template leaves. `weights` are low where the samples are disturbed."""
    hop, template, centres = round(_HOP_SECONDS * rate), repeating.template, repeating.centres[repeating.present]
    some = residual[:, ::3] * np.sqrt(weights[::3])
    spread = some @ some.T / some.shape[1] + template @ template.T / template.shape[1]
    basis = as_float32(np.linalg.eigh(spread)[1][:, -_MOST_DIMENSIONS:])
    template = basis.T @ template
    signals, times = basis.T @ residual * (weights > 0), np.arange(len(weights))
    since = times - centres[np.maximum(0, np.searchsorted(centres - 0.4 * interval, times) - 1)]
    places, weights = np.clip(since / interval + 0.4, 0, 1) * (_PHASES - 1), weights * (abs(since) < interval)
    spectra = short_time_spectra(signals, hop)[: _BAND_EDGES[-1]]
    middles = np.minimum(hop * np.arange(spectra.shape[2]), times[-1])
    phases = np.maximum(0, 1 - abs(places[middles] - np.arange(_PHASES)[:, None]))
    frames = _Frames(weights[middles].astype(np.float64), phases, 1 + _FEW_CHANNELS / len(residual))

    found, components = _rocking(spectra, template, frames, hop**2 / interval)
    if components:
        signals -= overlap_add(found, hop, len(times))
    calm = _calm(signals, places, weights, rate)
    spectra = short_time_spectra(signals * calm, hop)[: _BAND_EDGES[-1]]
    envelope = scipy.ndimage.uniform_filter1d(np.sum(template**2, axis=0), 2 * hop)
    loudness = np.interp(since[middles] + len(envelope) // 2, np.arange(len(envelope)), envelope)
    for low, high in pairwise(_BAND_EDGES):
        surges, count = _surges(spectra[low:high], frames.by_phase(loudness) @ phases, frames)
        found[low:high] += surges
        components = max(components, count)
    return Variation(basis @ overlap_add(found, hop, len(times)), components)


def _calm(signals: Floats, places: Doubles, weights: Floats, rate: float) -> Floats:
    """For each sample 1, falling to 0 in a sharp transient that is rare for its phase, such as a spike."""
    slow, smooth = (scipy.ndimage.gaussian_filter1d(signals, seconds * rate, truncate=3) for seconds in _SHARP_SECONDS)
    sharp = (smooth - slow) * weights
    covariance = (sharp @ sharp.T).astype(np.float64) / weights.sum()
    white = as_float32(whitening(covariance, np.ones(len(sharp)), ridge=1e-5 * covariance.trace() + 1e-20)) @ sharp
    members = [np.flatnonzero((np.rint(places) == phase) & (weights > 0)) for phase in range(_PHASES)]

    def relative(power: Floats) -> Floats:
        usual = [float(np.median(power[own])) if len(own) else 0.0 for own in members]
        return np.asarray(power / (np.interp(places, np.arange(_PHASES), usual) + 1e-20))

    power = relative(np.sum(white**2, axis=0))
    surprise = power / (1 + _RARE_OVERALL * np.sqrt(2 / len(white)))
    # Spikes that share a field show far better along it. Such directions have the heaviest tails (Cardoso 1989).
    rare = power > np.quantile(power, 0.98)
    tails = white[:, rare] / np.linalg.norm(white[:, rare], axis=0) * np.sqrt(np.minimum(power[rare], 4))
    for along in np.linalg.eigh(tails @ tails.T)[1].T[-_SPIKE_FIELDS:] @ white:
        surprise = np.maximum(surprise, _MEDIAN_CHI2 * relative(along**2) / _RARE_ALONG**2)
    return as_float32(
        scipy.ndimage.uniform_filter1d(scipy.ndimage.minimum_filter1d(np.maximum(1, surprise) ** -2, 5), 3)
    )


def _rocking(spectra: Spectra, template: Floats, frames: _Frames, scale: float) -> tuple[Spectra, int]:
    """`scale` turns the template's energy into the power of a frame."""
    found, size = np.zeros_like(spectra), len(template)
    maps, strengths, _ = np.linalg.svd(template, full_matrices=False)
    # A map counts if the template is not much weaker along it than what is left.
    left = np.einsum("ck,cd,dk->k", maps, _covariance(spectra, frames.weights), maps) * len(spectra)
    count = min(_AXES, size // _CHANNELS_A_MAP, int(np.cumprod(strengths**2 * scale > 0.3 * left).sum()))
    if not count:
        return found, 0
    maps = filters = maps[:, :count]
    others = np.eye(size, dtype=np.float32) - maps @ maps.T
    background = _power(others @ spectra).sum(axis=1)
    for _ in range(_ROUNDS):
        # The maps are never exact, so a beamformer that learns where the artifact is strong learns to cancel it.
        power = scipy.ndimage.uniform_filter1d(_power(filters.T @ spectra).sum(axis=1) + background, 3)
        quiet = _covariance(spectra, frames.weights / (power / power.mean() + 0.01) ** 2)
        loading = _ROCKING_LOADING * np.trace(others @ quiet) / (size - count) + 1e-6 * np.trace(quiet)
        filters = np.linalg.solve(quiet + loading * np.eye(size), maps)
        filters = as_float32(filters @ np.linalg.inv(maps.T @ filters))
    sources = filters.T @ spectra
    rest = spectra - maps @ sources
    levels = scipy.ndimage.uniform_filter1d(_power(rest).sum(axis=1), 3)
    usual = 1.5 * np.median(levels[:, frames.weights > 0], axis=1, keepdims=True) + 1e-20
    for band, unusual in enumerate(np.maximum(1, levels / usual)):
        eeg = frames.caution * np.linalg.eigvalsh(_covariance(rest[band : band + 1], frames.weights / unusual))[-1]
        powers, axes = np.linalg.eigh(_covariance(sources[band : band + 1], frames.weights / unusual))
        excess = np.maximum(0, powers - eeg)[:, None]
        found[band] = maps @ axes @ (excess / (excess + eeg * unusual + 1e-20) * (axes.T @ sources[band]))
    return found, count


def _surges(spectra: Spectra, loudness: Doubles, frames: _Frames) -> tuple[Spectra, int]:
    """In one band. `loudness` is a first guess at the artifact's power in each frame."""
    levels = np.sqrt(_power(spectra).sum(axis=1) @ frames.weights + 1e-20).astype(np.float32)[:, None, None]
    spectra = spectra / levels
    variances = np.linalg.eigvalsh(_covariance(spectra, frames.weights))[::-1]
    loading = _SURGE_LOADING * variances[min(len(variances) // 2, _AXES) :].mean() + 1e-6 * variances[0] + 1e-30
    ridge, weights = loading * np.eye(len(variances)), np.tile(frames.weights, (len(spectra), 1))
    loudness, count = loudness / loudness.mean() + 0.1, 0
    for _ in range(_ROUNDS):
        loud, quiet = weights * loudness, weights / loudness
        ratios, filters = generalised_eigenvectors(
            _covariance(spectra, loud) + ridge, _covariance(spectra, quiet) + ridge
        )
        if not count:
            # Chance spreads the ratios by the root of the dimensions over the frames (Marchenko and Pastur 1967).
            spread = np.sum(variances / (variances + loading)) * np.sum((loud / loud.sum() - quiet / quiet.sum()) ** 2)
            count = int(np.count_nonzero(ratios > np.exp(2 * np.sqrt(spread))))
            if not count:
                return np.zeros_like(spectra), 0
        sources = as_float32(filters[:, -count:].T) @ spectra
        powers = frames.by_phase(_power(sources))
        loudness = (powers.mean(axis=1) / powers.mean(axis=(1, 2))[:, None]) @ frames.phases + 0.03
    maps = as_float32(np.linalg.inv(filters)[-count:].T)
    eeg = np.sort(powers)[..., :2].mean(axis=2, keepdims=True)
    excess = np.maximum(0, powers @ frames.phases - eeg)
    return maps @ (
        as_float32(excess / (excess + (frames.caution + _SURGE_CAUTION) * eeg + 1e-30)) * sources
    ) * levels, count


def _power(spectra: Spectra) -> Floats:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _covariance(spectra: Spectra, weights: Floats) -> Doubles:
    """The real part of the weighted mean over bins and frames. Motion reaches all electrodes at the same instant."""
    weights = np.broadcast_to(weights, spectra.shape[::2])
    parts = (spectra * as_float32(np.sqrt(weights / weights.sum()))[:, None]).view(np.float32)
    return np.asarray(sum(part @ part.T for part in parts), np.float64)
