"""What is done before and after a solve, for the statements that the solver knows nothing of."""
