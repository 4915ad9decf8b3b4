"""Draws records on a matplotlib figure."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ._runner import Record
from ._summary import Curve, count_trials, curve, group, halfway, needed_measurements, slope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPER_SLOPE = 2.0109
_COLOURS = [*(f"C{i}" for i in range(10)), "navy", "darkred", "dimgray", "goldenrod", "black"]
_TITLES = {
    "exact": "exact recovery rate",
    "partial": "partial recovery rate",
    "seconds": "seconds (geometric mean)",
    "preserving_rate": "subspace-preserving rate",
    "preserving_error": "subspace-preserving error",
    "accuracy": "clustering accuracy",
}


def _panels(figure: "Figure", n_rows: int, n_columns: int, **options: Any) -> list[Any]:
    figure.set_size_inches(2.5 + 3.8 * n_columns, 0.8 + 3.2 * n_rows)
    panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.25)
    return panels


def _draw(
    panel: Any, line: Curve, label: str, index: int, offset: float | None = None, **style: Any
) -> None:
    """The intervals are a band or, with an `offset`, bars that far to the side."""
    # Open markers of differing shapes keep curves that coincide visible.
    style = {
        "marker": "o^sxv+D*<>p"[index % 11],
        "ls": "-" if index < 10 else "--",
    } | style
    colour = _COLOURS[index % len(_COLOURS)]
    panel.plot(line.x, line.mean, label=label, color=colour, mfc="none", ms=5, lw=1.3, **style)
    if offset is None:
        panel.fill_between(line.x, line.low, line.high, color=colour, alpha=0.1, lw=0)
    else:
        panel.vlines(line.x + offset, line.low, line.high, color=colour, alpha=0.35, lw=0.7)


def _draw_solvers(
    panel: Any, records: list[Record], x: str, score: str, labels: Collection[str]
) -> None:
    """A solver's place in `labels` sets its style, which is thus the same in every panel."""
    by_solver = group(records, "solver")
    width = np.ptp(list(group(records, x))) / 24
    for index, label in enumerate(labels):
        if label in by_solver:
            # Many bands would hide each other.
            offset = width * (index / len(labels) - 0.5) if len(labels) > 6 else None
            _draw(panel, curve(by_solver[label], x, score), label, index, offset)
    panel.set_ylabel(_TITLES[score])
    if score == "seconds":
        panel.set_yscale("log")
    else:
        low, high = panel.get_ylim()
        panel.set_ylim(max(low, -0.03), min(high, 1.03))


def _finish(figure: "Figure", records: list[Record], title: str) -> None:
    """Where the solvers made unlike numbers of trials, the legend gives each one's."""
    figure.suptitle(f"{title}; {count_trials(records)} a point, 95% intervals")
    counts = {label: count_trials(members) for label, members in group(records, "solver").items()}
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(set(counts.values())) > 1:
        labels = [f"{label} ({counts[label]})" if label in counts else label for label in labels]
    figure.legend(handles, labels, loc="outside right center", frameon=False)


def sample_complexity(figure: "Figure", records: list[Record]) -> None:
    (panel,) = _panels(figure, 1, 1)
    figure.set_size_inches(8.5, 4.2)
    for index, (label, members) in enumerate(group(records, "solver").items()):
        needed = needed_measurements(members)
        _draw(panel, needed, f"{label}: slope {slope(needed):.3f}", index, ls="none")
        panel.plot(needed.x, slope(needed) * needed.x, color=f"C{index % 10}", lw=1)
    panel.plot(needed.x, _PAPER_SLOPE * needed.x, "k:", label=f"the paper: slope {_PAPER_SLOPE}")
    panel.set(xlabel=r"$k \log(m / (k \beta^{1/3}))$", ylabel="measurements for 95% recovery")
    _finish(figure, records, f"m = {records[0]['n_columns']}")


def bounds(figure: "Figure", records: list[Record], noise_margin: float | None) -> None:
    by_size, m = group(records, "n_nonzero_coefs"), records[0]["n_columns"]
    name = "Theorem 5" if noise_margin is None else "Theorem 6"
    panels = _panels(figure, 1, len(by_size), sharey=True)
    for panel, (k, members) in zip(panels, by_size.items(), strict=True):
        _draw_solvers(panel, members, "n_rows", "exact", group(records, "solver"))
        rows = np.geomspace(20, max(group(records, "n_rows")), 120).astype(int).tolist()
        bound = [theory.recovery_probability(n, m, k, noise_margin=noise_margin) for n in rows]
        limit = [theory._limit_probability(n, m, k, noise_margin) for n in rows]
        panel.plot(rows, bound, "k-", label=f"{name}: a guarantee")
        panel.plot(rows, limit, "k:", label="$p_3$ alone, ε = δ = 0:\nnot a guarantee")
        panel.set(title=f"k = {k}", xlabel="measurements n", xscale="log", ylim=(-0.03, 1.03))
        panel.label_outer()
    noise = "no noise" if noise_margin is None else f"t = {noise_margin}"
    _finish(figure, records, f"m = {m}, {noise}")


def comparison(figure: "Figure", records: list[Record], score: str) -> None:
    panels = _panels(figure, 2, 2, sharex=True, sharey=score != "partial")
    figure.set_size_inches(12, 7.6)
    for panel, (shift, members) in zip(panels, group(records, "shift").items(), strict=False):
        _draw_solvers(panel, members, "n_nonzero_coefs", score, group(records, "solver"))
        panel.set(title=f"T = {shift:g}", xlabel="nonzeros k")
    _finish(figure, records, f"n = {records[0]['n_rows']}, m = {records[0]['n_columns']}")


def clustering(figure: "Figure", records: list[Record]) -> None:
    scores = "preserving_rate", "preserving_error", "accuracy", "seconds"
    for panel, score in zip(_panels(figure, 2, 2), scores, strict=True):
        _draw_solvers(panel, records, "n_samples", score, group(records, "solver"))
        panel.set_xlabel("points")
    _finish(figure, records, f"Scenario {2 if records[0]['shift'] else 1}")


def phase_transition(figure: "Figure", records: list[Record]) -> None:
    by_solver, m = group(records, "solver"), records[0]["n_columns"]
    panels = _panels(figure, 1, len(by_solver), sharey=True)
    for panel, (label, members) in zip(panels, by_solver.items(), strict=True):
        columns = sorted(group(members, "n_rows").items())
        for n, column in columns:
            rates = curve(column, "n_nonzero_coefs", "exact")
            rows = np.r_[0, (rates.x[1:] + rates.x[:-1]) / 2 / n, 1]
            sides = np.array([n - columns[0][0], n + columns[0][0]]) / m
            mesh = panel.pcolormesh(sides, rows, rates.mean[:, None], vmin=0, vmax=1)
            middle, low, high = np.array(halfway(rates)) / n
            panel.plot([n / m] * 2, [low, high], "r_-", lw=1, ms=4)
            panel.plot(n / m, middle, "ro", ms=3)
        panel.set(title=label, xlabel="n / m", ylabel="k / n", xlim=(0, 1), ylim=(0, 1))
        panel.label_outer()
    figure.colorbar(mesh, ax=panels, label=_TITLES["exact"])
    figure.suptitle(
        f"m = {m}; {count_trials(records)} a cell; in red, a rate of a half and its 95% interval"
    )
