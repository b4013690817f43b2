"""Builds the kernels. HGLM_CHECKED=1 adds bounds checks and AddressSanitizer."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

CORE = Path("hglm/_core")
SHARED = "hglm._core._cython"  # holds the memoryview code that every module would otherwise repeat
CHECKED = os.environ.get("HGLM_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build"

VECTORISE = "-ftree-vectorize"
# No -march=native and no -ffast-math: kernels.c picks its instructions at run time. The last two flags
# change no result; they only let loops with a comparison or a square root vectorise.
OPTIMISE = [
    "-O2",
    "-g0",
    VECTORISE,
    "-fopenmp-simd",
    "-fno-fast-math",
    "-fno-trapping-math",
    "-fno-math-errno",
]
SANITIZE = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []
IS_MSVC = sysconfig.get_platform().startswith("win")  # MinGW's Python says "mingw"
FLAGS = ["/O2"] if IS_MSVC else [*OPTIMISE, "-fno-wrapv", *SANITIZE]

# Loops over short sparse columns, or through codes, run slower when the compiler vectorises them.
SCALAR = ("sparse_block", "coded_block", "coding", "gram", "sparse_descent")
SIMD = CORE / "simd"


def extension(name: str, *sources: Path, headers: str = "kernels.h") -> Extension:
    return Extension(
        name,
        [source.as_posix() for source in sources],
        include_dirs=[SIMD.as_posix()],
        depends=[header.as_posix() for header in SIMD.glob(headers)],
        extra_compile_args=[flag for flag in FLAGS if flag != VECTORISE or sources[0].stem not in SCALAR],
        extra_link_args=SANITIZE,
    )


extensions = [
    extension("hglm._core.simd.dispatch", SIMD / "dispatch.pyx", SIMD / "kernels.c", headers="*.h"),
    extension(SHARED, Path(BUILD, "cython", "_cython.c")),
    *(
        extension(".".join(pyx.with_suffix("").parts), pyx)
        for pyx in sorted(CORE.rglob("*.pyx"))
        if pyx.parent != SIMD
    ),
]

setup(
    ext_modules=cythonize(
        extensions,
        nthreads=os.cpu_count() if sysconfig.get_platform().startswith("linux") else 0,  # it must fork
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
