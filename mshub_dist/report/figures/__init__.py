"""The figures behind every table, picture and sentence."""
