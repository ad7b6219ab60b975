"""The compiled local search that routes a large block. Start at `search.py`."""
