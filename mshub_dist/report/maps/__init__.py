"""Where things go on a map."""
