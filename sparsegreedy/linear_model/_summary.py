"""The table of a fitted model, and what it warns of."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.exceptions import ConvergenceWarning

from .._inputs import Terms
from .._models.estimates import Estimates
from .._runtime.validation import Array, check_choice
from .._warnings import warn

_TITLES = {
    "gaussian": "Least squares",
    "binomial": "Logistic regression",
    "multinomial": "Multinomial logistic regression",
    "poisson": "Poisson regression",
    "gamma": "Gamma regression",
}
_WEIGHT_NOTES = {
    "frequency": "The weights are read as counts of repeated rows; see weight_kind.",
    "precision": "The weights are read as inverse variances; see weight_kind.",
    "survey": "Standard errors are robust (sandwich) ones, for survey or class weights.",
}
_LEVEL = 0.95
_FORMATS = {
    "coef": ".4g",
    "std_err": ".4g",
    "statistic": ".2f",
    "p_value": ".3g",
    "lower": ".4g",
    "upper": ".4g",
}


class Summary:
    """A model's coefficients, with standard errors, p-values and 95% intervals.

    An estimator's ``summary`` method returns it. It prints as a table, and a notebook shows it
    as HTML.
    """

    def __init__(
        self,
        heading: Sequence[str],
        index: dict[str, list[Any]],
        coef: Array,
        std_err: Array,
        df: float | None,
        notes: Sequence[str],
    ) -> None:
        self._heading, self._index, self._notes = list(heading), index, list(notes)
        with np.errstate(all="ignore"):
            statistic = coef / std_err
            tail, quantile = -np.abs(statistic), (1 + _LEVEL) / 2
            p_value = 2 * (special.ndtr(tail) if df is None else special.stdtr(df, tail))
            margin = std_err * (
                special.ndtri(quantile) if df is None else special.stdtrit(df, quantile)
            )
            values = coef.copy(), std_err.copy(), statistic, p_value, coef - margin, coef + margin
        self._columns = dict(zip(_FORMATS, values, strict=True))

    def to_frame(self, library: str = "pandas") -> Any:
        """The table as a data frame, with a row for each term and ``"intercept"`` first.

        The columns are ``coef``, ``std_err``, ``statistic`` (t for least squares, and otherwise
        z), ``p_value``, and the interval's ``lower`` and ``upper`` ends.

        Parameters
        ----------
        library : {"pandas", "polars"}, default "pandas"
            With pandas the terms are the index, and with polars a first column. For more than
            two classes, the class comes before the term.
        """
        check_choice(library, "library", ("pandas", "polars"))
        if library == "polars":
            import polars

            return polars.DataFrame(self._index | self._columns)
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas; install it, or pass 'polars'") from None
        return pandas.DataFrame(self._index | self._columns).set_index(list(self._index))

    def __repr__(self) -> str:
        rows, n_labels = self._cells(), len(self._index)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if i < n_labels else cell.rjust(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in rows
        ]
        return "\n".join([*self._heading, "", *lines, "", *self._notes])

    def _repr_html_(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        (header, *rows), n_labels = self._cells(), len(self._index)
        body = "".join(
            f"<tr>{tagged('th', row[:n_labels])}{tagged('td', row[n_labels:])}</tr>" for row in rows
        )
        table = (
            f"<table><thead><tr>{tagged('th', header)}</tr></thead><tbody>{body}</tbody></table>"
        )
        # The classes keep MathJax from reading two dollar signs in the names as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore">{tagged("p", self._heading)}{table}'
            f"{tagged('p', self._notes)}</div>"
        )

    def _cells(self) -> list[list[str]]:
        columns = [[name, *map(str, labels)] for name, labels in self._index.items()]
        for name, values in self._columns.items():
            columns.append([name, *(_spell(value, _FORMATS[name]) for value in values)])
        return [list(row) for row in zip(*columns, strict=True)]


def _spell(value: float, spec: str) -> str:
    """Numbers of up to seven digits are written out."""
    return format(value, ".0f" if 1e3 <= abs(value) < 1e7 else ".3g" if abs(value) >= 1e7 else spec)


def describe_trouble(estimates: Estimates, terms: Terms) -> str | None:
    """What makes the estimates unfit to report, if anything does."""
    has_classes = estimates.family in ("binomial", "multinomial")
    if not estimates.is_converged:
        cause = "The classes may be separated; if not, raise" if has_classes else "Raise"
        return f"Newton's method did not converge in {estimates.n_iter} steps. {cause} max_iter."
    if not estimates.separating:
        return None
    names = terms.names(list(estimates.separating))
    listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
    return (
        f"{'Classes' if has_classes else 'Rows with zero counts'} are separated, wholly or in "
        f"part, by {listed}. The coefficients of those terms would grow without end, so they were "
        "stopped at large values. Neither their standard errors nor the predictions for new rows "
        "can be trusted. Fit with alpha='auto', or another penalty."
    )


def warn_of_trouble(estimates: Estimates, terms: Terms) -> None:
    if trouble := describe_trouble(estimates, terms):
        warn(trouble, ConvergenceWarning)


def tabulate(
    estimates: Estimates, terms: Terms, classes: Any = None, chosen: Array | None = None
) -> Summary:
    """`chosen` are the model's terms, if the estimates are from fresh rows."""
    shown = np.sort(estimates.terms if chosen is None else chosen)
    lead = estimates.coef.shape[1] - len(estimates.terms)
    places = np.r_[np.arange(lead), lead + np.searchsorted(shown, estimates.terms)]
    coef, std_err = np.full((2, len(estimates.coef), lead + len(shown)), np.nan)
    coef[:, places], std_err[:, places] = estimates.coef, estimates.std_err
    names, title = ["intercept"] * lead + terms.names(shown), _TITLES[estimates.family]
    index = {"term": names * len(coef)}
    if estimates.family == "multinomial":
        index = {"class": [label for label in classes[1:].tolist() for _ in names]} | index
        title += f" of each class against {classes.tolist()[0]!r}"
    elif classes is not None:
        title += " of {1!r} against {0!r}".format(*classes.tolist())
    misfit = "Deviance" if estimates.df is None else "Residual sum of squares"
    heading = [
        f"{title}, on {estimates.n_rows:,} {'rows' if chosen is None else 'fresh rows'}",
        f"{misfit} {estimates.deviance:.6g}, from {estimates.empty_deviance:.6g} without features",
    ]
    notes = [
        "The p-values and 95% intervals ignore the selection, so they overstate the evidence.",
        "For valid ones, pass rows that were not used in fit to summary(X, y).",
    ]
    if chosen is not None:
        notes = ["The p-values and 95% intervals are valid if these rows were not used in fit."]
    if len(shown) > len(estimates.terms):
        notes.append("A term with nan does not vary in these rows.")
    excess = f"y varies {estimates.overdispersion:.3g} times as much as this family allows"
    if estimates.is_robust and estimates.weight_kind != "survey":
        has_excess = estimates.overdispersion > 1 and estimates.family != "gaussian"
        cause = (
            excess if has_excess else "the model's own variance does not suit the data or weights"
        )
        notes.append(f"Standard errors are robust (sandwich) ones, since {cause}.")
    elif estimates.overdispersion > 1:
        excess = "The residuals are uneven" if estimates.family == "gaussian" else excess
        notes.append(
            f"{excess}, so noise can pass for a feature. See overdispersion in the manual."
        )
    if estimates.alpha:
        notes.append(
            f"The coefficients are shrunk by a ridge penalty, alpha={estimates.alpha:.3g}, so the "
            "p-values and intervals are approximate."
        )
    more = _WEIGHT_NOTES.get(estimates.weight_kind or ""), describe_trouble(estimates, terms)
    notes += filter(None, more)
    return Summary(heading, index, coef.ravel(), std_err.ravel(), estimates.df, notes)
