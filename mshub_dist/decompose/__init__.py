"""The fast submodel solver: routing blocks, bounds on them, and the search over hub sets."""
