"""What the columns of a table mean in a model: names, units, times, flags and roles."""
