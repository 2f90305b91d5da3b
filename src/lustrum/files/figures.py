"""Reads a small file of figures, such as a price index or a list of asset classes."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import polars as pl

from lustrum.errors import Problems, refuse, suggest
from lustrum.files import limits
from lustrum.files.numbers import Numbers
from lustrum.files.records import pick_header, read_records
from lustrum.files.sheets import read_sheets
from lustrum.files.source import SourceFile


def read_figures(
    folder: Path,
    name: str,
    *,
    numbers: Sequence[str],
    text: Sequence[str] = (),
    optional: Collection[str] = (),
    per: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """The named columns and `row`. Only an optional column may be absent or have blanks."""
    wanted = {column: [column] for column in (*text, *numbers)}
    needed = [column for column in wanted if column not in optional]
    source = SourceFile.open(folder, name.replace("\\", "/"), limits.TABLE_BYTES)
    header = pick_header(read_sheets(source, limit=limits.TABLE_BYTES), wanted, needed)
    problems = Problems()
    for column in needed:
        if column not in header.positions:
            fix = (
                suggest(column, filter(None, header.cells)) if header.cells else "add a header row."
            )
            problems.add(header.place, f"has no column `{column}`.", fix)
    problems.raise_any()
    rows = read_records(header, needed[0], [c for c in numbers if c in needed]).text
    if rows.is_empty():
        raise refuse(name, "has no rows.", "add the figures.")
    for column in [column for column in numbers if column in rows.columns]:
        percent = rows[column].str.ends_with("%").fill_null(False)
        read = Numbers(rows[column].str.strip_suffix("%"))
        mark = read.mark(None, money=False)
        values = read.values(mark) if mark else read.values("point").clear(rows.height)
        wrong = values.is_null() & (~read.blank | (column in needed))
        for row, cell in rows.filter(wrong).select("row", column).head(3).rows():
            cause = f"`{cell}` is not clearly a number." if cell else "the cell is blank."
            problems.add(f"{name}, row {row}, column `{column}`", cause, "write a plain number.")
        rows = rows.with_columns(
            (values / pl.when(percent).then(100).otherwise((per or {}).get(column, 1))).alias(
                column
            )
        )
    problems.raise_any()
    return rows
