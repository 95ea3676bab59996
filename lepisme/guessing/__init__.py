"""Values for the unknowns from the measures alone, with no starting point."""
