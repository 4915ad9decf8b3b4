"""Builds the kernels. SPARSEGREEDY_BOUNDSCHECK=1 makes a bounds-checked build."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("sparsegreedy", "_kernels")
CHECKED = os.environ.get("SPARSEGREEDY_BOUNDSCHECK") == "1"
# Never -march=native or -ffast-math: simd.h picks the instruction set at run time, and
# the engine relies on infinities.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]

extensions = [
    Extension(
        f"sparsegreedy._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=FLAGS,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/checked" if CHECKED else "build/unchecked",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    # Forced, or a change of SPARSEGREEDY_BOUNDSCHECK would keep the old binaries.
    options={"build_ext": {"parallel": os.cpu_count(), "force": True}},
)
