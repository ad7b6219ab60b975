"""The instance: its data, and how it is read, checked, generated and written."""
