"""Routes and bounds blocks: the LP and MILP, Lagrangian cuts, and the cut pool."""
