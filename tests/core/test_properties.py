"""Seeded properties of all solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy import get_solver
from sparsegreedy._engine import routes
from sparsegreedy.datasets import make_dct_dictionary

from ..reference import BATCH_ROUTES, ENGINE_NAMES, SOLVER_NAMES, random_matrix, unit


@st.composite
def problems(draw):
    n_rows, n_columns = draw(st.integers(4, 40)), draw(st.integers(1, 140))
    seed, shift = draw(st.integers(0, 2**32)), draw(st.sampled_from([0, 1, 30]))
    # Below n_rows / 3 columns no round can make the fit exact, so nothing ties.
    bound = draw(st.integers(1, (n_rows - 1) // 3))
    return random_matrix((n_rows, n_columns), seed) + shift, random_matrix(n_rows, seed + 1), bound


@pytest.mark.parametrize("name", SOLVER_NAMES)
@given(problems())
def test_the_residual_is_true_and_orthogonal_to_the_support(name, problem):
    A, y, bound = problem
    solution = get_solver(name).solve(A, y, bound)
    residual = y - A @ solution.coef
    assert 1 <= len(solution.support) <= bound
    assert solution.residual_norm == pytest.approx(np.linalg.norm(residual), abs=1e-11)
    assert_allclose(residual @ unit(A)[:, solution.support], 0, atol=1e-10)


@pytest.mark.parametrize("name", [*ENGINE_NAMES, "mols", "mmp-bf", "mmp-df", "stomp", "sp"])
@given(problems(), st.integers(-30, 30))
def test_scaling_and_permuting_columns_carry_through(name, problem, exponent):
    A, y, bound = problem
    rng, solver = np.random.default_rng(bound), get_solver(name)
    order = rng.permutation(A.shape[1])
    scales = rng.choice([-1, 1], A.shape[1]) * 10 ** rng.uniform(-8, 8, A.shape[1])
    moved = solver.solve(A[:, order] * scales, y * 10.0**exponent, bound).coef
    assert_allclose(
        moved * scales / 10.0**exponent, solver.solve(A, y, bound).coef[order], rtol=1e-7
    )


@pytest.mark.parametrize("route", BATCH_ROUTES)
@given(problems(), st.sampled_from(ENGINE_NAMES), st.booleans())
def test_batch_routes_agree_with_single_solves(route, problem, name, constrained):
    A, _, bound = problem
    Y, solver = random_matrix((len(A), 11), bound), get_solver(name)
    options = {"include": [1], "exclude": [0]} if constrained and A.shape[1] > 1 else {}
    with routes.forced(route):
        batch = solver.solve_many(A, Y, bound, **options)
    for found, y in zip(batch, Y.T, strict=True):
        alone = solver.solve(A, y, bound, **options)
        assert_array_equal(found.support, alone.support)
        assert (found.status, found.n_iter) == (alone.status, alone.n_iter)
        assert_allclose(found.coef, alone.coef, rtol=1e-7)


@pytest.mark.parametrize("route", BATCH_ROUTES)
def test_real_patches_get_the_same_fit_in_a_batch(simd, route):
    image = load_sample_image("china.jpg").mean(axis=2)
    Y = extract_patches_2d(image, (8, 8), max_patches=300, random_state=0).reshape(300, 64).T
    A, solver = make_dct_dictionary(8, 16), get_solver("ols")
    expected = [solver.solve(A, y, 8).residual_norm for y in Y.T]
    with routes.forced(route):
        assert_allclose(solver.solve_many(A, Y, 8).residual_norm, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["aols", "mmp-bf", "mmp-df"])
def test_the_workspace_grows_with_the_support(name):
    A, coef = random_matrix((300, 400)), np.r_[random_matrix(90, 1), np.zeros(310)]
    solver = get_solver(name) if name == "aols" else get_solver(name, max_paths=4)
    assert_allclose(solver.solve(A, A @ coef).coef, coef, atol=1e-12)
    assert_allclose(solver.solve_many(A, np.outer(A @ coef, np.ones(8)))[7].coef, coef, atol=1e-12)
