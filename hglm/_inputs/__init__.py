"""From the arguments of a call to a checked problem, and from new data to a design."""
