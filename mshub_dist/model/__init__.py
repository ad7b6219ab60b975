"""Submodels, and the paper's equations in Pyomo."""
