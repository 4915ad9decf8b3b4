"""The table of a fitted model."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from .._runtime.validation import Array, check_choice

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
