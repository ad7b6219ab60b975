"""Where tasks run, with deadlines, checkpoints and progress."""
