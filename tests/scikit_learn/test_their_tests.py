"""scikit-learn's own tests, read from its installed files, with our names in place of its own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import sklearn

CODING = "sparse_encode or sparse_coder or test_max_iter or (feature_names_out and SparseCoder)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "selection", "n_least"),
    [
        ("linear_model/tests/test_omp.py", "", 20),
        ("decomposition/tests/test_dict_learning.py", CODING, 40),
    ],
)
def test_they_pass(tmp_path, file, selection, n_least):
    (tmp_path / "pytest.ini").touch()  # theirs expect warnings not to be errors
    command = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", "-k", selection]
    command += ["-p", "substitute", "-p", "no:cacheprovider", Path(sklearn.__file__).parent / file]
    folders = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    result = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(folders)},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(re.search(r"(\d+) passed", result.stdout)[1]) >= n_least
    assert "skipped" not in result.stdout.splitlines()[-1]
