"""BrainVision: a header (.vhdr), markers (.vmrk) and samples (.eeg)."""
