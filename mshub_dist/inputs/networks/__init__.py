"""Networks as people keep them: nodes, flows and distances, in many layouts."""
