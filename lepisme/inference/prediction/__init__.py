"""What a fit predicts at any times, with confidence and prediction bands."""
