"""Branch and bound against brute force and against R's leaps."""

import math
import signal
import threading
from itertools import combinations

import numpy as np
import pytest

from sparsegreedy import Selection, get_solver
from sparsegreedy.linear_model import GreedyRegressor
from sparsegreedy.solvers import BranchAndBound, Swap, _bnb

from ..reference import centred, peak_bytes, random_matrix, unit


def low_rank(seed):
    return random_matrix((25, 7), seed) @ random_matrix((7, 11), seed + 1)


def dependent(seed):
    X = random_matrix((25, 8), seed)
    return np.c_[X, X[:, 0], X[:, 1] - X[:, 2], X[:, 3:7].sum(axis=1), np.zeros(25)]


def dummies(seed):
    levels = np.random.default_rng(seed).integers(4, size=(3, 25))
    return np.hstack(np.eye(4)[levels])


DESIGNS = {
    "random": lambda seed: random_matrix((25, 11), seed),
    "correlated": lambda seed: random_matrix((25, 11), seed).cumsum(axis=1).cumsum(axis=1),
    "powers": lambda seed: np.vander(2 + random_matrix(25, seed) / 2, 10),
    "wide": lambda seed: random_matrix((7, 11), seed),
    "low rank": low_rank,
    "dependent": dependent,
    "dummies": dummies,
}


def least_norm(A, y, size, include=(), exclude=()):
    free = [j for j in range(A.shape[1]) if j not in (*include, *exclude) and A[:, j].any()]
    subsets = [[*include, *rest] for rest in combinations(free, size - len(include))]
    bases, values, _ = np.linalg.svd([unit(A[:, subset]) for subset in subsets], False)
    bases = bases * (values > 1e-13)[:, None]
    return np.linalg.norm(y - np.einsum("sij,sj->si", bases, y @ bases), axis=1).min()


@pytest.fixture
def poor_start(monkeypatch):
    """Leaves all the work to the search, for `swap` alone solves most small problems."""

    class Worst(Swap):
        def select(self, A, y, n_nonzero_coefs, tol):
            return Selection([np.argmin(abs(y @ A))])

    monkeypatch.setattr(_bnb, "Swap", Worst)


@pytest.mark.parametrize("start", ["swap", "poor"])
@pytest.mark.parametrize("design", DESIGNS)
def test_it_equals_brute_force(request, design, start):
    if start == "poor":
        request.getfixturevalue("poor_start")
    for seed in 0, 2:
        A = DESIGNS[design](seed)
        y = random_matrix(len(A), seed + 9) + seed * unit(A[:, :4]).sum(axis=1)
        for size in range(1, 7):
            expected = pytest.approx(least_norm(A, y, size), rel=1e-9)
            for matrix in A, A[:, ::-1]:
                solution = BranchAndBound().solve(matrix, y, size)
                assert (solution.residual_norm, solution.status) == (expected, "optimal")


@pytest.mark.parametrize("design", DESIGNS)
def test_include_and_exclude(poor_start, design):
    A, options = DESIGNS[design](0), {"include": [5, 1], "exclude": [2]}
    y = random_matrix(len(A), 9)
    solution = BranchAndBound().solve(A, y, 5, **options)
    assert list(solution.support[:2]) == [5, 1] and 2 not in solution.support
    assert solution.residual_norm == pytest.approx(least_norm(A, y, 5, **options))


def test_it_tells_apart_fits_that_are_almost_exact(poor_start):
    A = random_matrix((25, 11))
    y = A[:, :2].sum(axis=1) + 1e-9 * random_matrix(25, 1)
    found = BranchAndBound().solve(A, y, 5).residual_norm
    assert found == pytest.approx(least_norm(A, y, 5), rel=1e-4, abs=0)


def test_single_precision():
    A, y = dependent(0), random_matrix(25, 9)
    solution = BranchAndBound().solve(np.float32(A), np.float32(y), 5)
    assert (solution.coef.dtype, solution.status) == (np.float32, "optimal")
    assert solution.residual_norm == pytest.approx(least_norm(A, y, 5), rel=1e-5)


def test_a_tolerance_is_met_with_the_fewest_columns():
    n_sparser = 0
    for seed in range(6):
        A, y = DESIGNS["correlated"](seed), random_matrix(25, seed + 9)
        atol = 1.0001 * least_norm(A, y, 4)
        solution = BranchAndBound().solve(A, y, atol=atol)
        assert (len(solution.support), solution.status) == (4, "tolerance")
        n_sparser += len(get_solver("ols").solve(A, y, atol=atol).support) > 4
    assert n_sparser


@pytest.mark.parametrize(
    ("name", "size", "expected"),
    [
        ("ibk_temperature", 12, 14357.942),
        ("diabetes64", 6, 1251706.053),
        ("diabetes64", 8, 1205933.485),
    ],
)
def test_it_proves_the_optima_of_leaps(load, name, size, expected):
    solution = BranchAndBound().solve(*centred(load(name)), size)
    assert solution.residual_norm**2 == pytest.approx(expected, abs=1e-3)
    assert solution.status == "optimal"


def test_the_best_model_of_hitters(load):
    hitters = load("hitters")
    model = GreedyRegressor(7, solver="bnb").fit(hitters["X"], hitters["target"])
    best = {"Hits", "Walks", "CAtBat", "CHits", "CHmRun", "DivisionW", "PutOuts"}
    assert set(hitters["feature_names"][model.coef_ != 0]) == best


def test_the_regressor_chooses_among_the_best_models():
    # Two columns fit together what a third, which forward selection takes, fits alone.
    X, noise = random_matrix((60, 8)), random_matrix((2, 60), 1)
    y = X[:, 0] + X[:, 1] + 0.01 * noise[0]
    X[:, 2] = X[:, 0] + X[:, 1] + 0.3 * noise[1]
    assert list(np.flatnonzero(GreedyRegressor(solver="bnb").fit(X, y).coef_)) == [0, 1]


def noise_problem():
    return random_matrix((120, 80)), random_matrix(120, 1)


@pytest.mark.parametrize("max_nodes", [1, 500])
def test_at_the_limit_it_is_no_worse_than_swap_and_not_optimal(max_nodes):
    solution = BranchAndBound(max_nodes).solve(*noise_problem(), 15)
    assert (solution.status, solution.n_iter) == ("max_iter", max_nodes)
    assert solution.residual_norm <= Swap().solve(*noise_problem(), 15).residual_norm * (1 + 1e-12)


def test_the_last_node_of_a_proof_counts():
    A, y = DESIGNS["random"](0), random_matrix(25, 9)
    n_nodes = BranchAndBound(None).solve(A, y, 4).n_iter
    assert 1 < n_nodes < math.comb(11, 4)
    statuses = [BranchAndBound(count).solve(A, y, 4).status for count in (n_nodes - 1, n_nodes)]
    assert statuses == ["max_iter", "optimal"]


def test_by_default_it_soon_gives_up_on_a_wide_problem():
    solution = BranchAndBound().solve(random_matrix((60, 200)), random_matrix(60, 1), 20)
    assert solution.status == "max_iter" and solution.n_iter < 5000


def test_memory_does_not_grow_with_the_nodes():
    A, y = noise_problem()
    assert peak_bytes(lambda: BranchAndBound(5000).solve(A, y, 15))[1] < 20 * A.nbytes


def test_ctrl_c_stops_a_long_search_that_shows_its_progress(capsys):
    def interrupt_once_shown():
        while "node" not in capsys.readouterr().err and not finished.wait(0.05):
            pass
        if not finished.is_set():
            signal.raise_signal(signal.SIGINT)

    finished, watcher = threading.Event(), threading.Thread(target=interrupt_once_shown)
    # A process that was started in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    watcher.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            BranchAndBound(10**7, progress=True).solve(*noise_problem(), 35)
    finally:
        finished.set()
        watcher.join()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize("options", [{"max_nodes": 0}, {"max_nodes": "all"}, {"progress": "yes"}])
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        BranchAndBound(**options)
