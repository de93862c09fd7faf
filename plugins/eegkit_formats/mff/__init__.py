"""EGI's MFF: a folder of binary signals and XML files."""
