"""The searches and the cuts, against their definitions."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from sparsegreedy._runtime.spectral import leading_eigenvectors, normalised_adjacency
from sparsegreedy.cluster._annealing import anneal, as_graph
from sparsegreedy.cluster._graph_loops import Cut
from sparsegreedy.cluster._neighbours import near_twins, nearest, split

from ..reference import random_matrix, unit

R = np.random.default_rng


def random_graph(size, density, seed=0):
    weights = R(seed).random((size, size)) * (R(seed + 1).random((size, size)) < density)
    return (weights + weights.T + 0.1 * np.eye(size)).astype(np.float32)


def conductances(weights, labels):
    members = np.eye(max(labels) + 1)[list(labels)]
    totals = members.T @ weights @ members
    return 1 - totals.diagonal() / totals.sum(axis=1)


def test_a_contracted_graph_has_the_same_cuts():
    weights, regions = random_graph(200, 0.05), np.arange(200, dtype=np.int32) % 4
    graph = as_graph(sparse.csr_array(weights), np.ones(200))
    groups = graph.group(R(0).permutation(200).astype(np.int32), regions, 3)
    assert np.bincount(groups).min() >= 1 and np.bincount(groups).max() == 3
    labels = regions[np.unique(groups, return_index=True)[1]]
    assert_array_equal(labels[groups], regions)
    cuts, sizes = Cut(graph.contract(groups), labels, 4, 0).measure()
    assert_allclose(cuts, conductances(weights, regions), rtol=1e-5)
    assert_array_equal(sizes, 50)


def test_annealing_keeps_its_accounts_and_ends_at_a_local_minimum():
    weights, labels = random_graph(60, 0.1), np.arange(60, dtype=np.int32) % 3
    cut = Cut(as_graph(sparse.csr_array(weights), np.ones(60)), labels, 3, 0)
    cut.anneal(np.c_[np.geomspace(1, 1e-3, 20), np.zeros(20)], True)
    cut.anneal(np.zeros((100, 2)), False)
    assert_allclose(cut.measure()[0], conductances(weights, labels), rtol=1e-5)
    assert_array_equal(cut.measure()[1], np.bincount(labels))
    for i, j in zip(*np.nonzero(weights), strict=True):
        moved = np.where(np.arange(60) == i, labels[j], labels)
        if len(set(moved)) == 3:
            assert conductances(weights, moved).sum() >= cut.measure()[0].sum() - 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_annealing_finds_the_best_cut_of_a_small_graph(seed):
    weights = random_graph(11, 0.4, seed)

    def cost(labels):
        shares = np.bincount(labels) / 11
        return np.log(conductances(weights, labels).sum()) + shares @ np.log(2 * shares)

    best = min(cost((0, *rest)) for rest in product((0, 1), repeat=10) if any(rest))
    found = anneal(sparse.csr_array(weights), np.ones(11), np.arange(11) % 2, False, R(0), 1)
    assert cost(found[0]) == pytest.approx(best)


@pytest.mark.parametrize(("size", "least_recall"), [(700, 1), (3500, 0.9)])
def test_neighbours_are_those_of_a_full_search(size, least_recall):
    points = unit(random_matrix((5, size))).T.astype(np.float32)
    found, closeness = nearest(points, 6, R(0), 2)
    cosines = abs(points[:300] @ points.T)
    np.fill_diagonal(cosines, -1)
    assert_allclose(closeness[:300], np.take_along_axis(cosines, found[:300], 1), atol=1e-6)
    assert (np.diff(closeness) <= 0).all() and (np.diff(np.sort(found)) > 0).all()
    assert np.mean(closeness[:300] >= np.sort(cosines)[:, [-6]] - 1e-6) >= least_recall


@pytest.mark.parametrize("points", [unit(random_matrix((4, 1001))).T, np.zeros((1001, 4))])
def test_cells_share_out_the_points_evenly(points):
    cells = split(points, 100, R(0))
    assert_array_equal(np.sort(np.concatenate(cells)), np.arange(1001))
    assert {len(cell) for cell in cells} == {91}


def test_only_tight_small_groups_are_near_twins():
    owners = np.r_[:100, 3, 3, 7, [9] * 30]
    points = unit((random_matrix((100, 40))[owners] + 1e-3 * random_matrix((133, 40), 1)).T).T
    assert_array_equal(near_twins(points, 40, R(0), 1), owners)
    assert_array_equal(near_twins(points, 10, R(0), 1), np.r_[owners[:103], 103:133])


def test_eigenvalues_equal_a_dense_solver():
    graph = sparse.random_array((200, 200), density=0.03, random_state=0) + sparse.eye_array(200)
    adjacency = normalised_adjacency(sparse.csr_array(sparse.block_diag([graph + graph.T] * 3)))
    values, vectors = leading_eigenvectors(adjacency, 6, R(0), 1e-6)
    assert_allclose(values, linalg.eigvalsh(adjacency.toarray())[:-7:-1], atol=1e-8)
    assert_allclose(adjacency @ vectors, vectors * values, atol=1e-5)
