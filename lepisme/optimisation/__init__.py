"""Numerical minimisation that knows nothing of models."""
