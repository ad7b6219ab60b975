"""Runs on a cluster from outside, through Ray's Jobs API."""
