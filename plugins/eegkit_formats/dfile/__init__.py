"""BrainScope (EASYS2) D-files."""
