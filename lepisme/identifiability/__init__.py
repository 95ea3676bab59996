"""What the observables can tell of a model: its input-output equations."""
