"""Kernels that know nothing of models: compiled formulas, linear systems, Newton's method, polynomials."""
