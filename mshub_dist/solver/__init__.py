"""The fast submodel solver. Start at `search.py`."""
