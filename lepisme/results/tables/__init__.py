"""Results as tables: estimates, residuals and predictions."""
