"""Runs the demo or the tests from a clone, in a virtual environment that it sets up.

    python run.py demo [--output FILE]
    python run.py test [arguments for pytest]

The environment is .venv, or the folder named by SPARSEGREEDY_VENV.
"""

import hashlib
import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# What goes into the build, and what comes out.
KERNEL_SUFFIXES = {".pyx", ".pxi", ".h", ".so", ".pyd"}
VENV = Path(os.environ.get("SPARSEGREEDY_VENV", ROOT / ".venv")).absolute()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Whole files go to each worker, which so sets up a Dask cluster or a data set only once.
WORKERS = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]


def fingerprint() -> str:
    """Changes with whatever goes into the build, and when the binaries are replaced."""
    digest = hashlib.sha256(os.environ.get("SPARSEGREEDY_BOUNDSCHECK", "").encode())
    kernels = (p for p in (ROOT / "sparsegreedy").rglob("*") if p.suffix in KERNEL_SUFFIXES)
    for path in ROOT / "pyproject.toml", ROOT / "setup.py", *sorted(kernels):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def install(extra: str | None) -> None:
    """Build the package if its sources have changed, and add the libraries of an extra."""
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    stamp = VENV / "sparsegreedy-build"
    if not stamp.exists() or stamp.read_text() != fingerprint():
        print(f"Building sparsegreedy into {VENV}; this takes a few minutes, once.", flush=True)
        if subprocess.call([*pip, "--editable", "."], cwd=ROOT):
            sys.exit("The build failed. It needs a C compiler and Python's headers.")
        stamp.write_text(fingerprint())
    if extra is None:
        return
    # By name, since pip would build the package again to install ".[extra]".
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    libraries, stamp = project["optional-dependencies"][extra], VENV / f"sparsegreedy-{extra}"
    if not stamp.exists() or stamp.read_text() != "\n".join(libraries):
        print(f"Installing what the {extra} command needs.", flush=True)
        if subprocess.call([*pip, *libraries]):
            sys.exit(f"Could not install {', '.join(libraries)}.")
        stamp.write_text("\n".join(libraries))


def main(command: str = "", *arguments: str) -> int:
    if command not in ("demo", "test"):
        sys.exit(__doc__)
    install("test" if command == "test" else None)
    if command == "test":
        pytest = [PYTHON, "-m", "pytest", "-q", *WORKERS, *arguments]
        # The workers have the cores already, and BLAS's idle threads would spin on them.
        return subprocess.call(pytest, cwd=ROOT, env={"OPENBLAS_NUM_THREADS": "1", **os.environ})
    return subprocess.call([PYTHON, "-m", "sparsegreedy", "demo", *arguments])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
