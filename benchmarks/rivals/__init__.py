"""Other solvers, each run in a process of its own so that a slow one can be stopped."""
