"""Solves a submodel of many scenarios from a few mean days. Start at `search.py`."""
