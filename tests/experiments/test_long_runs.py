"""A run can be cut at any moment, plotted and resumed."""

import csv
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from sparsegreedy._cli import main
from sparsegreedy.experiments import _reproduce, _runner, _studies, _summary, reproduce


@pytest.fixture
def titles(monkeypatch):
    """Figures 1, 4 and 5 become small studies, and their plots note the trials they are given."""
    drawn = []

    def planner(full, extra):
        settings = [_studies._setting(20, 80 if full else 40, size) for size in (2, 6, 9)]
        return _studies._recovery({"fast": "omp", "LASSO": "ols"} | extra, settings, 12)

    def plot(_, records):
        drawn.append(_summary.count_trials(records))

    for name in "4", "5":
        monkeypatch.setitem(_reproduce.FIGURES, name, (planner, plot))
    monkeypatch.setitem(_reproduce.FIGURES, "1", (lambda *given: planner(*given), plot))
    return drawn


def run(folder, *figures, **options):
    return reproduce(*figures or [4], output=folder, n_jobs=1, progress=False, **options)


def rows(table, timed=False):
    with table.open(newline="") as file:
        return [row if timed else row | {"seconds": ""} for row in csv.DictReader(file)]


def test_slow_solvers_make_fewer_trials_and_the_plot_says_so(titles, tmp_path):
    table, _ = run(tmp_path, full=True)
    trials = {(row["solver"], int(row["trial"])) for row in rows(table)}
    assert trials == {*(("fast", trial) for trial in range(12)), *(("LASSO", i) for i in range(3))}
    assert titles == ["3 to 12 trials"]


@pytest.mark.parametrize("share", [0.2, 0.61, 1])
def test_a_table_cut_at_any_byte_resumes_to_the_whole_run(titles, tmp_path, share):
    table, _ = run(tmp_path)
    whole, timed, data = rows(table), rows(table, timed=True), table.read_bytes()
    table.write_bytes(data[: int(share * len(data))])
    assert main(["reproduce", "4", "5", "--resume", "--output", str(tmp_path), "--jobs", "1"]) == 0
    assert rows(table) == rows(tmp_path / "figure-5.csv") == whole
    assert rows(table, timed=True)[:3] == timed[:3]  # they were not run again
    assert len(list(tmp_path.iterdir())) == 4


def test_a_table_of_version_1_resumes_with_more_trials_and_solvers(titles, tmp_path):
    table, _ = run(tmp_path, n_trials=2)
    lines = [line.rpartition(",")[0] for line in table.read_text().splitlines()]
    assert lines[0].endswith(",trial,exact,partial,relative_error,seconds,error")
    table.write_text("\n".join(lines) + "\n")
    run(tmp_path, resume=True, solvers=["aols"])
    assert rows(table) == rows(run(tmp_path / "whole", solvers=["aols"])[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"random_state": 1}, "seed 0, not 1"), ({"full": True}, "other sizes")],
)
def test_another_run_is_not_resumed(titles, tmp_path, options, message):
    table, _ = run(tmp_path, n_trials=1)
    before = table.read_bytes()
    with pytest.raises(ValueError, match=f"cannot resume .*figure-4.csv: .*{message}"):
        run(tmp_path, resume=True, **options)
    assert table.read_bytes() == before


def test_a_foreign_file_is_not_resumed(titles, tmp_path):
    (tmp_path / "figure-4.csv").write_text("notes")
    with pytest.raises(ValueError, match="its columns are not"):
        run(tmp_path, resume=True)


def test_limited_time_is_shared_and_covers_the_settings_evenly(titles, tmp_path, monkeypatch):
    looks = []  # half a second passes whenever a solve starts or ends
    clock = SimpleNamespace(time=lambda: len(looks) / 2, perf_counter=lambda: looks.append(0) or 1)
    for module in _reproduce, _runner:
        monkeypatch.setattr(module, "time", clock)
    for table in run(tmp_path, 1, 4, max_minutes=0.9)[::2]:
        counts = Counter(row["n_nonzero_coefs"] for row in rows(table) if row["solver"] == "fast")
        assert len(counts) == 3 and max(counts.values()) - min(counts.values()) <= 1
        assert 4 <= max(counts.values()) <= 5


def test_no_time_only_redraws(titles, tmp_path):
    with pytest.warns(UserWarning, match="no time for figure 4"):
        assert run(tmp_path, max_minutes=0) == []
    table, picture = run(tmp_path, n_trials=1)
    before = table.read_bytes()
    picture.unlink()
    assert run(tmp_path, resume=True, max_minutes=0) == [table, picture]
    assert picture.exists() and table.read_bytes() == before


def test_the_half_rate_of_a_known_transition():
    records = [{"k": k, "exact": float(i >= 10 * k)} for k in range(11) for i in range(100)]
    found = _summary.halfway(_summary.curve(records, "k", "exact"))
    assert found == pytest.approx(5 + 1.96 * 0.5 * np.array([0, -1, 1]), abs=0.01)


def resaved(table, delimiter=",", encoding="utf-8", number=str, end="\r\n", change=list):
    """Write the table again, as a spreadsheet might."""

    def cell(text):
        return number(f"{float(text):.10g}") if text[:1].isdigit() else text

    with table.open(newline="") as file:
        lines = [delimiter.join(change(map(cell, row))) for row in csv.reader(file)]
    table.write_bytes(("\r\n".join(lines) + end).encode(encoding))


@pytest.mark.parametrize(
    "form",
    [
        {"encoding": "utf-8-sig"},
        {"delimiter": ";", "number": lambda text: text.replace(".", ",")},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"end": ""},
        {"end": "\r\n,,,\r\n\r\n"},
        {"change": lambda cells: [*list(cells)[::-1], ""]},
    ],
)
def test_a_table_that_a_spreadsheet_has_saved_resumes(titles, tmp_path, form):
    table, _ = run(tmp_path, n_trials=2)
    before = rows(table, timed=True)
    resaved(table, **form)
    run(tmp_path, n_trials=2, resume=True)
    for old, new in zip(before, rows(table, timed=True), strict=True):
        for name in "seconds", "relative_error", "partial":  # the same times: none was run again
            assert float(new.pop(name)) == pytest.approx(float(old.pop(name)), rel=1e-9)
        assert new == old


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"seed", b"seed,notes", "extra column 'notes'"),
        (b"trial,", b"", "lacks 'trial'"),
        (b",0\r\nLASSO", b",0,a note\r\nLASSO", "line 2, there is a value outside the columns"),
        (b"fast,20", b"fast,twenty", "line 2, n_rows is 'twenty', not a number"),
        (b"fast", b"f\xe9st", "not UTF-8"),
    ],
)
def test_a_table_that_cannot_be_read_is_kept_and_the_cause_is_named(
    titles, tmp_path, old, new, message
):
    table, _ = run(tmp_path, n_trials=1)
    table.write_bytes(edited := table.read_bytes().replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        run(tmp_path, resume=True)
    assert table.read_bytes() == edited


def test_a_label_is_never_a_formula_and_still_resumes(titles, tmp_path):
    solvers = dict.fromkeys(["=1+1", "'=1+1", "+a", "-b", "@c", " =d", "'e"], "omp")
    table, _ = run(tmp_path, n_trials=1, solvers=solvers)
    first = rows(table, timed=True)
    assert not any(row["solver"].strip()[0] in "=+-@" for row in first)
    run(tmp_path, resume=True, max_minutes=0)  # without their solvers
    run(tmp_path, n_trials=2, solvers=solvers, resume=True)
    assert rows(table, timed=True)[: len(first)] == first and len(rows(table)) == 2 * len(first)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--resume", "--minutes", "0"], "--minutes is 0, which only redraws"),
        (["--seed", "-1"], "--seed must be at least 0"),
        (["--jobs", "0"], "--jobs must not be 0"),
        (["--output", __file__], "--output must be a folder"),
    ],
)
def test_the_command_names_its_flags(titles, tmp_path, capsys, flags, message):
    assert main(["reproduce", "4", "--output", str(tmp_path / "new"), *flags]) == 1
    assert capsys.readouterr().err.startswith(f"sparsegreedy: error: {message}")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("default")
def test_the_command_shows_a_warning_without_source_code(titles, tmp_path, capsys):
    main(["reproduce", "4", "--output", str(tmp_path), "--minutes", "0"])
    assert capsys.readouterr().err == "sparsegreedy: warning: there was no time for figure 4\n"
