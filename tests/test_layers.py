"""Imports point one way. They are read from the source, so nothing here needs a kernel or a stub."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1] / "hglm"
if not ROOT.is_dir():
    ROOT = Path(find_spec("hglm").origin).parent

HELPERS = {"_typing", "_warnings", "_resources", "_process"}  # any layer above the kernels may use these
ARITHMETIC = {"_core.tuning", "_core.simd", "_core.support"}
FITTING = {"_checks", "_progress", "families", "_design", "_path", "_inputs", "_plots"}
MAY_IMPORT = {
    "_core.tuning": set(),
    "_core.simd": set(),
    "_core.support": ARITHMETIC,
    "_core.matrix": ARITHMETIC,
    "_core.loss": ARITHMETIC,
    "_core.penalty": ARITHMETIC,
    "_core.solver": {*ARITHMETIC, "_core.matrix", "_core.loss", "_core.penalty"},
    "_design": {*ARITHMETIC, "_core.matrix"},
    "_path": {*ARITHMETIC, "_core.matrix", "_core.penalty", "_core.solver", "_design"},
    "_frames": set(),
    "_checks": {"_frames"},
    "_progress": {"_checks"},
    "families": {"_checks", "_core.loss"},
    "_formula": {"_frames", "_design"},
    "_inputs": {"_checks", "_frames", "_formula", "families", "_design", "_path"},
    "_plots": set(),
    "_fit": {*FITTING, "_formula"},
    "_cv": {*FITTING, "_fit"},
    "_api": {*FITTING, "_fit", "_cv"},
    "cv": {"_inputs", "_cv", "_api"},
    "infer": {*FITTING, "_fit", "_cv", "_api"},
    "sklearn": {"_checks", "families", "_inputs", "_fit", "_cv", "_api", "cv", "__init__"},
    "__init__": {"_fit", "_cv", "_api", "cv", "families", "infer"},
    **{helper: set() for helper in HELPERS},
}


class Import(NamedTuple):
    file: str
    name: str
    when: str  # "loading", "calling" or "checking" types


def python_imports(node, when="loading"):
    if isinstance(node, ast.Import):
        yield from ((alias.name, when) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        yield from ((f"{node.module}.{alias.name}", when) for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        when = "checking"
    elif isinstance(node, ast.FunctionDef) and when == "loading":
        when = "calling"
    for child in ast.iter_child_nodes(node):
        yield from python_imports(child, when)


def cython_imports(text):
    for module, names in re.findall(r"^ *from (\S+) c?import (\([^)]*\)|.*)", text, re.MULTILINE):
        yield from ((f"{module}.{name}", "loading") for name in re.findall(r"\w+", names.partition("#")[0]))
    yield from ((name, "loading") for name in re.findall(r"^ *c?import ([\w.]+)", text, re.MULTILINE))


def read_imports():
    for path in sorted(ROOT.rglob("*")):
        if path.suffix in (".py", ".pyx", ".pxd"):
            text, file = path.read_text(encoding="utf-8"), path.relative_to(ROOT).with_suffix("").as_posix()
            found = python_imports(ast.parse(text)) if path.suffix == ".py" else cython_imports(text)
            yield from (Import(file, *each) for each in found)


def layer(name):
    """Of a file, or of a dotted name within hglm."""
    first, second, *_ = [*re.split(r"[./]", name.removeprefix("hglm.")), ""]
    if first == "_core":
        return f"_core.{second}"
    return first if (ROOT / first).is_dir() or (ROOT / f"{first}.py").exists() else "__init__"


IMPORTS = list(read_imports())
OWN = [each for each in IMPORTS if each.name.startswith("hglm.")]


def test_every_layer_has_rules_and_they_have_no_cycle():
    assert {layer(each.file) for each in IMPORTS} <= MAY_IMPORT.keys()
    below = {name: allowed - {name} for name, allowed in MAY_IMPORT.items()}
    assert set(TopologicalSorter(below).static_order()) == MAY_IMPORT.keys()


@pytest.mark.parametrize("name", sorted(MAY_IMPORT))
def test_a_layer_imports_only_what_it_may(name):
    allowed = {name, *MAY_IMPORT[name], *({"_typing"} if name.startswith("_core") else HELPERS)}
    imports = [each for each in OWN if layer(each.file) == name and each.when != "checking"]
    assert [each for each in imports if layer(each.name) not in allowed] == []


def test_the_solver_and_the_path_do_not_ask_which_storage_they_have():
    """The path builds dense columns of its own: a Gram matrix's root, a rotation, a lone intercept."""
    storages = re.compile(
        r"hglm\._design\.(sparse|mixed|dask|mapped)|hglm\._core\.matrix\.(sparse|coded|streamed)_block"
    )
    imports = [each for each in OWN if layer(each.file) in ("_path", "_core.solver")]
    assert imports and [each for each in imports if storages.match(each.name)] == []


def test_the_numerical_layers_know_nothing_of_frames_or_warnings():
    imports = [each for each in IMPORTS if layer(each.file).startswith(("_core", "_path"))]
    unwanted = re.compile(r"(pandas|polars|dask|formulaic|warnings|hglm\._warnings)\b")
    assert imports and [each for each in imports if unwanted.match(each.name)] == []


@pytest.mark.parametrize(
    "library, homes",
    [
        ("sklearn", ("sklearn",)),
        ("matplotlib", ("_plots", "infer/_plots")),
        ("dask", ("_design/dask", "_design/partitioned", "_formula/partitions", "_inputs/lazy")),
        ("distributed", ()),
        ("polars", ()),
    ],
)
def test_an_optional_library_is_loaded_only_where_it_is_needed(library, homes):
    imports = [each for each in IMPORTS if each.name.partition(".")[0] == library and each.when == "loading"]
    assert [each for each in imports if not each.file.startswith(homes)] == []
