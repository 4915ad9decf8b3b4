"""A figure's CSV file: written as the trials finish, so that any run can be resumed."""

import csv
import math
from collections.abc import Collection, Iterable
from pathlib import Path

from ._runner import Record
from ._spreadsheets import Row, protect, read_number, read_rows, unprotect

# A spreadsheet may save only the digits that it shows.
_SETTING_RTOL = 1e-5


def find_table(folder: Path, name: str, resume: bool) -> Path:
    """The figure's latest table if there is one to resume, and otherwise an unused name."""
    stem, copy, latest = f"figure-{name}", 1, None
    while any(folder.glob(f"{stem}.*")):
        if (folder / f"{stem}.csv").exists():
            latest = folder / f"{stem}.csv"
        copy += 1
        stem = f"figure-{name}-{copy}"
    return latest if resume and latest else folder / f"{stem}.csv"


def append(table: Path, records: list[Record], seed: int) -> None:
    with table.open("a", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [*records[0], "seed"])
        if not file.tell():
            writer.writeheader()
        for record in records:
            writer.writerow(
                {name: protect(value) for name, value in record.items()} | {"seed": seed}
            )


def rewrite(table: Path, records: list[Record], seed: int) -> None:
    """Replace the table in one step, so that a crash leaves the old one or the new."""
    draft = table.with_name(f".{table.name}")
    draft.write_text("")
    if records:
        append(draft, records, seed)
    draft.replace(table)


def read(
    table: Path, settings: list[Record], scores: Iterable[str], labels: Collection[str], seed: int
) -> list[Record]:
    """The records of an earlier run of the same study, less a row that was cut short.

    `labels` are those of this run's solvers.
    """
    try:
        rows, is_terminated = read_rows(table.read_bytes())
        if not rows:
            return []
        reader = _Reader(rows[0], settings, [*scores, "seconds"], seed)
        records = [reader.parse(row) for row in rows[1:-1]]
        for row in rows[1:][-1:]:
            try:
                records.append(reader.parse(row))
            except ValueError:
                if is_terminated and len(row.cells) >= len(reader.places):
                    raise
    except ValueError as error:
        raise ValueError(f"cannot resume {table}: {error}") from None
    solvers = unprotect((record["solver"] for record in records), labels)
    return [record | {"solver": solvers[record["solver"]]} for record in records]


class _Reader:
    """Makes records of the rows under a `header`. `numbers` names the columns of results."""

    def __init__(self, header: Row, settings: list[Record], numbers: list[str], seed: int) -> None:
        self.settings, self.numbers, self.seed = settings, numbers, seed
        self.known_settings: dict[tuple[str, ...], Record] = {}
        names = [name.strip().lower() for name in header.cells]
        self.places = {name: place for place, name in enumerate(names) if name}
        columns = ["solver", *settings[0], "trial", *numbers, "error"]
        if missing := [name for name in columns if name not in names]:
            raise ValueError(f"its columns are not {', '.join(columns)}: it lacks {missing[0]!r}")
        # Version 0.1 did not record the seed.
        for name in self.places:
            if name not in (*columns, "seed") or names.count(name) > 1:
                raise ValueError(f"it has an extra column {name!r}, which resuming would erase")

    def parse(self, row: Row) -> Record:
        try:
            return self._parse(row.cells)
        except ValueError as error:
            raise ValueError(f"in line {row.line}, {error}") from None

    def _parse(self, cells: list[str]) -> Record:
        if len(cells) <= max(self.places.values()):
            raise ValueError(f"there are {len(cells)} values for {len(self.places)} columns")
        named = set(self.places.values())
        if any(cell.strip() for place, cell in enumerate(cells) if place not in named):
            raise ValueError("there is a value outside the columns, which resuming would erase")
        row = {name: cells[place] for name, place in self.places.items()}
        if "seed" in row and read_number(row["seed"], "seed") != float(self.seed):
            raise ValueError(f"it was run with the seed {row['seed']}, not {self.seed}")
        setting, trial = self._find_setting(row), read_number(row["trial"], "trial")
        if not trial.is_integer():
            raise ValueError(f"trial is {row['trial']!r}, not a whole number")
        values = {name: read_number(row[name], name) for name in self.numbers}
        head = {"solver": row["solver"], **setting, "trial": int(trial)}
        return head | values | {"error": row["error"]}

    def _find_setting(self, row: dict[str, str]) -> Record:
        key = tuple(row[name] for name in self.settings[0])
        if key not in self.known_settings:
            matches = [setting for setting in self.settings if _is_setting(row, setting)]
            if not matches:
                raise ValueError(
                    "it has other sizes than this run; is one quick and the other full?"
                )
            self.known_settings[key] = matches[0]
        return self.known_settings[key]


def _is_setting(row: dict[str, str], setting: Record) -> bool:
    return all(
        row[name].strip() == value
        if isinstance(value, str)
        else math.isclose(read_number(row[name], name), value, rel_tol=_SETTING_RTOL)
        for name, value in setting.items()
    )
