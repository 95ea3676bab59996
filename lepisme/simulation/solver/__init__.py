"""Whole solves in one call: set-up, periods, steady states and outputs."""
