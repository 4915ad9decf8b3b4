"""Runs the demo or the tests from a clone, in a virtual environment that it sets up.

    python run.py demo [--output FILE]
    python run.py test [arguments for pytest]

The environment is .venv, or the folder named by SPARSEGREEDY_VENV.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
KERNELS = ROOT / "sparsegreedy" / "_kernels"
VENV = Path(os.environ.get("SPARSEGREEDY_VENV", ROOT / ".venv")).absolute()
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Whole files go to each worker, which so sets up a Dask cluster or a data set only once.
WORKERS = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]


def fingerprint() -> str:
    """Changes with whatever goes into the build, and when the binaries are replaced."""
    digest = hashlib.sha256(os.environ.get("SPARSEGREEDY_BOUNDSCHECK", "").encode())
    for path in ROOT / "pyproject.toml", ROOT / "setup.py", *sorted(KERNELS.glob("*.*")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def install(extras: str) -> None:
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    stamp = VENV / "sparsegreedy-build"
    if stamp.exists() and stamp.read_text() in (fingerprint() + extras, fingerprint() + "[test]"):
        return
    print(f"Building sparsegreedy into {VENV}; this takes a few minutes, once.", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The build failed. It needs a C compiler and Python's headers.")
    stamp.write_text(fingerprint() + extras)


def main(command: str = "", *arguments: str) -> int:
    if command not in ("demo", "test"):
        sys.exit(__doc__)
    install("[test]" if command == "test" else "")
    if command == "test":
        pytest = [PYTHON, "-m", "pytest", "-q", *WORKERS, *arguments]
        # The workers have the cores already, and BLAS's idle threads would spin on them.
        return subprocess.call(pytest, cwd=ROOT, env={"OPENBLAS_NUM_THREADS": "1", **os.environ})
    return subprocess.call([PYTHON, "-m", "sparsegreedy", "demo", *arguments])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
