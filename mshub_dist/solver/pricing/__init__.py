"""Lagrangian cuts on blocks. Start at `price.py`."""
