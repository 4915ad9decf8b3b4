"""CSV text that is safe to open in a spreadsheet, and is read back as a spreadsheet saves it."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


class Row(NamedTuple):
    line: int
    cells: list[str]


def protect(value: Any) -> Any:
    """Text that would be run gets an apostrophe. So does text that looks as if it had got one."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value.lstrip("'")) else value


def unprotect(cells: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """The text that each cell of a column stands for. `known` are texts that it may well hold.

    Versions up to 0.2 added no apostrophes, and some spreadsheets take them off.
    """
    texts = {cell: cell for cell in cells}
    if any(map(_FORMULA.match, texts)):
        return texts
    return {
        cell: cell[1:]
        if protect(cell) != cell and (cell[1:] in known or cell not in known)
        else cell
        for cell in texts
    }


def read_rows(data: bytes) -> tuple[list[Row], bool]:
    """The rows that are not empty, and whether the last one ends with a line break."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        # Not final, since a run that was stopped may have cut a character in two.
        text = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8-sig")().decode(data)
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text; save it as 'CSV UTF-8'") from None
    head = re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0]
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=head.count))
    try:
        rows = [Row(reader.line_num, cells) for cells in reader if "".join(cells).strip()]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None
    return rows[1:] if re.fullmatch("sep=.", head) else rows, text.endswith(("\n", "\r"))


def read_number(cell: str, column: str) -> float:
    """With a decimal point or a decimal comma."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"{column} is {cell!r}, not a number") from None
