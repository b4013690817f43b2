"""The plots of a fit and of its cross-validation. Importing this package imports matplotlib."""

from hglm._plots.error import Curve, plot_cv
from hglm._plots.path import Mark, Panel, plot_path

__all__ = ["Curve", "Mark", "Panel", "plot_cv", "plot_path"]
