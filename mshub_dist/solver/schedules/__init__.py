"""One hub's modules on the tree."""
