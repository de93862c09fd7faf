"""Components' classes by ICLabel (Pion-Tonachini, Kreutz-Delgado and Makeig 2019), through mne-icalabel."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Literal, get_args

import numpy as np

from eegkit import Channel, EegkitError
from eegkit.dsp.arrays import Doubles, Floats
from eegkit.dsp.electrodes import electrode_labels, is_derivation, show_shafts
from eegkit.plugin import Context, scalp_positions, warnings_aside

Artifact = Literal["muscle", "eye", "heart", "line", "channel", "other"]
CLASSES = ("brain", *get_args(Artifact))
_FEWEST_CHANNELS, _USUAL_CHANNELS = 16, 30
_SECONDS = 6, 240
_HEAD_RADIUS = 0.095


def scalp_places(channels: Sequence[Channel], rows: list[int]) -> dict[int, Doubles]:
    """By place in `rows`. It refuses what ICLabel was not trained on."""
    if not all(map(find_spec, ("mne_icalabel", "onnxruntime"))):
        raise EegkitError("ICLabel is not installed. Install the extra: pip install 'eegkit[iclabel]'.")
    labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
    other = "Choose components by `remove` or `correlate`."
    if any(channels[row].type != "eeg" for row in rows) or show_shafts([labels[row] for row in rows]):
        raise EegkitError(f"ICLabel works on scalp EEG only, and these seem to be other channels or contacts. {other}")
    places = scalp_positions(channels)
    placed = {line: places[row] for line, row in enumerate(rows) if row in places and not is_derivation(labels[row])}
    if len(placed) < _FEWEST_CHANNELS:
        raise EegkitError(
            f"ICLabel needs a map from {_FEWEST_CHANNELS} or more scalp electrodes with known positions and a common "
            f"reference, and there are {len(placed)}. {other}"
        )
    return placed


def probabilities(
    places: dict[int, Doubles], maps: Doubles, courses: list[Floats], rate: float, context: Context
) -> Doubles:
    """(components, CLASSES)"""
    import mne
    from mne_icalabel.iclabel import iclabel_label_components

    if len(places) < _USUAL_CHANNELS:
        context.warn(
            f"ICLabel was trained on denser caps than these {len(places)} electrodes, and is less reliable here. "
            "Check the removed components in the report."
        )
    spread = np.unique(
        np.linspace(0, len(courses) - 1, max(1, round(_SECONDS[1] * rate / courses[0].shape[1]))).round()
    )
    sources = np.hstack([courses[int(index)] for index in spread])
    sources = sources[:, np.isfinite(sources).all(0)]
    if sources.shape[1] < _SECONDS[0] * rate:
        raise EegkitError(f"ICLabel needs {_SECONDS[0]} s of good EEG or more. Apply this step before cropping.")
    # It was trained on the average reference, which changes the maps but not the components.
    mixing = maps[:, list(places)].T - maps[:, list(places)].mean(1)
    names = [f"E{line}" for line in places]
    montage = {name: _HEAD_RADIUS * place for name, place in zip(names, places.values(), strict=True)}
    found = []
    with mne.use_log_level("error"), warnings_aside(RuntimeWarning), warnings_aside(DeprecationWarning):
        info = mne.create_info(names, round(rate), "eeg")
        info.set_montage(mne.channels.make_dig_montage(montage, coord_frame="head"))
        # In groups, since it takes maps from the inverse of the weights, and some electrodes may have no position.
        for group in np.array_split(np.arange(len(maps)), -(-2 * len(maps) // len(places))):
            ica = mne.preprocessing.ICA(method="picard", fit_params={"ortho": False, "extended": True})
            ica.info, ica.ch_names, ica.current_fit, ica.n_components_ = info, names, "raw", len(group)
            ica.pca_components_, ica.pca_explained_variance_ = np.linalg.pinv(mixing[:, group]), np.ones(len(group))
            ica.unmixing_matrix_ = np.eye(len(group))
            raw = mne.io.RawArray(1e-6 * mixing[:, group] @ sources[group], info)
            found.append(iclabel_label_components(raw, ica, inplace=False, backend="onnx"))
    return np.vstack(found).astype(np.float64)
