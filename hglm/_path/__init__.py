"""The path driver: grid, stretches, choice of strategy, verification and stopping. Internal."""

from hglm._core.penalty.shapes import SHAPES
from hglm._path.driver import solve_path
from hglm._path.folds import Folds
from hglm._process import single_threaded_blas

__all__ = ["SHAPES", "Folds", "single_threaded_blas", "solve_path"]
