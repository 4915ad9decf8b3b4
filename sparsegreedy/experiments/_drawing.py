"""The look that all figures share: panels, colours, curves and legends."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

from ._runner import Record
from ._summary import Curve, count_trials, group

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Style = dict[str, Any]

# Mostly Okabe and Ito's palette, which suits the colour-blind. AOLS has its warm colours and bold
# lines, and the others its cool colours and thin ones. Markers and dashes tell them apart too.
_BOLD_STYLES: dict[str, Style] = {
    "AOLS L=1": {"color": "#E69F00", "marker": "s"},
    "AOLS L=3": {"color": "#D55E00", "marker": "o", "zorder": 2.5},
    # Wider, to show from under L=3 where the two are equal.
    "AOLS L=5": {"color": "#7A2E00", "marker": "D", "lw": 3.6, "ms": 5.5},
    "ASSC L=1": {"color": "#E69F00", "marker": "s"},
    "ASSC L=2": {"color": "#D55E00", "marker": "o"},
}
_THIN = {"lw": 1.2, "zorder": 3}  # on top, so that a bold line does not hide them
_COLOURS = "#0072B2", "#009E73", "#56B4E9", "#000000", "#CC79A7", "#888888"
_MARKERS = "^vx+*<>"
_DASHES = "--", "-.", ":"


def choose_styles(labels: Iterable[str]) -> dict[str, Style]:
    styles, thin = {}, zip(cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES))
    for label in labels:
        if label in _BOLD_STYLES:
            styles[label] = {"lw": 2.2} | _BOLD_STYLES[label]
        else:
            colour, marker, dashes = next(thin)
            styles[label] = {"color": colour, "marker": marker, "ls": dashes} | _THIN
    return styles


def make_panels(figure: "Figure", n_rows: int, n_columns: int, **options: Any) -> list[Any]:
    figure.set_size_inches(max(8, 2.6 * n_columns), 1.5 + 2.6 * n_rows)
    panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.grid(alpha=0.2)
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def draw_curve(panel: Any, line: Curve, label: str, style: Style) -> None:
    panel.plot(line.x, line.mean, label=label, **{"ms": 4.5} | style)
    panel.fill_between(line.x, line.low, line.high, color=style["color"], alpha=0.1, lw=0)


def add_title_and_legend(figure: "Figure", records: list[Record], title: str) -> None:
    """A solver that made fewer trials than the others has their number in the legend."""
    by_solver = group(records, "solver")
    counts = {label: count_trials(members) for label, members in by_solver.items()}
    usual = counts[max(by_solver, key=lambda label: len(by_solver[label]))]
    figure.suptitle(f"{title}\n{usual} a point; bands are 95% intervals", fontsize=11)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    labels = [
        label if counts.get(label, usual) == usual else f"{label} ({counts[label]})"
        for label in labels
    ]
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
