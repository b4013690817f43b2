"""Degrees of freedom as the trace of the hat matrix, for penalties that shrink what they keep."""

from hglm._fit.hat.trace import hat_traces

__all__ = ["hat_traces"]
