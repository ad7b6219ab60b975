"""`python -m mshub_dist` is the `mshub` command."""

from mshub_dist.cli import main

if __name__ == "__main__":
    main()
