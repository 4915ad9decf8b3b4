"""One error for all the columns that cannot be used."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class ColumnsError(ValueError, TypeError):
    """Its columns may have wrong values, or be of the wrong type."""


class Faults:
    def __init__(self) -> None:
        self.found: list[tuple[str, Exception]] = []

    @contextmanager
    def of(self, title: str) -> Iterator[None]:
        """Note an error whose message starts with `title`, such as "column 'age' of X"."""
        try:
            yield
        except (TypeError, ValueError) as error:
            self.found.append((title, error))

    def report(self) -> None:
        if len(self.found) == 1:
            raise self.found[0][1] from None
        names = defaultdict(list)
        for title, error in self.found:
            name = title.removeprefix("column ").removesuffix(" of X")
            names[str(error).removeprefix(title)].append(name)
        lines = [
            f"\n- column {first} of X{problem}"
            + f". The same holds for {', '.join(others)}" * bool(others)
            for problem, (first, *others) in names.items()
        ]
        if lines:
            raise ColumnsError(
                f"{len(self.found)} columns cannot be used:{''.join(lines)}"
            ) from None
