"""Memory, BLAS, threads and the count of work: what every kernel stands on."""
