"""Lasso and elastic-net generalised linear models, with glmnet's interface and R's formulas.

`hglm` fits a path of penalties, ``cv.hglm`` (also named `cv_hglm`) chooses among them by
cross-validation, `families` holds further response distributions, and `infer` gives intervals
and selection frequencies. `Fit` and `CVFit` are the results' types.
"""

import importlib as _importlib
import typing as _t  # "_typing" is a submodule

from hglm import cv, families
from hglm._api import hglm
from hglm._cv.result import CVFit
from hglm._fit.fit import Fit
from hglm._warnings import ConvergenceWarning
from hglm.cv import hglm as cv_hglm

if _t.TYPE_CHECKING:
    from hglm import infer

__all__ = ["CVFit", "ConvergenceWarning", "Fit", "cv", "cv_hglm", "families", "hglm", "infer"]


def __getattr__(name: str) -> _t.Any:
    """Import `infer`, and search the file system for ``__version__``, only when they are asked for."""
    if name == "infer":
        return _importlib.import_module("hglm.infer")
    if name != "__version__":
        raise AttributeError(f"module 'hglm' has no attribute {name!r}")
    from importlib import metadata

    try:
        return metadata.version("hglm")
    except metadata.PackageNotFoundError:  # a checkout that was built in place and never installed
        return "0+unknown"
