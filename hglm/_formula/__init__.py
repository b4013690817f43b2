"""A frame and a formula to named columns, and the same again for new data."""

from hglm._formula.build import ModelFrame, build_model
from hglm._formula.spec import ModelSpec, NewData

__all__ = ["ModelFrame", "ModelSpec", "NewData", "build_model"]
