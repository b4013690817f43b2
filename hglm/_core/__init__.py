"""Compiled kernels. They release the GIL, return statuses, and know nothing of frames or warnings."""
