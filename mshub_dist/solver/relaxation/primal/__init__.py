"""Plans from the relaxation. Start at `local_search.py`."""
