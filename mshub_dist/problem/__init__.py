"""The data that everything else works on: instances, submodels, plans, settings and errors."""
