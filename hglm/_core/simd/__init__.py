"""The loops that BLAS does not cover, compiled for each instruction set."""
