"""Shards on threads or on actors, and the working states that outlive them. Start at `spreading.py`."""
