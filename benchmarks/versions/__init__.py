"""This checkout beside one of another version, in one run."""
