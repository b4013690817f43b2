"""The limit on BLAS's threads, under which every path is solved."""

from hglm._process import single_threaded_blas

__all__ = ["single_threaded_blas"]
