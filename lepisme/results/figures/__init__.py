"""The figures of results: the model is solved here, and drawn in `rendering`."""
