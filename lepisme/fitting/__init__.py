"""Local refinement, the search that `fit` runs, and uncertainty."""
