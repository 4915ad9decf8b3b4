"""Builds the kernels.

SPARSEGREEDY_BOUNDSCHECK=1 checks every memoryview index, and SPARSEGREEDY_SANITIZE=1 adds
AddressSanitizer and UndefinedBehaviorSanitizer.
"""

import multiprocessing
import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGE = Path("sparsegreedy")
KERNELS = PACKAGE / "_kernels"
CHECKED = os.environ.get("SPARSEGREEDY_BOUNDSCHECK") == "1"
# Never -march=native or -ffast-math: simd/loops.h picks the instruction set at run time,
# and the engine relies on infinities.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno"]
THREADS = [] if sys.platform == "win32" else ["-pthread"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g1"]
EXTRA = SANITIZERS if os.environ.get("SPARSEGREEDY_SANITIZE") == "1" else []

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.rglob("*.h"))],
        extra_compile_args=FLAGS + THREADS + EXTRA,
        extra_link_args=THREADS + EXTRA,
    )
    for source in sorted(PACKAGE.rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        include_path=[KERNELS.as_posix()],
        # Where processes are spawned, each would run this file again.
        nthreads=os.cpu_count() if multiprocessing.get_start_method() == "fork" else 0,
        build_dir="build/checked" if CHECKED else "build/unchecked",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            # These two only shorten the C that Cython writes, and so the build.
            "binding": False,
            "optimize.unpack_method_calls": False,
        },
    ),
    # Forced, or a change of those variables would keep the old binaries.
    options={"build_ext": {"parallel": os.cpu_count(), "force": True}},
)
