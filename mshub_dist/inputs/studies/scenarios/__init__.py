"""The operational scenarios of a study, as plain arrays or as factors."""
