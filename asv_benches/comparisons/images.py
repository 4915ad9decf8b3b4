"""Dictionary learning against SPAMS and scikit-learn, and restoration against scikit-image."""

import warnings
from collections.abc import Callable
from functools import partial

import joblib
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.decomposition import MiniBatchDictionaryLearning
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from sparsegreedy import get_solver
from sparsegreedy.decomposition import GreedyDictionaryLearning
from sparsegreedy.image import denoise, inpaint

from ..workloads.images import (
    GAPS,
    SIGMA,
    damage,
    gaps,
    photograph,
    planted_atoms,
    psnr,
    share_found,
    training_patches,
)
from ..workloads.solvers import Array
from .harness import duration, header, load, peak_megabytes, row, timed


def _learners(
    n_atoms: int, size: int, seed: int, n_threads: int
) -> dict[str, Callable[[Array], Array]]:
    import spams

    def train_dl(X: Array) -> Array:
        options = {"K": n_atoms, "mode": 3, "lambda1": size, "iter": 1000, "verbose": False}
        return spams.trainDL(np.asfortranarray(X.T), numThreads=n_threads, **options).T

    def mini_batch(X: Array) -> Array:
        # It has a penalty in place of a bound on the nonzeros, and stops by its own rule.
        options = {"alpha": 0.1, "fit_algorithm": "cd", "random_state": seed}
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return MiniBatchDictionaryLearning(n_atoms, **options).fit(X).components_

    ours = GreedyDictionaryLearning(
        n_atoms, n_nonzero_coefs=size, random_state=seed, n_jobs=n_threads
    )
    return {
        "GreedyDictionaryLearning": lambda X: ours.fit(X).components_,
        "SPAMS trainDL": train_dl,
        "MiniBatchDictionaryLearning": mini_batch,
    }


def learning(seed: int) -> None:
    """256 atoms from 50,000 patches, and the relative error of 8 of them on other patches."""
    seen, unseen = training_patches()
    header("learner", "threads", "error on unseen patches", "time")
    for n_threads in sorted({1, joblib.cpu_count()}):
        for name, learn in _learners(256, 8, seed, n_threads).items():
            with threadpool_limits(n_threads, "blas"):
                atoms, seconds = timed(partial(learn, seen))
            residuals = get_solver("ols").solve_many(atoms.T, unseen.T, 8).residual_norm
            error = np.linalg.norm(residuals) / np.linalg.norm(unseen)
            row(name, n_threads, f"{error:.4f}", duration(seconds))


def planted(seed: int) -> None:
    problems = [planted_atoms(s) for s in range(seed, seed + 10)]
    header("learner", "planted atoms found")
    learners = _learners(50, 3, seed, 1)
    del learners["MiniBatchDictionaryLearning"]  # it cannot be told that a signal has 3 atoms
    for name, learn in learners.items():
        row(name, f"{np.mean([share_found(learn(X), atoms) for atoms, X in problems]):.1%}")


def _restore(images: dict[str, Array], sigma: float | None, seed: int) -> None:
    from skimage.restoration import denoise_nl_means, inpaint_biharmonic

    header("image", "denoise", "non-local means", "inpaint", "biharmonic")
    for name, image in images.items():
        (noisy, mask), axis = damage(image, seed), -1 if image.ndim == 3 else None
        calls = (
            partial(denoise, noisy, sigma, random_state=seed),
            partial(denoise_nl_means, noisy, 5, 6, h=0.8 * SIGMA, sigma=SIGMA),
            partial(denoise_nl_means, noisy, 7, 11, h=0.6 * SIGMA, sigma=SIGMA),
            partial(inpaint, image.astype(float), mask, random_state=seed),
            partial(inpaint_biharmonic, image.astype(float), mask),
        )
        results = (timed(partial(call, channel_axis=axis)) for call in calls)
        cells = [(psnr(result, image), seconds) for result, seconds in results]
        cells[1:3] = [max(cells[1:3])]  # the better setting of non-local means
        row(name, *(f"{score:.2f}, {duration(seconds)}" for score, seconds in cells))


def images(seed: int) -> None:
    """PSNR and time on the standard test images, with sigma given."""
    if (data := load("images")) is None:
        print("\nThe images suite needs images.npz.")
        return
    _restore(dict(data), SIGMA, seed)


def _six_photographs() -> dict[str, Array]:
    """Their central 256 x 256 pixels, in colour."""
    from skimage import data

    whole = {name: getattr(data, name)() for name in ("astronaut", "chelsea", "coffee", "rocket")}
    whole |= {name: load_sample_image(f"{name}.jpg") for name in ("china", "flower")}
    return {
        name: image[len(image) // 2 - 128 :, image.shape[1] // 2 - 128 :][:256, :256]
        for name, image in whole.items()
    }


def photographs(seed: int) -> None:
    """The same on six photographs, with sigma estimated."""
    colour = _six_photographs()
    _restore({f"{name}, grey": image.mean(axis=2) for name, image in colour.items()}, None, seed)
    _restore(colour, None, seed)


def scratches(seed: int) -> None:
    """PSNR on the missing pixels, and time: means over the six photographs, grey and in colour."""
    from skimage.restoration import inpaint_biharmonic

    colour = [image.astype(float) for image in _six_photographs().values()]
    header("gaps", "inpaint", "biharmonic", "least gain")
    for name in GAPS:
        results = []
        for i, image in enumerate([image.mean(axis=2) for image in colour] + colour):
            mask, axis = gaps(image.shape, name, seed + i), -1 if image.ndim == 3 else None
            for call in partial(inpaint, random_state=seed), inpaint_biharmonic:
                filled, seconds = timed(partial(call, image, mask, channel_axis=axis))
                results.append((psnr(filled[mask], image[mask]), seconds))
        ours, theirs = np.array(results[::2]), np.array(results[1::2])
        means = ours.mean(axis=0), theirs.mean(axis=0)
        cells = (f"{score:.2f}, {duration(seconds)}" for score, seconds in means)
        row(name, *cells, f"{np.min(ours[:, 0] - theirs[:, 0]):+.2f}")


def megapixels(seed: int) -> None:
    """Time and allocated memory for colour photographs of 1.2 and 12 megapixels."""
    header("function", "pixels", "time", "memory")
    for height, width in (950, 1265), (3000, 4000):
        image = photograph(height, width, colour=True)
        noisy, mask = damage(image, seed)
        for call in partial(denoise, noisy), partial(inpaint, image, mask):
            restore = partial(call, channel_axis=-1, random_state=seed)
            memory, seconds = timed(partial(peak_megabytes, restore))
            row(call.func.__name__, f"{height} x {width}", duration(seconds), f"{memory:.0f} MB")


SUITES = {
    "learning": learning,
    "planted": planted,
    "images": images,
    "photographs": photographs,
    "scratches": scratches,
    "megapixels": megapixels,
}
LONG = ("planted", "photographs", "scratches", "megapixels")
