import csv

import numpy as np
import pytest
from PIL import Image
from scipy.stats import binomtest

from sparsegreedy import Solver
from sparsegreedy._cli import main
from sparsegreedy._core import registry
from sparsegreedy.experiments import Interrupted, _reproduce, _summary, run_recovery
from sparsegreedy.solvers import AOLS, OMP

SETTINGS = [{"n_rows": 20, "n_columns": 40, "n_nonzero_coefs": size} for size in (2, 9)]


def run(solvers, settings=SETTINGS, n_trials=6, n_jobs=1, **options):
    records = run_recovery(solvers, settings, n_trials, n_jobs=n_jobs, progress=False, **options)
    return [{key: value for key, value in r.items() if key != "seconds"} for r in records]


class Failing(Solver):
    def select(self, A, y, n_nonzero_coefs, tol):
        raise RuntimeError("no luck")


class Impatient(Solver):
    n_calls = 0

    def select(self, A, y, n_nonzero_coefs, tol):
        Impatient.n_calls += 1
        if Impatient.n_calls % 4 == 0:
            raise KeyboardInterrupt
        return [0]


def test_problems_depend_on_the_seed_and_the_setting_alone():
    records = run(["omp", AOLS(2)])
    assert len(records) == 24
    assert run(["omp", AOLS(2)], n_jobs=2) == records
    assert run(["omp", AOLS(2)], random_state=1) != records
    alone = run({"omp": OMP()}, SETTINGS[1:])
    assert alone == [r for r in records if (r["solver"], r["n_nonzero_coefs"]) == ("omp", 9)]
    assert len({record["relative_error"] for record in alone}) == 6


def test_a_solver_that_raises_is_recorded_as_failed():
    failed, fine = run([Failing(), "aols"], SETTINGS[:1], 1)
    assert (failed["exact"], failed["error"]) == (0, "RuntimeError: no luck")
    assert (fine["exact"], fine["error"]) == (1, "")


def test_an_interrupted_run_keeps_its_finished_trials():
    with pytest.raises(Interrupted) as caught:
        run(["aols", Impatient()])
    assert [record["trial"] for record in caught.value.records] == [0, 0, 0, 0, 1, 1]


def test_a_bad_setting_is_named():
    with pytest.raises(TypeError, match="missing a required argument: 'n_rows'"):
        run(["aols"], [{"n": 20}])


@pytest.mark.parametrize("n_successes", [0, 7, 20])
def test_bands_are_wilsons(n_successes):
    records = [{"k": 1, "exact": float(i < n_successes)} for i in range(20)]
    band, expected = _summary.curve(records, "k", "exact"), binomtest(n_successes, 20)
    assert (band.low[0], band.high[0]) == pytest.approx(
        expected.proportion_ci(method="wilson"), abs=1e-4
    )


def test_the_slope_of_a_known_transition():
    records = [
        {
            "n_columns": 1024,
            "n_nonzero_coefs": k,
            "n_rows": n,
            "exact": float(n > 2 * k * np.log(1024 / k / 0.607)),
        }
        for k in (5, 20)
        for n in range(300)
    ]
    assert _summary.slope(_summary.needed_measurements(records)) == pytest.approx(2, rel=0.01)


@pytest.fixture
def short_studies(monkeypatch):
    """Each study keeps its first settings, and the registry forgets what is added."""
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))
    for name, (planner, plot) in _reproduce.FIGURES.items():

        def shortened(*arguments, planner=planner):
            study = planner(*arguments)
            return study._replace(
                settings=study.settings[: 1 if "n_samples" in study.settings[0] else 4]
            )

        monkeypatch.setitem(_reproduce.FIGURES, name, (shortened, plot))


@pytest.mark.slow
@pytest.mark.parametrize("figure", _reproduce.FIGURES)
def test_reproduce_writes_a_table_and_a_plot(short_studies, tmp_path, figure):
    options = ["--output", str(tmp_path), "--trials", "1", "--jobs", "1", "--solver", "stomp"]
    assert main(["reproduce", figure, *options]) == 0
    with (tmp_path / f"figure-{figure}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert "stomp" in {row["solver"] for row in rows}
    assert not any(row["error"] for row in rows)
    with Image.open(tmp_path / f"figure-{figure}.png") as picture:
        assert np.asarray(picture).std() > 0


def test_reproduce_keeps_earlier_files_and_finished_trials(short_studies, tmp_path, capsys):
    registry.register_solver("impatient")(Impatient)
    (tmp_path / "figure-2.csv").write_text("earlier")
    options = ["--output", str(tmp_path), "--jobs", "1", "--solver", "impatient"]
    assert main(["reproduce", "2", *options]) == 130
    assert "figure-2-2.csv" in capsys.readouterr().err
    assert (tmp_path / "figure-2.csv").read_text() == "earlier"
    assert len((tmp_path / "figure-2-2.csv").read_text().splitlines()) == 1 + 3 * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reproduce", "9"], "figure must be one of"),
        (["reproduce", "1", "--solver", "best"], "unknown solver 'best'"),
        (["reproduce", "1", "--trials", "0"], "error: --trials must be at least 1"),
        (["reproduce", "1", "--minutes", "-1"], "error: --minutes must be in"),
        (["demo", "--output", "missing/out.png"], "folder that does not exist"),
        (["demo", "--output", "out.txt"], "must name a .png or .jpg"),
    ],
)
def test_bad_commands_fail_before_any_work(monkeypatch, tmp_path, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_demo(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "demo.png")]) == 0
    output = capsys.readouterr().out
    aols, omp = (float(part.split()[0]) for part in output.split("PSNR")[1:])
    assert aols > omp > 28
    assert "AOLS  200 found" in output
    with Image.open(tmp_path / "demo.png") as picture:
        assert picture.width == 3 * 640
