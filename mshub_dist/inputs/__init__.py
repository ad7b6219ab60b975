"""From users' files to instances and hub limits, and from instances back to files."""
