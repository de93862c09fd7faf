"""The references of this plugin's methods sentences, by their short form."""

CITATIONS = {
    "Allen et al., 1998": "Allen PJ, Polizzi G, Krakow K, Fish DR, Lemieux L (1998). Identification of EEG events in "
    "the MR scanner: the problem of pulse artifact and a method for its subtraction. NeuroImage"
    " 8(3), 229-239. https://doi.org/10.1006/nimg.1998.0361",
    "Allen et al., 2000": "Allen PJ, Josephs O, Turner R (2000). A method for removing imaging artifact from "
    "continuous EEG recorded during functional MRI. NeuroImage 12(2), 230-239. "
    "https://doi.org/10.1006/nimg.2000.0599",
    "Christov, 2004": "Christov II (2004). Real time electrocardiogram QRS detection using combined adaptive "
    "threshold. BioMedical Engineering OnLine 3, 28. https://doi.org/10.1186/1475-925X-3-28",
    "Niazy et al., 2005": "Niazy RK, Beckmann CF, Iannetti GD, Brady JM, Smith SM (2005). Removal of FMRI environment"
    " artifacts from EEG data using optimal basis sets. NeuroImage 28(3), 720-737. "
    "https://doi.org/10.1016/j.neuroimage.2005.06.067",
    "van der Meer et al., 2016": "van der Meer JN, et al. (2016). Carbon-wire loop based artifact correction "
    "outperforms post-processing EEG/fMRI corrections: a validation of a real-time "
    "simultaneous EEG/fMRI correction method. NeuroImage 125, 880-894. "
    "https://doi.org/10.1016/j.neuroimage.2015.10.064",
}
