"""Submodels too large to list: local search for plans, and a relaxation over all hub sets for bounds."""
