"""Fit ODE models to measures with no starting values."""
