"""Runs tasks, in process or on Ray, within deadlines. It knows no method."""
