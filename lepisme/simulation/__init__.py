"""Compiled trajectories, sensitivities and residuals."""
