"""The solvers on real dictionaries: against their peers, and how well and how far they go."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from sparsegreedy import config_context, get_solver
from sparsegreedy._runtime.parallel import count_workers
from sparsegreedy.datasets import make_gaussian_dictionary, make_sparse_signal
from sparsegreedy.decomposition import GreedyDictionaryLearning

from ..workloads.dictionaries import N_HELD_OUT, TABLES, TASKS, Task, embeddings, held_out_tokens
from ..workloads.solvers import Array, Workload
from .harness import duration, header, peak_megabytes, race, row, timed


def _mergekit(A: Array, Y: Array, size: int) -> dict[str, Callable[[], Any]]:
    """As it comes, and with its large product on NumPy's BLAS: torch's is slower on AMD."""
    import torch

    class OnNumPy(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, function: Any, _: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            if function.__name__ in ("matmul", "__matmul__") and args[0].ndim == args[1].ndim == 2:
                return torch.from_numpy(args[0].numpy() @ args[1].numpy())
            return function(*args, **kwargs or {})

    # The package's `__init__` is skipped, since that needs all of mergekit's dependencies.
    package = "mergekit.tokensurgeon"
    sys.modules.setdefault(package, module_from_spec(find_spec(package)))
    torch.set_num_threads(count_workers(None))
    call = partial(import_module(f"{package}.omp").batch_omp, *map(torch.tensor, (Y.T, A.T)), size)

    def on_numpy() -> Any:
        with OnNumPy():
            return call()

    return {"mergekit": call, "mergekit on NumPy's BLAS": on_numpy}


def _peers(task: Task, A: Array, Y: Array) -> dict[str, Callable[[], Any]]:
    import spams

    if task.peer == "mergekit":
        return _mergekit(A, Y, task.n_nonzero_coefs)
    if task.peer == "SPAMS":
        options = {"L": task.n_nonzero_coefs, "numThreads": count_workers(None)}
        return {"SPAMS": partial(spams.omp, Y, A, **options)}
    return {f"our `{task.peer}`": task.call(A, Y, task.peer)}


def against_peers(seed: int) -> None:
    header("dictionary", "n x m, k", "targets", "solver", "time", "faster peer", "ratio")
    for name, task in TASKS.items():
        A, Y = task.make(seed)
        n_rounds = 3 if A.size * Y.shape[1] > 2**30 else 15
        times = race({"ours": task.call(A, Y), **_peers(task, A, Y)}, n_rounds)
        ours, peer = times.pop("ours"), min(times, key=times.__getitem__)
        sizes = f"{A.shape[0]} x {A.shape[1]:,}, {task.n_nonzero_coefs}", f"{Y.shape[1]:,}"
        theirs = f"{peer}, {duration(times[peer])}", f"{times[peer] / ours:.3g}"
        row(name, *sizes, f"`{task.solver}`", duration(ours), *theirs)


def _mean_residual(name: str, A: Array, Y: Array, size: int) -> float:
    norms = get_solver(name).solve_many(A, Y, size).residual_norm
    return float(np.mean(norms / np.linalg.norm(Y, axis=0)))


def fits(seed: int) -> None:
    sizes = 8, 32, 64, 128
    header("table", "n x m", *(f"k = {size}" for size in sizes))
    for name in TABLES:
        A, Y = held_out_tokens(name, 256, seed)
        pairs = [[_mean_residual(s, A, Y, size) for s in ("shortlist", "omp")] for size in sizes]
        row(name, "{} x {:,}".format(*A.shape), *("{:.4f}, {:.4f}".format(*p) for p in pairs))
    header("n x m", "k", "nonzeros", "shortlist", "omp")
    for n, m, size in (128, 8192, 14), (256, 20000, 28), (256, 20000, 36), (512, 50000, 60):
        A = make_gaussian_dictionary(n, m, random_state=seed).astype(np.float32, order="F")
        X = np.array([make_sparse_signal(m, size, random_state=seed + t) for t in range(200)]).T
        signs = np.sign(X * (np.cumsum(X != 0, axis=0) <= size // 2))
        for kind, signals in ("Gaussian", X), ("±1", signs):
            Y, count = A @ signals.astype(np.float32), np.count_nonzero(signals[:, 0])
            batches = (get_solver(s).solve_many(A, Y, count) for s in ("shortlist", "omp"))
            errors = (abs(batch.coef - signals).max(axis=0) for batch in batches)
            row(f"{n} x {m:,}", count, kind, *(f"{np.sum(e < 1e-3)}/200" for e in errors))


def growth(seed: int) -> None:
    header("n x m, k", "targets", "order", "`working_memory`", "time", "memory")
    for n_columns, n_targets, order, mebibytes in (
        (12_800, 256, "F", 2048),
        (128_000, 256, "F", 2048),
        (128_000, 2560, "F", 2048),
        (128_000, 256, "C", 2048),
        (128_000, 256, "F", 128),
    ):
        rng, work = (
            np.random.default_rng(seed),
            Workload(2048, n_columns, 32, n_targets, "shortlist"),
        )
        A, Y = (rng.standard_normal((m, 2048), np.float32).T for m in (n_columns, n_targets))
        call = work.call(np.asarray(A, order=order), Y)
        with config_context(working_memory=mebibytes):
            seconds, memory = race({"": call}, 3)[""], peak_megabytes(call)
        sizes = "{:,} x {:,}, {}".format(*work)
        row(
            sizes,
            f"{n_targets:,}",
            order,
            f"{mebibytes} MiB",
            duration(seconds),
            f"{memory:.0f} MB",
        )


def learning(seed: int) -> None:
    table = embeddings("GPT-2", seed)
    test, train = table[:N_HELD_OUT], table[N_HELD_OUT:]
    header("solver", "time to fit", "mean relative residual of held-out tokens")
    for name in "ols", "shortlist":
        options = {"n_nonzero_coefs": 32, "solver": name, "max_iter": 5, "sparse_output": True}
        model = GreedyDictionaryLearning(4096, random_state=seed, **options)
        seconds = timed(partial(model.fit, train))[1]
        residuals = test - model.inverse_transform(model.transform(test))
        error = np.mean(np.linalg.norm(residuals, axis=1) / np.linalg.norm(test, axis=1))
        row(f"`{name}`", duration(seconds), f"{error:.4f}")


SUITES = {
    "dictionaries": against_peers,
    "shortlist-fits": fits,
    "shortlist-growth": growth,
    "shortlist-learning": learning,
}
LONG = tuple(SUITES)
