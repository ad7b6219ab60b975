"""Rechecks and prices a plan. It shares no code with any solver."""
