"""Tests the installed package from a copy of the tests, where the sources cannot hide it."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as folder:
    for name in "tests", "docs":
        shutil.copytree(ROOT / name, Path(folder, name))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, folder)
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n",
        "2",
        "--dist=loadfile",
        "tests",
        *sys.argv[1:],
    ]
    sys.exit(subprocess.call(command, cwd=folder))
