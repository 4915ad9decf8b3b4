import numpy as np

from .._core import Selection, Status, register_solver
from .._runtime.config import working_bytes
from .._runtime.threads import check_cancelled
from .._runtime.validation import Array, rounding_level
from ._shared.base import Rounds, unit_target

# A projector is refused if it passes both this and the memory budget.
_MAX_PROJECTOR_BYTES = 2**31
# Gains or losses within this many rounding errors of each other are tied.
_TIE = 16
# The numbers in the two rules of AOLS's backward pruning: see docs/aols.md.
_PICK_SHARE, _SMALL_BOUND, _HUGE, _EXACT_RTOL = 0.59, 24, 10, 1e-5


@register_solver("mols")
class MOLS(Rounds):
    """Multiple orthogonal least squares: the paper's baseline. In practice choose `AOLS`.

    It makes the same choices as `AOLS` in the classical way, with an explicit n x n
    projector that is applied to every column in every round. ``n_select=1`` is the
    paper's Algorithm 1. Its selection and pruning share no code with the engine.

    Parameters
    ----------
    n_select : int, default 3
        Columns a round.
    prune : {"backward", "magnitude", None}, default "backward"
        As in `AOLS`.
    """

    supports = frozenset({"complex", "twins"})  # as in AOLS, a twin uses up its place in a round
    _nests = False  # an exact fit drops columns from the middle of its order

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        n_rows, bound = len(A), n_nonzero_coefs
        if n_rows**2 * A.itemsize > max(_MAX_PROJECTOR_BYTES, working_bytes()):
            raise ValueError(
                f"A has too many rows for mols: its {n_rows} x {n_rows} projector needs "
                f"{n_rows**2 * A.itemsize / 2**30:.0f} GiB of memory; use 'aols', which gives "
                "the same answer, or raise working_memory"
            )
        y, tol = unit_target(y, tol)
        n_select = 1 if bound == 1 and self.prune == "backward" else self.n_select
        max_size = min(A.shape)
        if bound is not None and self.prune is not None:
            n_select = min(n_select, max(1, n_rows // bound))
            max_size = min(max_size, n_select * bound)
        elif bound is not None:
            max_size = min(max_size, bound)
        bound, is_selective = bound or max_size, self.prune == "backward" and n_select > 1
        support, n_rounds = _grow(A, y, tol, n_select, bound, max_size, is_selective)
        if self.prune == "magnitude" and len(support) > bound:
            coef = np.linalg.lstsq(A[:, support], y, rcond=0)[0]
            while len(support) > bound:
                i = _weakest(np.abs(coef), support, _TIE * np.finfo(A.dtype).eps)
                coef, support = np.delete(coef, i), np.delete(support, i)
        return Selection(_drop_backward(A, y, support, bound, tol), n_rounds, Status.EXHAUSTED)


def _grow(
    A: Array, y: Array, tol: float, n_select: int, bound: int, max_size: int, is_selective: bool
) -> tuple[Array, int]:
    eps, dependent = np.finfo(A.dtype).eps, rounding_level(A.dtype) / 4
    projector, residual = np.eye(len(A), dtype=A.dtype), y
    available = np.ones(A.shape[1], bool)
    support: list[int] = []
    n_rounds, max_rounds = 0, max_size if is_selective else bound
    may_skip = is_selective and (bound < min(A.shape) or tol > _EXACT_RTOL)
    share = _PICK_SHARE**0.5 if may_skip else 0  # these gains are the roots of falls in ‖r‖²
    while n_rounds < max_rounds and len(support) < max_size and np.linalg.norm(residual) > tol:
        check_cancelled()
        projected = projector @ A
        lengths = np.sqrt(np.einsum("ij,ij->j", projected.conj(), projected).real)
        available &= lengths > dependent
        gains = np.abs(residual.conj() @ projected) / np.where(available, lengths, np.inf)
        noise = eps * np.linalg.norm(residual)
        errors = _TIE * (eps + noise / np.maximum(lengths, dependent))
        picks = _best(gains.copy(), errors, min(n_select, max_size - len(support)), noise)
        if not picks or (is_selective and _has_enough(A, y, support, bound, gains[picks[0]])):
            break
        huge = _HUGE if is_selective else np.inf  # as a coefficient, for a y of length 1
        if len(support) >= bound and gains[picks[0]] > huge * lengths[picks[0]]:
            break
        n_rounds, least = n_rounds + 1, share * gains[picks[0]]
        directions = np.empty((0, len(A)), A.dtype)
        for j in picks:
            t = projector @ projected[:, j]  # projected twice, for accuracy
            for _ in range(2):
                t = t - (directions.conj() @ t) @ directions
            length, match = float(np.linalg.norm(t)), float(abs(np.vdot(t, residual)))
            is_huge = (len(support) >= bound or len(directions) > 0) and match > huge * length**2
            if is_huge or gains[j] < least or match < least * length:
                continue
            available[j] = False
            if length > dependent and np.linalg.norm(residual) > tol:
                directions = np.vstack([directions, t / length])
                residual = residual - directions[-1] * np.vdot(directions[-1], residual)
                support.append(j)
        projector -= directions.T @ directions.conj()  # equation (5)
    return np.array(support, np.intp), n_rounds


def _has_enough(A: Array, y: Array, support: list[int], bound: int, gain: float) -> bool:
    """Whether a further column with this gain would only be pruned again."""
    if len(support) <= bound:
        return False
    basis, triangle = np.linalg.qr(A[:, support])
    duals = np.linalg.inv(triangle)
    losses = np.abs(duals @ (basis.conj().T @ y)) / np.linalg.norm(duals, axis=1)
    share = (1 + _SMALL_BOUND / bound) * (len(support) - bound) / bound
    return bool(gain**2 < share * np.sort(losses)[-bound] ** 2)


def _best(gains: Array, errors: Array, count: int, noise: float) -> list[int]:
    """The best columns that gain more than rounding; ties go to the lowest index."""
    picks: list[int] = []
    while len(picks) < count and gains[best := np.argmax(gains)] > 4 * noise:
        window = np.minimum(errors + errors[best], 0.001 * gains[best])
        picks.append(int(np.argmax(gains >= gains[best] - window)))
        gains[picks[-1]] = 0
    return picks


def _weakest(losses: Array, support: Array, error: float, limit: float = np.inf) -> int:
    """The position of the least loss. Of those that are tied, the lowest index stays."""
    is_tied = losses <= max(losses.min(), min(losses.min() + error, limit))
    return int(np.argmax(np.where(is_tied, support, -1)))


def _drop_backward(A: Array, y: Array, support: Array, bound: int, tol: float) -> Array:
    basis, triangle = np.linalg.qr(A[:, support])
    z = basis.conj().T @ y
    rss = np.linalg.norm(y - basis @ z) ** 2
    # The coefficients are duals @ z. Losing column i loses the direction of duals[i].
    duals = np.linalg.inv(triangle)
    while len(support):
        lengths = np.linalg.norm(duals, axis=1)
        losses, error = np.abs(duals @ z) / lengths, _TIE * np.finfo(A.dtype).eps
        room = np.inf if len(support) > bound else np.sqrt(max(tol**2 - rss, 0))
        i = _weakest(losses, support, error, room)
        if len(support) <= bound and rss + losses[i] ** 2 > tol**2:
            break
        lost = duals[i] / lengths[i]
        duals, support, rss = np.delete(duals, i, 0), np.delete(support, i), rss + losses[i] ** 2
        duals -= np.outer(duals @ lost.conj(), lost)
    return support
