"""Data frames of any library as plain columns: their numbers, labels and names."""

from hglm._frames.frames import as_pandas, check_index, is_frame
from hglm._frames.labels import encode_labels
from hglm._frames.messages import nearest_name
from hglm._frames.table import numeric_matrix
from hglm._frames.text_checks import warn_of_untidy_levels

__all__ = [
    "as_pandas",
    "check_index",
    "encode_labels",
    "is_frame",
    "nearest_name",
    "numeric_matrix",
    "warn_of_untidy_levels",
]
