"""Builds the kernels. HGLM_CHECKED=1 adds bounds checks and AddressSanitizer."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("hglm/_core")
SHARED = "hglm._core._cython"  # holds the memoryview code that every module would otherwise repeat
CHECKED = os.environ.get("HGLM_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build"

VECTORISE = "-ftree-vectorize"
# No -march=native and no -ffast-math: kernels.c picks its instructions at run time. The two -fno-*-math flags
# change no result; they only let loops with a comparison or a square root vectorise.
OPTIMISE = ["-O2", "-g0", VECTORISE, "-fopenmp-simd", "-fno-trapping-math", "-fno-math-errno"]
SANITIZE = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
FLAGS = ["/O2"] if sys.platform == "win32" else [*OPTIMISE, "-fno-wrapv", *SANITIZE]


# Loops over short sparse columns run slower when the compiler vectorises them.
SCALAR = ("block", "row_model")


def extension(name: str, *sources: Path, headers: str = "kernels.h") -> Extension:
    return Extension(
        name,
        [source.as_posix() for source in sources],
        include_dirs=[CORE.as_posix()],
        depends=[header.as_posix() for header in CORE.glob(headers)],
        extra_compile_args=[flag for flag in FLAGS if flag != VECTORISE or sources[0].stem not in SCALAR],
        extra_link_args=SANITIZE,
    )


extensions = [
    extension("hglm._core.simd", CORE / "simd.pyx", CORE / "kernels.c", headers="*.h"),
    extension(SHARED, Path(BUILD, "cython", "_cython.c")),
    *(extension(f"hglm._core.{pyx.stem}", pyx) for pyx in sorted(CORE.glob("*.pyx")) if pyx.stem != "simd"),
]

setup(
    ext_modules=cythonize(
        extensions,
        shared_utility_qualified_name=SHARED,
        build_dir=f"{BUILD}/cython",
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
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
