"""A fit's pickled state: a versioned dict of plain values and arrays, with no training rows.

Every key is spelled out here beside the field that holds it, so the classes can change under one format.
A pickle also names ``hglm._fit.fit.Fit`` or ``hglm._cv.result.CVFit``, and for a user's link
``hglm.families.links.Link``; these must stay importable there. A family's parameters are its attributes.
To change the state, raise `VERSION` and give older states the new keys in `_upgraded`.
"""

from __future__ import annotations

import inspect
import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csc_array

from hglm._fit.criteria import Estimates
from hglm._formula import ModelSpec
from hglm._inputs.layout import Layout
from hglm._inputs.recipe import Recipe
from hglm._path.problem import Path, Settings
from hglm.families._registry import BUILT_IN

if TYPE_CHECKING:
    from hglm.families.base import Family

VERSION = 2


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


# From each stored key to the field that holds it today. When a field is renamed, only its value here changes.
_PATH = _same(
    *("lambdas", "a0", "df", "dev_ratio", "nulldev", "gap", "diagnostics", "stop_reason", "lambda_max"),
    *("column_sd", "failure", "unbounded", "group_sizes"),
)
_LAYOUT = _same("n_features", "n_responses", "response_kind", "beside", "strata_levels", "dropped")
_RECIPE = _same("call", "labels", "nobs")
_PENALTY = _same(
    *("alpha", "penalty_factor", "excluded", "lower", "upper", "standardize", "intercept"),
    *("standardize_response", "shape", "concavity", "groups", "group_names"),
)
_SETTINGS = _same("maxit", "tol", "screening", "relax", "threads")  # those that bear on solving again
_ESTIMATES = _same("n", "df", "dispersion")

_BY_VALUE = ("cloudpickle", "dill")  # picklers that can store a class or function with no import path


@dataclass(slots=True)
class StoredPath(Path):
    """A restored path, with what its criteria would otherwise need the training data for."""

    estimates: Estimates | None = None


def _stored(holder: Any, keys: dict[str, str]) -> dict[str, Any]:
    return {key: getattr(holder, field) for key, field in keys.items()}


def _fields(state: dict[str, Any], keys: dict[str, str]) -> Any:
    return {field: state[key] for key, field in keys.items()}


def _path_state(path: Path) -> dict[str, Any]:
    return {
        **_stored(path, _PATH),
        "beta": [((block.data, block.indices, block.indptr), block.shape) for block in path.beta],
        "relaxed": path.relaxed and _path_state(path.relaxed),
    }


def _restore_path(state: dict[str, Any], estimates: Estimates | None = None) -> Path:
    return StoredPath(
        beta=[csc_array(arrays, shape=shape) for arrays, shape in state["beta"]],
        relaxed=state["relaxed"] and _restore_path(state["relaxed"]),
        estimates=estimates,
        **_fields(state, _PATH),
    )


def _is_pickling_by_value() -> bool:
    """Whether such a pickler is asking for the state, as joblib's processes and Dask use."""
    frame = inspect.currentframe()
    while frame is not None:
        if any(part in _BY_VALUE for part in frame.f_globals.get("__name__", "").split(".")):
            return True
        frame = frame.f_back
    return False


def _family_state(family: Family) -> dict[str, Any]:
    """Name a built-in family; a user's class or link is left to the pickler."""
    built_in = BUILT_IN.get(family.name) is type(family)
    state = {"kind": family.name if built_in else type(family), "parameters": dict(vars(family))}
    try:
        pickle.dumps(state)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        if not _is_pickling_by_value():  # pickle's own message would not mention the family
            raise TypeError(
                f"cannot store the family {type(family).__name__}: it, or a function that it holds, has no "
                f"import path ({error}); define it at the top level of a module"
            ) from None
    return state


def _restore_family(state: dict[str, Any]) -> Family:
    family = object.__new__(BUILT_IN.get(state["kind"], state["kind"]))
    vars(family).update(state["parameters"])
    return family


def fit_state(path: Path, recipe: Recipe, estimates: Estimates | None) -> dict[str, Any]:
    """Return what is pickled of a fit."""
    layout, penalty = recipe.layout, dict(recipe.penalty)
    return {
        "version": VERSION,
        "path": _path_state(path),
        "recipe": _stored(recipe, _RECIPE) | {"penalty": {key: penalty[at] for key, at in _PENALTY.items()}},
        "family": _family_state(recipe.family),
        "settings": _stored(recipe.settings, _SETTINGS),
        "layout": _stored(layout, _LAYOUT),
        "names": layout.names,
        "formula": layout.spec and layout.spec.to_state(),
        "estimates": estimates and _stored(estimates, _ESTIMATES),
    }


def check_version(state: dict[str, Any]) -> None:
    """Raise if a state is from a later release."""
    if state["version"] > VERSION:
        raise ValueError(
            f"this fit was stored in format {state['version']} by a later release of hglm, and this release "
            f"reads up to format {VERSION}; upgrade hglm"
        )


def _upgraded_path(state: dict[str, Any]) -> dict[str, Any]:
    steps = len(state["lambdas"])
    diagnostics = {"method": np.full(steps, "unknown"), "convex": np.ones(steps, dtype=bool)}
    return state | {
        "diagnostics": state["diagnostics"] | diagnostics,
        "relaxed": state["relaxed"] and _upgraded_path(state["relaxed"]),
        "failure": None,
        "unbounded": (),
        "group_sizes": None,
    }


def _upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state of any earlier format in today's."""
    if state["version"] == 1:
        plain_lasso = {"shape": "lasso", "concavity": None, "groups": None, "group_names": None}
        recipe = state["recipe"] | {"penalty": plain_lasso | state["recipe"]["penalty"]}
        state = state | {"path": _upgraded_path(state["path"]), "recipe": recipe, "estimates": None}
    return state


def restore_fit(state: dict[str, Any]) -> tuple[Path, Recipe]:
    """Return the parts of a pickled fit."""
    check_version(state)
    state = _upgraded(state)
    spec = state["formula"] and ModelSpec.from_state(state["formula"])
    recipe = Recipe(
        family=_restore_family(state["family"]),
        layout=Layout(names=state["names"], spec=spec, **_fields(state["layout"], _LAYOUT)),
        settings=Settings(**_fields(state["settings"], _SETTINGS)),
        penalty=_fields(state["recipe"]["penalty"], _PENALTY),
        **_fields(state["recipe"], _RECIPE),
    )
    estimates = state["estimates"] and Estimates(**_fields(state["estimates"], _ESTIMATES))
    return _restore_path(state["path"], estimates), recipe
