"""Lists the hub sets, and finds the best plan over them by dynamic programming on the tree."""
