"""Where hub sets are too many to list: a Lagrangian bound over all of them, and local search."""
