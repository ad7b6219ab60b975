"""Plans, the verifier, run folders and reports."""
