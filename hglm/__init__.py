"""Lasso and elastic-net generalised linear models, with glmnet's interface and R's formulas.

`hglm` fits a path of penalties, ``cv.hglm`` (also named `cv_hglm`) chooses among them by
cross-validation, and `families` holds further response distributions.
"""

from hglm import cv, families
from hglm._api import hglm
from hglm._warnings import ConvergenceWarning
from hglm.cv import hglm as cv_hglm

__all__ = ["ConvergenceWarning", "cv", "cv_hglm", "families", "hglm"]
