"""Every public argument that takes an array, as a call on data that bfloat16 holds exactly."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GroupKFold

from sparsegreedy import Selection, compat, get_solver, image, metrics, prepare
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.decomposition import GreedyCoder, GreedyDictionaryLearning
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import (
    GreedyClassifier,
    GreedyGLM,
    GreedyRegressor,
    GreedyRegressorCV,
)

rng = np.random.default_rng(0)
A, Y, PICTURE = (
    (rng.integers(-64, 64, shape) / 16).astype(np.float32) for shape in [(24, 8), (24, 3), (12, 12)]
)
y, ATOMS, CODES = Y[:, 0].copy(), A[:5].copy(), A[:, :5].copy()
WEIGHTS, LABELS, GROUPS = (
    values.astype(np.float32)
    for values in (np.arange(24) % 4, np.arange(24) % 3, np.arange(8) // 2)
)
GRAPH, HOLES = np.abs(A[:, np.arange(24) % 8]), np.eye(12, dtype=np.float32)
OLS = get_solver("ols")


def solve(A=A, y=y, **options):
    return OLS.solve(A, y, 4, **options).coef


def solve_many(A=A, Y=Y, **options):
    return OLS.solve_many(A, Y, 4, n_jobs=1, **options).coef


def regressor(**options):
    return GreedyRegressor(4, n_jobs=1, **options)


def searcher(cv=2):
    return GreedyRegressorCV(3, cv=cv, n_jobs=1)


def classifier():
    return GreedyClassifier(2, n_jobs=1)


def glm(**options):
    return GreedyGLM(2, n_jobs=1, **options)


def table(model, *arguments, **options):
    return model.fit(A, LABELS).summary(*arguments, **options).to_frame().to_numpy()


def selector(**options):
    return GreedySelector(5, n_jobs=1, **options)


def coder(dictionary=ATOMS):
    return GreedyCoder(dictionary, n_nonzero_coefs=2, n_jobs=1)


def learner(**options):
    return GreedyDictionaryLearning(5, max_iter=1, random_state=0, n_jobs=1, **options)


def clusterer():
    return SparseSubspaceClustering(2, n_subsamples=1, random_state=0, n_jobs=1)


def from_gram(gram=None, Xy=Y[:8], norms=(256, 256, 256)):
    gram = np.eye(8) if gram is None else gram
    return compat.orthogonal_mp_gram(gram, Xy, tol=245, norms_squared=norms)


def pursuit():
    return compat.OrthogonalMatchingPursuit(n_nonzero_coefs=3)


SMALL = {"patch_size": 4, "n_components": 4, "random_state": 0, "n_jobs": 1}
# By "call:argument", a value for that argument, and the call.
NUMBERS = {
    "solve:A": (A, solve),
    "solve with exclude:A": (A, lambda t: solve(t, exclude=[1], observed=WEIGHTS > 0)),
    "solve:y": (y, lambda t: solve(y=t)),
    "solve:column_groups": (GROUPS, lambda t: solve(column_groups=t)),
    "solve:column_norms": (GROUPS + 1, lambda t: solve(aslinearoperator(A), column_norms=t)),
    "solve_many:A": (A, solve_many),
    "solve_many:Y": (Y, lambda t: solve_many(Y=t)),
    "solve_many:column_groups": (GROUPS, lambda t: solve_many(column_groups=t)),
    "prepare:A": (A, lambda t: solve(prepare(t))),
    "prepare:column_norms": (
        GROUPS + 1,
        lambda t: solve(prepare(aslinearoperator(A), column_norms=t)),
    ),
    "Selection:coef": (y[:2], lambda t: Selection([0, 1], coef=t).coef),
    "regressor:X": (A, lambda t: regressor(exclude=[1]).fit(t, y).coef_),
    "regressor:y": (y, lambda t: regressor().fit(A, t).coef_),
    "regressor:sample_weight": (WEIGHTS, lambda t: regressor().fit(A, y, t).coef_),
    "regressor:feature_groups": (GROUPS, lambda t: regressor(feature_groups=t).fit(A, y).coef_),
    "predict:X": (A, lambda t: regressor().fit(A, y).predict(t)),
    "score:X": (A, lambda t: regressor().fit(A, y).score(t, y)),
    "score:y": (y, lambda t: regressor().fit(A, y).score(A, t)),
    "score:sample_weight": (WEIGHTS, lambda t: searcher().fit(A, y).score(A, y, t)),
    "path:X": (A, lambda t: regressor().path(t, y).coef),
    "path:y": (y, lambda t: regressor().path(A, t).coef),
    "path:sample_weight": (WEIGHTS, lambda t: regressor().path(A, y, t).coef),
    "searcher:X": (A, lambda t: searcher().fit(t, y).mse_path_),
    "searcher:y": (y, lambda t: searcher().fit(A, t).mse_path_),
    "searcher:groups": (LABELS, lambda t: searcher(GroupKFold(3)).fit(A, y, groups=t).mse_path_),
    "regressor summary:X": (A, lambda t: table(regressor(), t, y)),
    "regressor summary:y": (y, lambda t: table(regressor(), A, t)),
    "classifier:X": (A, lambda t: classifier().fit(t, LABELS).predict_proba(t)),
    "classifier:y": (LABELS, lambda t: classifier().fit(A, t).score(A, t)),
    "classifier:sample_weight": (
        WEIGHTS,
        lambda t: classifier().fit(A, LABELS, t).score(A, LABELS, t),
    ),
    "classifier summary:y": (LABELS, lambda t: table(classifier(), A, t)),
    "glm:X": (A, lambda t: glm().fit(t, LABELS).predict(t)),
    "glm:y": (LABELS, lambda t: glm().fit(A, t).score(A, t)),
    "glm:offset": (y, lambda t: glm().fit(A, LABELS, offset=t).predict(A, t)),
    "glm summary:sample_weight": (WEIGHTS, lambda t: table(glm(), A, LABELS, t)),
    "selector:X": (A, lambda t: selector().fit_transform(t, y)),
    "selector:y": (y, lambda t: selector().fit(A, t).order_),
    "selector of classes:y": (LABELS, lambda t: selector(target_type="classes").fit(A, t).order_),
    "selector:sample_weight": (WEIGHTS, lambda t: selector().fit(A, y, t).order_),
    "selector:feature_groups": (GROUPS, lambda t: selector(feature_groups=t).fit(A, y).order_),
    "selector inverse:X": (CODES, lambda t: selector().fit(A, y).inverse_transform(t)),
    "coder:X": (A, lambda t: coder().fit_transform(t)),
    "coder without a fit:X": (A, lambda t: coder().transform(t)),
    "coder of its samples:X": (A, lambda t: coder(None).fit(t).components_),
    "coder:dictionary": (ATOMS, lambda t: coder(t).inverse_transform(coder(t).fit_transform(A))),
    "coder inverse:X": (CODES, lambda t: coder().inverse_transform(t)),
    "learner:X": (A, lambda t: learner().fit_transform(t)),
    "partial_fit:X": (A, lambda t: learner().partial_fit(t).partial_fit(t).components_),
    "learner:dict_init": (ATOMS, lambda t: learner(dict_init=t).fit(A).components_),
    "learner inverse:X": (CODES, lambda t: learner().fit(A).inverse_transform(t)),
    "clusterer:X": (A, lambda t: clusterer().fit(t).predict(t)),
    "orthogonal_mp:X": (A, lambda t: compat.orthogonal_mp(t, y)),
    "orthogonal_mp:y": (Y, lambda t: compat.orthogonal_mp(A, t)),
    "orthogonal_mp_gram:Gram": (np.diag(GROUPS + 1), lambda t: from_gram(gram=t)),
    "orthogonal_mp_gram:Xy": (Y[:8], lambda t: from_gram(Xy=t)),
    "orthogonal_mp_gram:norms_squared": (2 * GROUPS[:3] + 256, lambda t: from_gram(norms=t)),
    "OrthogonalMatchingPursuit:X": (A, lambda t: pursuit().fit(t, y).predict(t)),
    "OrthogonalMatchingPursuit:y": (y, lambda t: pursuit().fit(A, t).score(A, t)),
    "OrthogonalMatchingPursuitCV:X": (
        A,
        lambda t: compat.OrthogonalMatchingPursuitCV().fit(t, y).coef_,
    ),
    "sparse_encode:X": (A, lambda t: compat.sparse_encode(t, ATOMS, algorithm="omp")),
    "SparseCoder:X": (A, lambda t: compat.SparseCoder(ATOMS).fit_transform(t)),
    "sparse_encode:dictionary": (ATOMS, lambda t: compat.sparse_encode(A, t, algorithm="omp")),
    "denoise:image": (PICTURE, lambda t: image.denoise(t, 0.5, **SMALL)),
    "denoise:sigma": (np.array(0.5, np.float32), lambda t: image.denoise(PICTURE, t, **SMALL)),
    "inpaint:image": (PICTURE, lambda t: image.inpaint(t, 0 * HOLES, **SMALL)),
    "inpaint:mask": (HOLES, lambda t: image.inpaint(PICTURE, t, **SMALL)),
    "exact:coef_true": (WEIGHTS, lambda t: metrics.exact_recovery_rate(t, WEIGHTS)),
    "partial:coef": (WEIGHTS, lambda t: metrics.partial_recovery_rate(LABELS, t)),
    "accuracy:labels": (WEIGHTS, lambda t: metrics.clustering_accuracy(LABELS, t)),
    "rate:labels_true": (LABELS, lambda t: metrics.subspace_preserving_rate(t, GRAPH)),
    "error:representation": (GRAPH, lambda t: metrics.subspace_preserving_error(LABELS, t)),
    "connectivity:affinity": (GRAPH, lambda t: metrics.connectivity(LABELS, t)),
}
INDICES_AND_MASKS = {
    "solve:include": (np.array([6, 1]), lambda t: solve(include=t)),
    "solve:exclude": (np.array(2), lambda t: solve(exclude=t)),
    "solve:observed": (WEIGHTS > 0, lambda t: solve(observed=t)),
    "solve_many:include": (np.array([6]), lambda t: solve_many(include=t)),
    "solve_many:observed": (Y > -2, lambda t: solve_many(observed=t)),
    "Selection:support": (np.array([6, 1]), lambda t: Selection(t).support),
    "regressor:include": (np.array([6, 1]), lambda t: regressor(include=t).fit(A, y).coef_),
    "glm:categorical_features": (
        np.array([0]),
        lambda t: glm(categorical_features=t).fit(np.c_[WEIGHTS, A], LABELS).coef_,
    ),
    "selector:exclude": (np.array([6, 1]), lambda t: selector(exclude=t).fit(A, y).order_),
    "searcher:cv": (np.array([0]), lambda t: searcher([(np.arange(1, 24), t)]).fit(A, y).mse_path_),
    "coder:observed": (A > -3, lambda t: coder().fit_transform(A, observed=t)),
}
ENTRANCES = NUMBERS | INDICES_AND_MASKS


def assert_same_as_array(entrance, wrap):
    value, call = ENTRANCES[entrance]
    found, expected = (
        result.toarray() if sparse.issparse(result) else result
        for result in (call(wrap(value.copy())), call(value))
    )
    assert type(found) is type(expected)
    assert np.asarray(found).dtype == np.asarray(expected).dtype
    assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


def assert_least_squares(solution, A, y):
    fit = np.linalg.lstsq(A[:, solution.support].astype(complex), y, rcond=None)[0]
    assert len(solution.support) == 4
    assert_allclose(solution.coef[solution.support], fit, rtol=1e-4)
