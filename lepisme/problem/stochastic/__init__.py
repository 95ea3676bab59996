"""What the statements `noise`, `prior` and `random` make of a problem, with the columns that vary by row."""
