"""Chooses the instruction set of the C kernels: the best that the processor runs."""

kernels = hglm_kernels(0)


def available():
    """Return the names of the sets that this processor runs, best first."""
    names = []
    while hglm_kernels(len(names)) != NULL:
        names.append(hglm_kernels(len(names)).name.decode())
    return names


def select(name):
    """Use the named set from now on; this is how the tests reach the fallbacks."""
    global kernels
    kernels = hglm_kernels(available().index(name))
