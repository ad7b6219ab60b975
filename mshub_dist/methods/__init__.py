"""Which submodels are solved, and in which order."""
