"""A frame and a formula to named columns, and the same again for new data. Internal."""

from hglm._formula.build import ModelFrame, build_model
from hglm._formula.frames import as_pandas, check_index, is_frame
from hglm._formula.labels import encode_labels
from hglm._formula.messages import nearest_name
from hglm._formula.spec import ModelSpec, NewData
from hglm._formula.table import numeric_matrix
from hglm._formula.text_checks import warn_of_untidy_levels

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
