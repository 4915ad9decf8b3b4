"""The portable loops on what this machine is not: ARM, AVX-512's width, and plain C."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
HEADERS = HERE.parents[1] / "sparsegreedy" / "_kernels" / "simd"
BUILDS = {
    "aarch64": (["aarch64-linux-gnu-gcc", "-static", "-O3"], ["qemu-aarch64"]),
    "64 bytes": (["gcc", "-DSG_PORTABLE_BYTES=64", "-O1"], []),
    # As for MSVC, which has no vector types.
    "plain C": (["gcc", "-DSG_PLAIN_C", "-O1"], []),
}


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("is_single", [0, 1])
def test_the_loops_follow_their_definitions(tmp_path, build, is_single):
    compiler, emulator = BUILDS[build]
    if not (HEADERS.exists() and all(map(shutil.which, [compiler[0], *emulator]))):
        pytest.skip(f"needs the sources, {' and '.join([compiler[0], *emulator])}")
    program, options = tmp_path / "loops", [f"-DSG_SINGLE={is_single}", f"-I{HEADERS}"]
    subprocess.run([*compiler, *options, HERE / "loops.c", "-o", program, "-lm"], check=True)
    result = subprocess.run([*emulator, program], capture_output=True, text=True, check=True)
    assert re.fullmatch(r"\d{5} checks\n", result.stdout), result.stdout[:500]


@pytest.mark.skipif(not HEADERS.exists(), reason="it needs the sources")
def test_no_loop_uses_the_keyword_that_msvc_lacks_by_default():
    headers = list(HEADERS.glob("*.h"))
    assert headers and not [
        h.name for h in headers if re.search(r"\brestrict\b", h.read_text("utf-8"))
    ]
