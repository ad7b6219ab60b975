"""The instance format: reading, checking and writing it."""
