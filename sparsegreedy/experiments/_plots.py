"""Draws each figure's records."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import theory
from ._drawing import Style, add_title_and_legend, choose_styles, draw_curve, make_panels
from ._runner import Record
from ._summary import count_trials, curve, group, halfway, needed_measurements, slope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPER_SLOPE = 2.0109
_TITLES = {
    "exact": "exact recovery rate",
    "partial": "share of the nonzeros found",
    "seconds": "seconds (geometric mean)",
    "preserving_rate": "subspace-preserving rate",
    "preserving_error": "subspace-preserving error",
    "accuracy": "clustering accuracy",
}
_CORRELATIONS = {0.0: "independent", 0.1: "correlated", 1.0: "very correlated"}


def _draw_solvers(
    panel: Any, records: list[Record], x: str, score: str, styles: dict[str, Style]
) -> None:
    for label, members in group(records, "solver").items():
        draw_curve(panel, curve(members, x, score), label, styles[label])
    panel.set_ylabel(_TITLES[score])
    if score == "seconds":
        panel.set_yscale("log")
    elif score in ("exact", "partial"):
        panel.set_ylim(-0.03, 1.03)


def sample_complexity(figure: "Figure", records: list[Record]) -> None:
    (panel,) = make_panels(figure, 1, 1)
    by_solver = group(records, "solver")
    for label, style in choose_styles(by_solver).items():
        needed = needed_measurements(by_solver[label])
        draw_curve(panel, needed, f"{label}: slope {slope(needed):.2f}", style | {"ls": "none"})
        panel.plot(needed.x, slope(needed) * needed.x, **style | {"marker": "none"})
    panel.plot(needed.x, _PAPER_SLOPE * needed.x, "k:", label=f"the paper: slope {_PAPER_SLOPE}")
    panel.set(xlabel=r"$k \log(m / (k \beta^{1/3}))$", ylabel="measurements n")
    title = f"Measurements needed for 95% recovery, with m = {records[0]['n_columns']}"
    add_title_and_legend(figure, records, title)


def bounds(figure: "Figure", records: list[Record], noise_margin: float | None) -> None:
    by_size, m = group(records, "n_nonzero_coefs"), records[0]["n_columns"]
    name = "Theorem 5" if noise_margin is None else "Theorem 6"
    panels = make_panels(figure, 1, len(by_size), sharey=True)
    styles = choose_styles(group(records, "solver"))
    for panel, (k, members) in zip(panels, by_size.items(), strict=True):
        _draw_solvers(panel, members, "n_rows", "exact", styles)
        rows = np.geomspace(20, max(group(records, "n_rows")), 120).astype(int).tolist()
        bound = [theory.recovery_probability(n, m, k, noise_margin=noise_margin) for n in rows]
        limit = [theory._limit_probability(n, m, k, noise_margin) for n in rows]
        panel.plot(rows, bound, "k-", lw=1.3, label=f"{name}'s guarantee")
        panel.plot(rows, limit, "k:", lw=1.3, label="its factor $p_3$ alone (no guarantee)")
        panel.set(title=f"k = {k}", xlabel="measurements n", xscale="log")
        panel.label_outer()
    noise = "no noise" if noise_margin is None else f"noise (t = {noise_margin})"
    add_title_and_legend(figure, records, f"Recovery and its bound, with m = {m} and {noise}")


def comparison(figure: "Figure", records: list[Record], score: str) -> None:
    by_shift, styles = group(records, "shift"), choose_styles(group(records, "solver"))
    panels = make_panels(figure, (len(by_shift) + 1) // 2, 2, sharex=True, sharey=True)
    for panel, (shift, members) in zip(panels, by_shift.items(), strict=False):
        _draw_solvers(panel, members, "n_nonzero_coefs", score, styles)
        kind = _CORRELATIONS.get(shift, "nearly parallel")
        panel.set(title=f"T = {shift:g}: {kind} columns", xlabel="nonzeros k")
        panel.label_outer()
    what = "Time to solve for" if score == "seconds" else f"{score.title()} recovery of"
    title = f"{what} {records[0]['n_columns']} unknowns from {records[0]['n_rows']} measurements"
    add_title_and_legend(figure, records, title)


def clustering(figure: "Figure", records: list[Record]) -> None:
    scores = "preserving_rate", "preserving_error", "accuracy", "seconds"
    styles = choose_styles(group(records, "solver"))
    for panel, score in zip(make_panels(figure, 2, 2), scores, strict=True):
        _draw_solvers(panel, records, "n_samples", score, styles)
        better = "lower" if score in ("preserving_error", "seconds") else "higher"
        panel.set(xlabel="points", title=f"{better} is better")
    kind = "subspaces with a shared direction" if records[0]["shift"] else "random subspaces"
    add_title_and_legend(figure, records, f"Clustering five {kind}")


def phase_transition(figure: "Figure", records: list[Record]) -> None:
    by_solver, m = group(records, "solver"), records[0]["n_columns"]
    panels = make_panels(figure, 1, len(by_solver), sharey=True)
    for panel, (label, members) in zip(panels, by_solver.items(), strict=True):
        columns, crossings = sorted(group(members, "n_rows").items()), []
        for n, column in columns:
            rates = curve(column, "n_nonzero_coefs", "exact")
            rows = np.r_[0, (rates.x[1:] + rates.x[:-1]) / 2 / n, 1]
            sides = np.array([n - columns[0][0], n + columns[0][0]]) / m
            mesh = panel.pcolormesh(sides, rows, rates.mean[:, None], vmin=0, vmax=1, cmap="Blues")
            crossings.append((n / m, *np.array(halfway(rates)) / n))
        shares, middle, low, high = np.array(crossings).T
        panel.plot(shares, middle, color="#D55E00", lw=2)
        panel.fill_between(shares, low, high, color="#D55E00", alpha=0.25, lw=0)
        panel.set(title=label, xlabel="measurements, n / m", ylabel="nonzeros, k / n")
        panel.set(xlim=(0, 1), ylim=(0, 1))
        panel.label_outer()
    figure.colorbar(mesh, ax=panels, label=_TITLES["exact"])
    figure.suptitle(
        f"Where recovery succeeds, with m = {m}\n"
        f"{count_trials(records)} a cell; the line is a rate of a half, with its 95% interval",
        fontsize=11,
    )
