"""A fit's pickled state: a versioned dict of plain values and arrays, with no training rows.

The state names its own fields, and none of the classes that hold them, so that those can change.
A pickle also names ``hglm._fit.fit.Fit`` or ``hglm._cv.result.CVFit``, and for a user's link
``hglm.families.links.Link``; these must stay importable there.
To change the state, raise `VERSION` and convert older states as they are restored.
"""

from __future__ import annotations

import pickle
from typing import Any

from scipy.sparse import csc_array

from hglm._formula import ModelSpec
from hglm._inputs.layout import Layout
from hglm._inputs.recipe import Recipe
from hglm._path.problem import Path, Settings
from hglm.families._registry import BUILT_IN
from hglm.families.base import Family

VERSION = 1

_PATH = ("lambdas", "a0", "df", "dev_ratio", "nulldev", "gap", "diagnostics", "stop_reason", "lambda_max")
_LAYOUT = ("n_features", "n_responses", "response_kind", "beside", "strata_levels", "dropped")
_RECIPE = ("call", "labels", "penalty", "nobs")
_SETTINGS = ("maxit", "tol", "screening", "relax", "threads")  # those that bear on solving again


def _pick(holder: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(holder, name) for name in names}


def _path_state(path: Path) -> dict[str, Any]:
    return {
        **_pick(path, _PATH),
        "column_sd": path.column_sd,
        "beta": [((block.data, block.indices, block.indptr), block.shape) for block in path.beta],
        "relaxed": path.relaxed and _path_state(path.relaxed),
    }


def _restore_path(state: dict[str, Any]) -> Path:
    fields: dict[str, Any] = {
        "beta": [csc_array(arrays, shape=shape) for arrays, shape in state["beta"]],
        "relaxed": state["relaxed"] and _restore_path(state["relaxed"]),
    }
    return Path(**state | fields)


def _family_state(family: Family) -> dict[str, Any]:
    """Name a built-in family; pickle stores a user's class or link by its import path."""
    built_in = BUILT_IN.get(family.name) is type(family)
    state = {"kind": family.name if built_in else type(family), "parameters": dict(vars(family))}
    try:
        pickle.dumps(state)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"cannot store the family {type(family).__name__}: it, or a function that it holds, has no "
            f"import path ({error}); define it at the top level of a module"
        ) from None
    return state


def _restore_family(state: dict[str, Any]) -> Family:
    family = object.__new__(BUILT_IN.get(state["kind"], state["kind"]))
    vars(family).update(state["parameters"])
    return family


def fit_state(path: Path, recipe: Recipe) -> dict[str, Any]:
    """Return what is pickled of a fit."""
    layout = recipe.layout
    return {
        "version": VERSION,
        "path": _path_state(path),
        "recipe": _pick(recipe, _RECIPE),
        "family": _family_state(recipe.family),
        "settings": _pick(recipe.settings, _SETTINGS),
        "layout": _pick(layout, _LAYOUT),
        "names": layout.names,
        "formula": layout.spec and layout.spec.to_state(),
    }


def check_version(state: dict[str, Any]) -> None:
    """Raise if a state is from a later release."""
    if state["version"] > VERSION:
        raise ValueError(
            f"this fit was stored in format {state['version']} by a later release of hglm, and this release "
            f"reads up to format {VERSION}; upgrade hglm"
        )


def restore_fit(state: dict[str, Any]) -> tuple[Path, Recipe]:
    """Return the parts of a pickled fit."""
    check_version(state)
    spec = state["formula"] and ModelSpec.from_state(state["formula"])
    recipe = Recipe(
        family=_restore_family(state["family"]),
        layout=Layout(names=state["names"], spec=spec, **state["layout"]),
        settings=Settings(**state["settings"]),
        **state["recipe"],
    )
    return _restore_path(state["path"]), recipe
