"""Lasso and elastic-net generalised linear models, with glmnet's interface and R's formulas.

`hglm` fits a path of penalties, ``cv.hglm`` (also named `cv_hglm`) chooses among them by
cross-validation, and `families` holds further response distributions.
"""

from hglm import cv, families
from hglm._api import hglm
from hglm._warnings import ConvergenceWarning
from hglm.cv import hglm as cv_hglm

__all__ = ["ConvergenceWarning", "cv", "cv_hglm", "families", "hglm"]


def __getattr__(name: str) -> str:
    """Look up ``__version__`` only when it is asked for, since that searches the file system."""
    if name != "__version__":
        raise AttributeError(f"module 'hglm' has no attribute {name!r}")
    from importlib import metadata

    try:
        return metadata.version("hglm")
    except metadata.PackageNotFoundError:  # a checkout that was built in place and never installed
        return "0+unknown"
