"""Studies: a few assumptions that turn a network into an instance."""
