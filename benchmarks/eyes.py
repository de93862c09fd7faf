"""`blinks` and `ica` beside MNE's ICA with ICLabel: what they leave, what they harm, and what they cost."""

import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
from mne_icalabel.iclabel import iclabel_label_components

import eegkit
from benchmarks.common import SHARED, measure_eegkit, print_table, race, shared_script
from benchmarks.presets import repeated
from benchmarks.scenes import eyes
from eegkit.plugin import scalp_positions

_PICARD = {"ortho": False, "extended": True}
_EYE = 2


def _as_raw(recording):
    places = scalp_positions(recording.channels)
    placed = [eegkit.Channel(recording.channels[row].name, position=tuple(0.095 * at)) for row, at in places.items()]
    return eyes.recording_of(recording.get(channels=list(places)), recording.rate, placed).to_mne()


def by_mne(recording):
    """As mne-icalabel's manual has it: average reference, a fit from 1 Hz up, and components labelled as eyes go."""
    raw = _as_raw(recording).set_eeg_reference("average")
    fitted = raw.copy().filter(1, None)
    ica = mne.preprocessing.ICA(len(raw.ch_names) - 1, method="picard", fit_params=_PICARD, rng=0).fit(fitted)
    classes = iclabel_label_components(fitted, ica, backend="onnx").argmax(1)
    return eegkit.from_mne(ica.apply(raw, exclude=np.flatnonzero(classes == _EYE)))


def _in_memory(recording):
    return eyes.recording_of(recording.get(), recording.rate, recording.channels)


def _after_highpass(clean):
    return lambda recording: clean(eegkit.apply(recording, "highpass", cutoff=0.5))


def _blinks(recording):
    return _in_memory(eegkit.apply(recording, "blinks"))


def real(cases):
    cleaners = {
        "`erp`": eegkit.Pipeline.load("erp").run,
        '`ica`, `iclabel = "eye"`': _after_highpass(lambda own: eegkit.apply(own, "ica", iclabel="eye")),
        "MNE's ICA with ICLabel": _after_highpass(by_mne),
    }
    rows = []
    for name, clean in cleaners.items():
        found = list(cases.blinks(clean).values())
        cells = (", ".join(f"{own[key]:.3f}" for own in found if key in own) for key in found[0])
        rows.append([name, *cells])
    print_table("Real blinks: EEGLAB's recording, and S001R03", ["", *found[0]], rows)
    lost = cases.discharges(_blinks)
    patterns = [cases.pattern(path) for path in sorted((SHARED / "data/clinical/patterns").glob("*.mat"))]
    rows = []
    for montage, names in cases.MONTAGES.items():
        clips = [cases.derive(x, names) for x in patterns]
        changed = sum(not np.array_equal(_blinks(eegkit.from_array(x, 200, names)).get(), x) for x in clips)
        rows.append([montage, "{} of {}".format(*lost[montage]), f"{changed} of {len(clips)}"])
    print_table("Harm of `blinks`", ["channels", "discharges lost", "pattern clips changed at all"], rows)


def speeds(recordings):
    rows = []
    for name, recording in recordings.items():
        count = eegkit.apply(recording, "ica", remove=[0]).history[-1].findings["components"]

        def same_ica(recording=recording, count=count):
            raw = _as_raw(recording)
            ica = mne.preprocessing.ICA(count, method="picard", fit_params=_PICARD | {"tol": 1e-4}, rng=0)
            return ica.fit(raw.copy().filter(1, None)).apply(raw, exclude=[0])

        contenders = {
            "blinks": lambda recording=recording: _blinks(recording),
            "iclabel": lambda recording=recording: by_mne(recording),
            "ica": lambda recording=recording: eegkit.apply(recording, "ica", remove=[0]).get(),
            "mne": same_ica,
        }
        took = {key: seconds for key, (seconds, _) in race(contenders, 2).items()}
        rows.append(
            [
                name,
                f"{took['blinks']:.2f} s",
                f"{took['iclabel']:.1f} s ({took['iclabel'] / took['blinks']:.0f} x)",
                f"{took['ica']:.1f} s",
                f"{took['mne']:.1f} s ({took['mne'] / took['ica']:.1f} x)",
            ]
        )
    print_table("Speed", ["recording", "`blinks`", "MNE's ICA with ICLabel", "`ica`", "MNE's, same settings"], rows)


def at_full_size():
    piece = eyes.scene(256, 300, 250)[0]
    recording = repeated(piece.get(), 250, [c.name for c in piece.channels], 3600).replace(channels=piece.channels)
    with tempfile.TemporaryDirectory() as folder:
        source, config, rows = Path(folder, "source.parquet"), Path(folder, "steps.toml"), []
        eegkit.write(recording, source)
        for method, parameters in (("blinks", ""), ("ica", "remove = [0]")):
            config.write_text(f'[[step]]\nmethod = "{method}"\n{parameters}')
            took, peak = measure_eegkit("run", config, source, "-o", Path(folder, f"{method}.parquet"), "--quiet")
            rows.append([f"`{method}`", f"{took:.0f} s", f"{peak:.0f} MB"])
    print_table("256 channels x 1 hour at 250 Hz, from Parquet to Parquet", ["step", "time", "memory"], rows)


def main():
    mne.set_log_level("error")
    with warnings.catch_warnings(action="ignore"):
        recordings = {"simulated, 19 channels": eyes.scene(19, 240)[0]}
        if cases := shared_script("real_cases"):
            real(cases)
            files = (SHARED / "data/erp" / name for name in ("eeglab_data.set", "S001R03.edf"))
            recordings = {path.stem: _in_memory(eegkit.read(path)) for path in files}
        speeds(recordings)
        at_full_size()
