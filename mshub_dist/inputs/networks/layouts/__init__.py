"""Finds the tables on a sheet, and reads those that are known by their shape."""
