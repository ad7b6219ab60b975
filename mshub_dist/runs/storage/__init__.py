"""Where a run folder's bytes live, on a disk or in object storage, and its lock."""
