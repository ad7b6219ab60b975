"""The outlines of the world, their credit, and the script that makes them."""
