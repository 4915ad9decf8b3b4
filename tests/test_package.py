import ast
import re
import shutil
from pathlib import Path

import pytest

import sparsegreedy

from .reference import run_python

ROOT, PACKAGE = Path(__file__).parents[1], Path(sparsegreedy.__file__).parent
# A module may import from its own layer and from those before it.
LAYERS = [
    "_kernels _validation _threads _spectral _twins",
    "_implicit _dictionary _solution _parallel _engine _batch _reduction",
    "_solver _registry",
    "solvers datasets metrics theory testing",
    "_estimators _regression linear_model decomposition cluster",
    "experiments _demo",
    "__init__ _cli __main__",
]


def test_imports_run_one_way():
    layer_of = {name: i for i, names in enumerate(LAYERS) for name in names.split()}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert layer_of.get(name.split(".")[0], 0) <= layer_of[parts[0]], (path, name)


def test_solving_loads_no_heavy_library():
    script = """
        import sys, sparsegreedy
        sparsegreedy.get_solver("aols").solve([[1.0]], [1.0])
        print(*sys.modules)
    """
    assert not {"sklearn", "matplotlib"} & set(run_python(script).stdout.split())


def test_an_unbuilt_checkout_says_how_to_build_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "unbuilt", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    result = run_python("import unbuilt", check=False, PYTHONPATH=str(tmp_path))
    assert "pip install -e ." in result.stderr


def test_the_readme_example_runs():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert run_python(example).stdout.strip() == example.rpartition("# ")[2].strip()


@pytest.mark.parametrize("page", ["quickstart", "estimators", "clustering", "plugins"])
def test_the_manuals_examples_run(page):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    assert not run_python("\n".join(blocks)).stderr
