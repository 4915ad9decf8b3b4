"""Problems on real dictionaries: tables of embeddings, and patches of photographs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import sparsegreedy
from sparsegreedy._cli.demo import photograph_problem
from sparsegreedy.datasets import make_dct_dictionary

from .solvers import WORKLOADS, Array, photograph_patches

# Each model on huggingface.co, and the end of its table's name.
TABLES = {
    "GPT-2": ("openai-community/gpt2", "wte.weight"),
    "MiniLM": ("sentence-transformers/all-MiniLM-L6-v2", "word_embeddings.weight"),
    "BERT": ("google-bert/bert-base-uncased", "word_embeddings.weight"),
    "RoBERTa": ("FacebookAI/roberta-base", "word_embeddings.weight"),
    "T5": ("google-t5/t5-small", "shared.weight"),
    "Whisper": ("openai/whisper-tiny", "embed_tokens.weight"),
}
N_HELD_OUT = 2000


def embeddings(name: str, seed: int = 0) -> Array:
    """A model's table, a token a row and shuffled. The first call downloads the model."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    model, ending = TABLES[name]
    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as tensors:
        table = tensors.get_tensor(next(key for key in tensors.keys() if key.endswith(ending)))  # noqa: SIM118
    return table[np.random.default_rng(seed).permutation(len(table))].astype(np.float32)


def held_out_tokens(name: str, n_targets: int, seed: int = 0) -> tuple[Array, Array]:
    table = embeddings(name, seed)
    return table[N_HELD_OUT:].T, table[:n_targets].T


def centred_tokens(n_columns: int, seed: int = 0) -> tuple[Array, Array]:
    """Some of GPT-2's tokens as columns and 8,000 others as targets, centred and of unit length."""
    table = embeddings("GPT-2", seed)
    table -= table.mean(axis=0)
    table /= np.linalg.norm(table, axis=1, keepdims=True)
    return table[8000 : 8000 + n_columns].T, table[:8000].T


def _patches(_seed: int) -> tuple[Array, Array]:
    return np.asfortranarray(make_dct_dictionary(8, 16)), photograph_patches(50000).T


class Task(NamedTuple):
    make: Callable[[int], tuple[Array, Array]]  # A and Y, from a seed
    solver: str
    n_nonzero_coefs: int
    peer: str  # "mergekit", "SPAMS", or one of our solvers
    is_online: bool = False  # one target with `positive`, on a prepared dictionary

    def call(self, A: Array, Y: Array, solver: str | None = None) -> Callable[[], Any]:
        """The public call, which returns the coefficients."""
        instance, size = sparsegreedy.get_solver(solver or self.solver), self.n_nonzero_coefs
        if self.is_online:
            prepared = sparsegreedy.prepare(A)
            instance.solve(prepared, Y, size, positive=True)
            return lambda: instance.solve(prepared, Y, size, positive=True).coef
        solve = instance.solve if Y.shape[1] == 1 else instance.solve_many
        return lambda: solve(A, Y, size).coef


TASKS = {
    "GPT-2": Task(partial(held_out_tokens, "GPT-2", 512), "shortlist", 64, "mergekit"),
    "MiniLM": Task(partial(held_out_tokens, "MiniLM", 512), "shortlist", 32, "mergekit"),
    "GPT-2, positive": Task(partial(held_out_tokens, "GPT-2", 1), "shortlist", 25, "omp", True),
    "16,384 tokens": Task(partial(centred_tokens, 16384), "ols", 32, "SPAMS"),
    "4,096 tokens": Task(partial(centred_tokens, 4096), "ols", 32, "SPAMS"),
    "patches of a photograph": Task(_patches, "aols", 8, "SPAMS"),
    "hybrid, T = 10": Task(partial(WORKLOADS["paper"].make, shift=10), "ols", 100, "SPAMS"),
    "the demo's photograph": Task(lambda _: photograph_problem()[:2], "aols", 20, "omp"),
    "Gaussian patches": Task(WORKLOADS["patches"].make, "ols", 8, "SPAMS"),
}
