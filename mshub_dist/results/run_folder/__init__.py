"""The run folder: its files, checkpoints and lock, on a disk or in object storage."""
