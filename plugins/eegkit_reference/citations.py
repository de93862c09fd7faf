"""The references of this plugin's methods sentences, by their short form."""

CITATIONS = {
    "Hu et al., 2007": "Hu S, Stead M, Worrell GA (2007). Automatic identification and removal of scalp reference "
    "signal for intracranial EEGs based on independent component analysis. IEEE Transactions on "
    "Biomedical Engineering. https://doi.org/10.1109/TBME.2007.892929",
    "Hjorth, 1975": "Hjorth B (1975). An on-line transformation of EEG scalp potentials into orthogonal source "
    "derivations. Electroencephalography and Clinical Neurophysiology 39(5), 526-530. "
    "https://doi.org/10.1016/0013-4694(75)90056-5",
}
