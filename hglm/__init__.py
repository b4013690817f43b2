"""Lasso and elastic-net generalised linear models, with glmnet's interface and R's formulas."""

from importlib import import_module
from typing import Any

_HOMES = {
    "hglm": ("hglm._api", "hglm"),
    "cv_hglm": ("hglm.cv", "hglm"),
    "ConvergenceWarning": ("hglm._warnings", "ConvergenceWarning"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hglm' has no attribute {name!r}")
    module, attribute = _HOMES[name]
    return getattr(import_module(module), attribute)
