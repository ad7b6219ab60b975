"""A sparse LP or MILP in, a result out."""
