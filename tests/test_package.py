import ast
import pkgutil
import re
import runpy
import shutil
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import sparsegreedy

from .reference import SOLVER_NAMES, run_python

ROOT, PACKAGE = Path(__file__).parents[1], Path(sparsegreedy.__file__).parent


def layers():
    """The names in each row of the manual's table of layers, from the top down."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.split("## Layers")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    return [re.findall(r"`(\w+)(?:/|\.py)`", cell) for cell in cells]


def imported_names(path):
    """The package's top-level modules that a file imports."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names if name != "__version__")


def test_imports_go_down_the_manuals_layers():
    depth = {name: i for i, names in enumerate(layers()) for name in names}
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).with_suffix("").parts[0]
        if home not in ("__init__", "__main__"):
            assert all(depth[name] >= depth[home] for name in imported_names(path)), path


def test_the_model_search_knows_nothing_of_frames_or_tensors():
    for path in (PACKAGE / "_models").rglob("*.py"):
        assert not {"_tables", "_inputs"} & set(imported_names(path)), path


def module_name(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    return parts[:-1] if parts[-1] == "__init__" else parts


def imported_modules(path, modules):
    """Those inside functions, and those for type checkers, count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            folder = path.relative_to(PACKAGE).parts[: -node.level]
            source = (*folder, *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield name if (name := (*source, alias.name)) in modules else source


def test_there_is_no_import_circle():
    modules = {
        module_name(path): path for path in PACKAGE.rglob("*.py*") if path.suffix in (".py", ".pyi")
    }
    imports = {name: set(imported_modules(path, modules)) for name, path in modules.items()}
    assert ("_core", "bound") in imports["_core", "solver"]
    TopologicalSorter(imports).prepare()  # which raises, and names a circle


@pytest.mark.skipif(not (PACKAGE / "_kernels" / "simd").exists(), reason="it needs the sources")
def test_no_kernel_folder_has_more_than_14_files():
    files = [path for path in (PACKAGE / "_kernels").rglob("*.*") if path.suffix != ".pyc"]
    assert max(Counter(path.parent for path in files).values()) <= 14


def test_the_solvers_folder_shows_only_solvers():
    for found in pkgutil.iter_modules([PACKAGE / "solvers"]):
        names = vars(import_module(f"sparsegreedy.solvers.{found.name}"))
        assert (found.name == "_shared") == names.keys().isdisjoint(sparsegreedy.solvers.__all__)


def test_only_the_core_calls_a_solvers_private_methods():
    private = [name for name in vars(sparsegreedy.Solver) if re.fullmatch(r"_[a-z_]+[a-z]", name)]
    call = re.compile(rf"(?<!self)(?<!super\(\))\.({'|'.join(private)})\b")
    above = [path for path in PACKAGE.rglob("*.py") if not {"_core", "solvers"} & {*path.parts}]
    assert "_plan" in private
    assert not [path for path in above if call.search(path.read_text(encoding="utf-8"))]


def test_the_manuals_table_is_what_the_solvers_declare():
    columns = {
        "complex": ["complex"],
        "sparse, operator": ["sparse", "operator"],
        "positive": ["positive"],
        "other structure": ["sum_to", "column_groups", "shared_support", "ridge"],
    }
    rows = {}
    for name in SOLVER_NAMES:
        supports = sparsegreedy.get_solver(name).supports
        cells = tuple("yes" if supports >= set(words) else "no" for words in columns.values())
        rows.setdefault(cells, []).append(f"`{name}`")
    lines = [f"| {', '.join(rows[cells])} | {' | '.join(cells)} |" for cells in sorted(rows)[::-1]]
    table = "\n".join([f"| solvers | {' | '.join(columns)} |", "|---" * 5 + "|", *lines])
    assert table in (ROOT / "docs" / "limits.md").read_text(encoding="utf-8"), f"write:\n{table}"


def test_solving_loads_no_heavy_library():
    script = """
        import sys, sparsegreedy
        sparsegreedy.get_solver("aols").solve([[1.0]], [1.0])
        print(*sys.modules)
    """
    assert not {"sklearn", "matplotlib", "narwhals"} & set(run_python(script).stdout.split())


def test_every_public_module_is_an_attribute_of_the_package():
    names = [module.name for module in pkgutil.iter_modules([PACKAGE]) if module.name[0] != "_"]
    script = f"import sparsegreedy as s; print(*(getattr(s, n).__name__ for n in {names}))"
    assert run_python(script).stdout.split() == [f"sparsegreedy.{name}" for name in names]
    assert set(names) <= set(dir(sparsegreedy)) and not hasattr(sparsegreedy, "images")


@pytest.mark.skipif(not (ROOT / "run.py").exists(), reason="it needs a checkout, not a wheel")
def test_the_two_commands_share_one_build(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARSEGREEDY_VENV", str(tmp_path))
    main, calls = runpy.run_path(str(ROOT / "run.py"))["main"], []
    monkeypatch.setattr("venv.create", lambda *_, **__: None)
    monkeypatch.setattr("subprocess.call", lambda command, **_: calls.append(command) or 0)
    for command in "demo", "test", "demo", "test":
        assert main(command) == 0
    build, libraries = (call[call.index("install") :] for call in calls if "install" in call)
    assert "--editable" in build and not any(word.startswith(".") for word in libraries)


def test_an_unbuilt_checkout_says_how_to_build_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "unbuilt", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    result = run_python("import unbuilt", check=False, PYTHONPATH=str(tmp_path))
    assert "pip install -e ." in result.stderr


def test_the_readme_example_runs():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    assert run_python(example).stdout.strip() == example.rpartition("# ")[2].strip()


PAGES = {path.stem: path.read_text(encoding="utf-8") for path in sorted(ROOT.glob("docs/*.md"))}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_manuals_examples_print_what_it_says(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL))
    expected = re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)
    result = run_python(code)
    assert not result.stderr
    if page == "stepwise":
        assert f"```text\n{result.stdout}```" in PAGES[page]
    else:
        assert result.stdout.splitlines() == expected
