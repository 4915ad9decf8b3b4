"""A figure's CSV file: written as the trials finish, so that any run can be resumed."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from ._runner import Record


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
        writer.writerows(record | {"seed": seed} for record in records)


def rewrite(table: Path, records: list[Record], seed: int) -> None:
    """Replace the table in one step, so that a crash leaves the old one or the new."""
    draft = table.with_name(f".{table.name}")
    draft.write_text("")
    if records:
        append(draft, records, seed)
    draft.replace(table)


def read(table: Path, settings: list[Record], scores: Iterable[str], seed: int) -> list[Record]:
    """The records of an earlier run of the same study, less a row that was cut short."""
    data = table.read_bytes()
    text = data[: data.rfind(b"\n") + 1].decode(errors="replace")
    reader = csv.DictReader(io.StringIO(text, newline=""))
    rows, numbers = list(reader), [*scores, "seconds"]
    columns = ["solver", *settings[0], "trial", *numbers, "error"]
    if data.strip() and reader.fieldnames not in (columns, [*columns, "seed"]):
        raise ValueError(f"cannot resume {table}: its columns are not {', '.join(columns)}")
    if rows and None in rows[-1].values():
        rows.pop()
    by_text = {tuple(map(str, setting.values())): setting for setting in settings}

    def parse(row: dict[str, str]) -> Record:
        if row.get("seed", str(seed)) != str(seed):  # version 0.1 did not record it
            raise ValueError(f"it was run with the seed {row['seed']}, not {seed}")
        if (setting := by_text.get(tuple(row[name] for name in settings[0]))) is None:
            raise ValueError("it has other sizes than this run; is one quick and the other full?")
        values = {name: float(row[name]) for name in numbers}
        trial = int(row["trial"])
        return {"solver": row["solver"], **setting, "trial": trial, **values, "error": row["error"]}

    try:
        return [parse(row) for row in rows]
    except (ValueError, TypeError) as error:
        raise ValueError(f"cannot resume {table}: {error}") from None
