"""A frame and a formula to named columns, and the same again for new data. Internal."""

from hglm.formula.build import ModelFrame, build_model
from hglm.formula.frames import as_pandas, check_index, is_frame
from hglm.formula.labels import encode_labels
from hglm.formula.messages import nearest_name
from hglm.formula.spec import ModelSpec, NewData
from hglm.formula.table import numeric_matrix
from hglm.formula.text_checks import warn_of_untidy_levels

__all__ = [
    "ModelFrame",
    "ModelSpec",
    "NewData",
    "as_pandas",
    "build_model",
    "check_index",
    "encode_labels",
    "is_frame",
    "nearest_name",
    "numeric_matrix",
    "warn_of_untidy_levels",
]
