"""Builds the kernels. HGLM_CHECKED=1 adds bounds checks and AddressSanitizer."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("hglm/_core")
SHARED = "hglm._core._cython"  # holds the memoryview code that every module would otherwise repeat
CHECKED = os.environ.get("HGLM_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build/cython"

# No -march=native and no -ffast-math: kernels.c picks its instructions at run time, and the two -fno
# flags change no result; they only let loops with a comparison or a square root vectorise.
OPTIMISE = [
    "-O2",
    "-ftree-vectorize",
    "-fopenmp-simd",
    "-fno-trapping-math",
    "-fno-math-errno",
    "-fno-wrapv",
    "-g0",
]
SANITIZE = ["-g", "-O1", "-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
FLAGS = ["/O2"] if sys.platform == "win32" else OPTIMISE + SANITIZE


def extension(source: Path) -> Extension:
    has_c_kernels = source.stem == "simd"
    return Extension(
        f"hglm._core.{source.stem}",
        [source.as_posix(), *([(CORE / "kernels.c").as_posix()] if has_c_kernels else [])],
        include_dirs=[CORE.as_posix()],
        depends=[header.as_posix() for header in CORE.glob("*.h" if has_c_kernels else "kernels.h")],
        extra_compile_args=FLAGS,
        extra_link_args=SANITIZE,
    )


setup(
    ext_modules=cythonize(
        [
            *map(extension, sorted(CORE.glob("*.pyx"))),
            Extension(SHARED, [f"{BUILD}/_cython.c"], extra_compile_args=FLAGS),
        ],
        shared_utility_qualified_name=SHARED,
        build_dir=BUILD,
        nthreads=int(os.environ.get("HGLM_NT", 0)),
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
