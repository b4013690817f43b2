"""What a formula takes from its caller, to plain values and back."""

import importlib
import inspect
import operator
import pickle
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hglm._formula.expression import Expression
from hglm._formula.outcomes import Source


def _plain(value: Any, description: str) -> Any:
    """Copy a value that consists of builtin types and arrays only, or refuse it."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if type(value) in (np.ndarray, np.memmap) and value.dtype != object:  # joblib maps what it loads
        return np.array(value)
    if type(value) in (list, tuple, set, frozenset):
        return type(value)(_plain(item, description) for item in value)
    if isinstance(value, dict):
        return {_plain(key, description): _plain(item, description) for key, item in value.items()}
    if isinstance(value, range) or (hasattr(value, "tolist") and not hasattr(value, "iloc")):
        return _plain(list(value), description)
    raise TypeError(
        f"Cannot store {description}: a {type(value).__name__} is not a plain value. "
        "Use numbers, text, lists, dicts or arrays, or add the result to the data as a column."
    )


def _imported(path: str) -> Any:
    module_name, _, attribute = path.partition(":")
    module = importlib.import_module(module_name)
    return operator.attrgetter(attribute)(module) if attribute else module


def _import_path(value: Any, description: str) -> str:
    if inspect.ismodule(value):
        return value.__name__
    name = getattr(value, "__qualname__", getattr(value, "__name__", ""))
    try:
        # Unlike __module__, this also finds SciPy's ufuncs.
        path = f"{pickle.whichmodule(value, name)}:{name}"  # type: ignore[attr-defined]
        if _imported(path) is value:
            return path
    except (AttributeError, ImportError, pickle.PicklingError):
        pass
    raise TypeError(
        f"Cannot store {description}: it has no import path. Define it with def, at the top of a module."
    )


def store_source(source: Source) -> str | dict[str, Any]:
    if isinstance(source, str):
        return source
    imports, constants = {}, {}
    for name, value in source.bindings.items():
        description = f"{name!r}, used in {source.text}"
        if callable(value) or inspect.ismodule(value):
            imports[name] = _import_path(value, description)
        else:
            constants[name] = _plain(value, description)
    fields = _plain(asdict(replace(source, bindings=constants)), f"what {source.text} learned from the data")
    return {**fields, "imports": imports}


def restore_source(stored: str | dict[str, Any]) -> Source:
    if isinstance(stored, str):
        return stored
    fields = _plain(stored, "the formula")
    for name, path in fields.pop("imports").items():
        try:
            fields["bindings"][name] = _imported(path)
        except (AttributeError, ImportError) as error:
            raise ImportError(
                f"{fields['text']} needs {name!r}, which cannot be imported from {path}."
            ) from error
    return Expression(**fields)
