"""The options that the image functions share, and the dictionary that they describe."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._core import Solver, as_solver
from .._estimators.seeds import as_generator
from .._runtime.parallel import count_workers
from .._runtime.validation import Array, check_count, check_flag
from ..decomposition import GreedyDictionaryLearning
from ._patches import GROUP_PATCH_SIZE, limit_norms

_PATCHES_PER_ATOM = 32  # with fewer, an atom learns the flaws of its patches


class Options(NamedTuple):
    patch_size: int
    n_components: int
    solver: Solver
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool

    @classmethod
    def check(
        cls,
        patch_size: Any,
        n_components: Any,
        solver: Any,
        random_state: Any,
        n_jobs: Any,
        progress: Any,
    ) -> Self:
        size = check_count(patch_size, "patch_size", 4)
        n_atoms = check_count(n_components, "n_components")
        count_workers(n_jobs)
        check_flag(progress, "progress")
        return cls(size, n_atoms, as_solver(solver), as_generator(random_state), n_jobs, progress)

    @property
    def min_side(self) -> int:
        """What a smaller image is padded to, so that every patch has a full group."""
        return max(2 * self.patch_size, 3 * GROUP_PATCH_SIZE)

    def learn(self, patches: Array, **coding: Any) -> Array:
        """Atoms, a row each, for `patches` that have had their means taken away."""
        if len(patches) == 0:
            return np.zeros((1, self.patch_size**2), np.float32)
        learner = GreedyDictionaryLearning(
            min(self.n_components, 8 + len(patches) // _PATCHES_PER_ATOM),
            solver=self.solver,
            random_state=self.rng,
            n_jobs=self.n_jobs,
            **coding,
        )
        return learner.fit(limit_norms(patches)).components_
