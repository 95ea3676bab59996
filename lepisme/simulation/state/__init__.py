"""A model at one time: its compiled equations, its point, and the past of its delayed formulas."""
