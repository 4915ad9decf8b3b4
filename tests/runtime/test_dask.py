"""A real two-worker cluster on loopback."""

import os
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sparsegreedy import config_context, get_solver
from sparsegreedy._engine import batch as batches
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.experiments import run_recovery
from sparsegreedy.solvers import OLS

from ..reference import random_matrix
from .test_config import Reporter

distributed = pytest.importorskip("distributed")
# Dask leaves sockets to the garbage collector when a worker dies.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)

A, Y = random_matrix((40, 150)), random_matrix((40, 6000), 1)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


class Logged(batches.BatchJob):
    """Notes in a folder each arrival and task, and can kill the first worker to do two."""

    def __reduce__(self):
        return (*super().__reduce__(), (self.folder, self.kills))

    def log(self, event):
        with Path(self.folder, f"{event}-{os.getpid()}").open("a") as file:
            file.write("x")
            return file.tell()

    def __setstate__(self, state):
        self.folder, self.kills = state
        self.log("arrived")

    def run(self, task):
        if self.log("ran") == 2 and self.kills:
            try:
                Path(self.folder, "killed").mkdir()
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return super().run(task)


def logged_batch(targets, folder, kills=False):
    def job(*arguments):
        logged = Logged(*arguments)
        logged.folder, logged.kills = folder, kills
        return logged

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "BatchJob", job)
        return OLS().solve_many(A, targets, 5)


def test_both_workers_work_and_get_the_dictionary_once(client, tmp_path):
    np.save(tmp_path / "Y.npy", Y)
    with joblib.parallel_config(backend="dask"):
        batch = logged_batch(np.load(tmp_path / "Y.npy", mmap_mode="r"), tmp_path)
    assert_array_equal(batch.coef.toarray(), OLS().solve_many(A, Y, 5).coef.toarray())
    workers = client.run(os.getpid).values()
    assert {path.name for path in tmp_path.glob("ran-*")} == {f"ran-{pid}" for pid in workers}
    assert [(tmp_path / f"arrived-{pid}").read_text() for pid in workers] == ["x", "x"]


def test_the_memory_budget_reaches_the_workers(client):
    with joblib.parallel_config(backend="dask"), config_context(working_memory=5):
        assert Reporter().solve_many(np.eye(9), np.ones((9, 4))).coef[[5]].nnz == 4


def test_clustering_experiments_and_other_solvers_equal_local_runs(client):
    def compute():
        model = SparseSubspaceClustering(5, n_subsamples=2, random_state=0)
        setting = {"n_rows": 20, "n_columns": 40, "n_nonzero_coefs": 8}
        records = run_recovery(["aols", "omp"], [setting], 6, progress=False)
        return (
            model.fit(make_subspaces(400, random_state=0)[0]).affinity_matrix_.toarray(),
            [record["relative_error"] for record in records],
            get_solver("sp").solve_many(A, Y[:, :20], 3).residual_norm,
        )

    with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
        remote = compute()
    assert len({task["worker"] for task in stream.data}) == 2
    for found, expected in zip(remote, compute(), strict=True):
        assert_array_equal(found, expected)


def test_the_configuration_names_the_workers_or_keeps_the_work_at_home(client, tmp_path):
    address, pid = next(iter(client.run(os.getpid).items()))
    for name, options in ("one", {"workers": [address]}), ("home", {"n_jobs": 1}):
        (folder := tmp_path / name).mkdir()
        with joblib.parallel_config(backend="dask", **options):
            logged_batch(Y, folder)
        expected = pid if name == "one" else os.getpid()
        assert [path.name for path in folder.glob("ran-*")] == [f"ran-{expected}"]


def test_workers_that_arrive_late_are_all_used(client, tmp_path, monkeypatch):
    answers, ask = [{}], client.nthreads
    monkeypatch.setattr(
        client, "nthreads", lambda *names: answers.pop() if answers else ask(*names)
    )
    homes, submit = [], client.submit
    monkeypatch.setattr(
        client, "submit", lambda *a, **k: homes.append(k.get("workers")) or submit(*a, **k)
    )
    with joblib.parallel_config(backend="dask"):
        logged_batch(np.tile(Y, 3), tmp_path)
    assert set(homes) == {None, *ask()}


def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        batch = logged_batch(Y, tmp_path, kills=True)
    assert (tmp_path / "killed").exists()
    assert_array_equal(batch.coef.toarray(), OLS().solve_many(A, Y, 5).coef.toarray())
    client.wait_for_workers(2)


def test_shortlist_gives_the_result_of_the_threads(client):
    solver, targets = get_solver("shortlist", n_candidates=16), Y[:, :600]
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
        found = solver.solve_many(A, targets, 5)
    assert len(stream.data) > 2
    assert_array_equal(found.coef.toarray(), solver.solve_many(A, targets, 5).coef.toarray())
