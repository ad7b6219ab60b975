"""The coordinator, which joins a method to the executor and keeps the run folder."""
