"""The path driver: grid, stretches, choice of strategy, verification and stopping. Internal."""

from hglm.path.blas import single_threaded_blas
from hglm.path.driver import solve_path
from hglm.path.folds import Folds

__all__ = ["Folds", "single_threaded_blas", "solve_path"]
