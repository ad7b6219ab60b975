"""What a run assumed, and how two runs differ in that."""
