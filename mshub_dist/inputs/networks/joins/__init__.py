"""Joins flows, distances and node tables into a network."""
