"""Selection and pruning as defined, in extended precision, and dictionaries with structure."""

import numpy as np

# Gains within this share of ‖y‖ are exact ties, and those within the second are too close to call.
TIED, CLOSE = 1e-13, 1e-9


class TooClose(Exception):
    """The definition's choice depends on the last digits of the input."""


def _project_out(vectors, q):
    for _ in range(2):
        vectors -= np.multiply.outer((vectors * q.conj()).sum(axis=-1), q)


def _length(vectors):
    return np.sqrt((np.abs(vectors) ** 2).sum(axis=-1))


def _lowest_of_the_best(gains, close):
    gaps = gains.max() - gains
    if ((gaps > TIED) & (gaps < close)).any():
        raise TooClose
    return int(np.argmax(gaps <= TIED))


def _unit_rows(A, y):
    wide = np.result_type(A, np.longdouble)
    columns, y = np.array(A.T, wide, order="C"), y.astype(wide)
    lengths = _length(columns)
    return columns / np.where(lengths > 0, lengths, 1)[:, None], y / _length(y)


def select(A, y, n_rounds, ols_rule=True, n_select=1, close=CLOSE):
    """The columns in the order chosen. A round takes those of the best that are independent."""
    (rests, r), support = _unit_rows(A, y), []
    for _ in range(n_rounds):
        lengths = _length(rests)
        gains = np.abs((rests.conj() * r).sum(axis=1)) / np.maximum(lengths, 1e-9) ** ols_rule
        gains[lengths < 1e-9] = 0
        for _ in range(n_select):
            if gains.max() < close:
                raise TooClose
            j = _lowest_of_the_best(gains, close)
            gains[j] = 0
            if _length(rests[j]) > 1e-9:
                q = rests[j] / _length(rests[j])
                _project_out(rests, q)
                _project_out(r, q)
                support.append(j)
    return support


def _losses(A, y, support):
    """For each column, the root of the rise in ‖r‖² without it."""
    losses = []
    for j in support:
        rests, r = _unit_rows(A[:, [i for i in support if i != j] + [j]], y)
        for i in range(len(rests) - 1):
            _project_out(rests[i + 1 :], rests[i] / _length(rests[i]))
        losses.append(abs((rests[-1].conj() * r).sum()) / _length(rests[-1]))
    return np.array(losses)


def _is_below(gain, share, other, close):
    """Gains are roots of falls in ‖r‖², and a share is one of such a fall."""
    if abs(gain - share**0.5 * other) < close:
        raise TooClose
    return gain < share**0.5 * other


def select_for_pruning(A, y, size, ols_rule=True, n_select=3, close=CLOSE):
    """The same with the two rules of docs/aols.md, for an answer of `size` columns."""
    (rests, r), support = _unit_rows(A, y), []
    while len(support) < n_select * size:
        lengths = _length(rests)
        ranked = np.abs((rests.conj() * r).sum(axis=1)) / np.maximum(lengths, 1e-9) ** ols_rule
        ranked[lengths < 1e-9] = 0
        if (top := ranked.max()) < close:
            raise TooClose
        for turn in range(min(n_select, n_select * size - len(support))):
            if _is_below(ranked.max(), 0.59, top, close):
                break
            j = _lowest_of_the_best(ranked, close)
            ranked[j] = 0
            if _length(rests[j]) < 1e-9:
                continue
            q = rests[j] / _length(rests[j])
            gain = abs((q.conj() * r).sum())
            if (turn or len(support) >= size) and not _is_below(
                gain, 100, _length(rests[j]), close
            ):
                if turn == 0:
                    return support
                continue
            if turn == 0:
                first, share = gain, (1 + 24 / size) * (len(support) - size) / size
                if len(support) > size and _is_below(
                    gain, share, np.sort(_losses(A, y, support))[-size], close
                ):
                    return support
            elif _is_below(gain, 0.59, first, close):
                continue
            _project_out(rests, q)
            _project_out(r, q)
            support.append(j)
    return support


def prune(A, y, support, size, close=CLOSE):
    """Backward elimination. Of columns whose losses are tied, the highest index leaves."""
    support = list(support)
    while len(support) > size:
        falling = sorted(support, reverse=True)
        support.remove(falling[_lowest_of_the_best(-_losses(A, y, falling), close)])
    return support


def _binary(rng, n, m):
    return rng.random((n, m)) < rng.uniform(0.05, 0.95, m)


def _integer(rng, n, m):
    return rng.integers(0, rng.integers(3, 200, m), (n, m))


def _sorted(rng, n, m):
    values = rng.normal(size=(n, m)) ** rng.integers(1, 4, m)
    steps = np.arange(n)[:, None] > rng.integers(0, n - 1, m)
    return np.where(np.arange(m) % 4 == 0, np.sort(values.round(1), axis=0), steps)


def _periodic(rng, n, m):
    periods = np.exp(rng.uniform(0, np.log(n / 2), m)).astype(int)
    A = (np.arange(n)[:, None] + rng.integers(0, n, m)) // periods % rng.integers(2, 4, m)
    A[:, 0] = 1
    return A


def _duplicated(rng, n, m):
    B = np.c_[_binary(rng, n, m // 6), _periodic(rng, n, m // 6), rng.normal(size=(n, m // 6))]
    B = (B * 64).round()  # so that the multiples are exact
    return np.c_[B, B * rng.choice([1, 3, -7], B.shape[1])][:, rng.permutation(2 * B.shape[1])]


KINDS = {f.__name__[1:]: f for f in (_binary, _integer, _sorted, _periodic, _duplicated)}


def structured(kind, n_rows, n_columns, seed):
    return KINDS[kind](np.random.default_rng(seed), n_rows, n_columns).astype(float)


def near_tie(A, seed, gap, n_before=2):
    """A target on which, after `n_before` steps of OLS, the best two gains differ by `gap`.

    It is a sum of columns and a periodic pattern, so rounding errors do not cancel on it either.
    """
    rng, (n, m) = np.random.default_rng(seed), A.shape
    unit = A / np.maximum(np.linalg.norm(A, axis=0), 1e-300)
    y = unit[:, rng.choice(m, 5, replace=False)] @ [40, 9, 1, 0.8, 0.6]
    y = y + 0.1 * (np.arange(n) % 7 - 3) / n**0.5
    basis = np.linalg.qr(unit[:, select(A, y, n_before)])[0]
    rests = unit - basis @ (basis.T @ unit)
    lengths = np.linalg.norm(rests, axis=0)
    rests = rests * (lengths > 1e-6) / np.maximum(lengths, 1e-6)
    gains = y @ rests
    first, *others = np.argsort(-abs(gains))
    second = next(j for j in others if abs(rests[:, j] @ rests[:, first]) < 1 - 1e-6)
    pair = rests[:, [first, second]] * np.sign(gains[[first, second]])
    rise = abs(gains[first]) * (1 + gap) - abs(gains[second])
    return y + pair @ np.linalg.solve(pair.T @ pair, [0, rise])
