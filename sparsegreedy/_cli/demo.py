"""The main job in a few seconds: rebuild a photograph, and recover the paper's signal."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PIL import Image, ImageDraw
from sklearn.datasets import load_sample_image

from .._core import get_solver
from .._runtime.validation import Array
from ..datasets import make_dct_dictionary, make_gaussian_dictionary, make_sparse_problem

_SIDE, _N_MEASUREMENTS, _N_ATOMS = 16, 128, 20
_SOLVERS = ("aols", "omp")
_N_RUNS = 5

T = TypeVar("T")


def run_demo(output: Path | None) -> None:
    if output is not None:
        if output.suffix.lower() not in (".png", ".jpg", ".jpeg"):
            raise ValueError(f"--output must name a .png or .jpg file, not {output}")
        if not output.parent.is_dir():
            raise FileNotFoundError(f"--output is in a folder that does not exist: {output.parent}")
    pictures = _rebuild_photograph()
    _recover_signal()
    if output is not None:
        _side_by_side(pictures).save(output)
        print(f"\nwrote {output}")
    else:
        print("\nTo see the photographs, add --output demo.png")


def photograph_problem() -> tuple[Array, Array, Array, Array]:
    """The dictionary and the measurements of the patches, and the atoms and the photograph."""
    photo = load_sample_image("flower.jpg").mean(axis=2)
    n_down, n_across = photo.shape[0] // _SIDE, photo.shape[1] // _SIDE
    photo = photo[: n_down * _SIDE, : n_across * _SIDE]
    patches = photo.reshape(n_down, _SIDE, n_across, _SIDE).transpose(1, 3, 0, 2)
    atoms = make_dct_dictionary(_SIDE, 2 * _SIDE)
    camera = make_gaussian_dictionary(_N_MEASUREMENTS, _SIDE**2, random_state=0)
    return camera @ atoms, camera @ patches.reshape(_SIDE**2, -1), atoms, photo


def _timed(solve: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """The result, and the fewest milliseconds of a few runs.

    The first run loads libraries, and shares the cores with the threads of NumPy's last product.
    """
    seconds = []
    for _ in range(_N_RUNS):
        start = time.perf_counter()
        result = solve(*arguments)
        seconds.append(time.perf_counter() - start)
    return result, 1000 * min(seconds)


def _rebuild_photograph() -> dict[str, Array]:
    A, Y, atoms, photo = photograph_problem()
    print(
        f"A photograph in {Y.shape[1]} patches of {_SIDE} x {_SIDE} pixels, each rebuilt from "
        f"{_N_MEASUREMENTS} random projections with {_N_ATOMS} of {atoms.shape[1]} DCT atoms"
    )
    pictures = {"original": photo}
    for name in _SOLVERS:
        batch, milliseconds = _timed(get_solver(name).solve_many, A, Y, _N_ATOMS)
        rebuilt = (atoms @ batch.coef).reshape(_SIDE, _SIDE, len(photo) // _SIDE, -1)
        picture = rebuilt.transpose(2, 0, 3, 1).reshape(photo.shape).clip(0, 255)
        psnr = 10 * np.log10(255**2 / np.mean((picture - photo) ** 2))
        print(f"  {name.upper():5} PSNR {psnr:.2f} dB  {milliseconds:5.0f} ms")
        pictures[f"{name.upper()}, {psnr:.2f} dB"] = picture
    return pictures


def _recover_signal() -> None:
    problem = make_sparse_problem(512, 1024, 200, random_state=0)
    print("\nA signal of length 1024 with 200 nonzeros, from 512 random projections")
    for name in _SOLVERS:
        solution, milliseconds = _timed(get_solver(name).solve, problem.A, problem.y, 200)
        n_found = len(np.intersect1d(solution.support, problem.support))
        error = np.linalg.norm(solution.coef - problem.coef) / np.linalg.norm(problem.coef)
        print(f"  {name.upper():5} {n_found} found, error {error:.0e}  {milliseconds:5.0f} ms")


def _side_by_side(pictures: dict[str, Array]) -> Image.Image:
    strip = np.pad(np.hstack(list(pictures.values())), ((32, 0), (0, 0)), constant_values=255)
    sheet = Image.fromarray(strip.round().astype(np.uint8))
    for position, caption in enumerate(pictures):
        corner = position * sheet.width // len(pictures) + 8, 4
        ImageDraw.Draw(sheet).text(corner, caption, fill=0, font_size=20)
    return sheet
