"""`astar` and `viterbi` against their definitions. MMP's are in test_selection.py."""

from collections import Counter

import numpy as np
import pytest

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem

from ..reference import best_next, peak_bytes, random_matrix, rss


def problem(seed, dtype):
    return random_matrix((14, 22), seed, dtype), random_matrix(14, seed + 50, dtype)


def astar(A, y, size, n_children, max_paths, decay):
    path, waiting, seen, n_grown = [], [], set(), Counter()
    while len(path) < size:
        for j in best_next(A, y, path, "omp")[:n_children]:
            if frozenset([*path, j]) not in seen:
                seen.add(frozenset([*path, j]))
                waiting.append([*path, j])
        n_grown[len(path)] += 1
        if n_grown[len(path)] == max_paths:
            waiting = [other for other in waiting if len(other) > len(path)]
        waiting.sort(key=lambda other: rss(A, y, other) ** 0.5 * decay ** (size - len(other)))
        path, *waiting = waiting[:max_paths]
    return path


def viterbi(A, y, size, max_paths):
    paths = [[]]
    for _ in range(size):
        children = [[*p, j] for p in paths for j in best_next(A, y, p, "ols")[:max_paths]]
        # A sorted support gives every order of it the same sum, to the last bit.
        children.sort(key=lambda child: rss(A, y, sorted(child)))
        paths = []
        for child in children:
            if not any(child[-1] == p[-1] or set(child) == set(p) for p in paths):
                paths.append(child)
        paths = paths[:max_paths]
    return paths[0]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("options", [(2, 50, 0.9), (3, 4, 0.6), (2, 200, 0.7)])
def test_astar_equals_its_definition(dtype, options):
    solver = get_solver(
        "astar", **dict(zip(["n_children", "max_paths", "decay"], options, strict=True))
    )
    for seed in range(4):
        A, y = problem(seed, dtype)
        assert set(solver.solve(A, y, 5).support) == set(astar(A, y, 5, *options))


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("max_paths", "n_seeds"), [(3, 4), (22, 1)])
def test_viterbi_equals_its_definition(dtype, max_paths, n_seeds):
    for seed in range(n_seeds):
        A, y = problem(seed, dtype)
        found = get_solver("viterbi", max_paths=max_paths).solve(A, y, 5).support
        assert set(found) == set(viterbi(A, y, 5, max_paths))


@pytest.mark.parametrize(("name", "greedy"), [("astar", "omp"), ("viterbi", "ols")])
def test_one_path_is_forward_selection(name, greedy):
    A, y = problem(0, float)
    found = get_solver(name, max_paths=1).solve(A, y, 8, include=[3], exclude=[0, 1])
    expected = get_solver(greedy).solve(A, y, 8, include=[3], exclude=[0, 1])
    assert list(found.support) == list(expected.support)


@pytest.mark.parametrize("name", ["astar", "viterbi"])
def test_the_defaults_recover_far_more_often_than_omp(name):
    problems = [make_sparse_problem(100, 256, 30, random_state=seed) for seed in range(20)]
    ours, omp = (
        np.mean([np.allclose(get_solver(n).solve(A, y, 30).coef, x) for A, y, x in problems])
        for n in (name, "omp")
    )
    assert ours >= omp + 0.2


@pytest.mark.parametrize("name", ["astar", "viterbi"])
def test_memory_follows_max_paths(name):
    A, y = random_matrix((200, 100)), random_matrix(200, 1)
    peaks = [
        peak_bytes(lambda n=n: get_solver(name, max_paths=n).solve(A, y, 20))[1] for n in (1, 10)
    ]
    assert peaks[1] < 11 * peaks[0]


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("astar", "decay", 0), ("astar", "decay", 1.5), ("viterbi", "max_paths", 0)],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(ValueError, match=option):
        get_solver(name, **{option: value})
