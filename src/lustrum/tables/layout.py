"""Finds the labelled block of numbers in a sheet, as a plan or the Society lays it out."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from lustrum.bands import Band, parse_band
from lustrum.census.fields import SEX_WORDS
from lustrum.errors import Problems, refuse
from lustrum.files import limits
from lustrum.files.numbers import Numbers
from lustrum.files.sheets import Sheet
from lustrum.tables.grid import Floats

_ROW_NAMES: dict[Literal["age", "service"], str] = {
    "age": r"(attained )?ages?\b",
    "service": r"(years? of |completed )?service\b",
}
_MOST_ROWS = 5_000
# Excel turns the label 5-9 into a date, and saves it as one of these.
_MANGLED = re.compile(r"\d{4}-\d\d-\d\d.*|\d+/\d+/\d+|\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+")


@dataclass(frozen=True)
class Block:
    sheet: Sheet
    axis: Literal["age", "service"]
    header_row: int
    headers: list[str]
    column_sexes: list[str | None]
    rows: list[int]
    labels: list[Band]
    row_sexes: list[str | None]
    values: Floats  # NaN where blank
    percents: bool  # written with % signs, and already divided by 100

    def place(self, row: int, column: int) -> str:
        return f"{self.sheet.place(self.rows[row])}, column `{self.headers[column]}`"


def _sex(text: str) -> str | None:
    return SEX_WORDS.get(text.casefold())


def label_fix(label: str) -> str:
    if _MANGLED.fullmatch(label):
        return "a spreadsheet turned this label into a date: retype it as `5 to 9`, say."
    return "write it as 40, 25-29, <25 or 60+."


def _find_header(lines: list[list[str]]) -> tuple[int, int, Literal["age", "service"]] | None:
    for row, line in enumerate(lines[:-1]):
        for column, cell in enumerate(line[:5]):
            below = next((other[column] for other in lines[row + 1 :] if other[column]), "")
            for axis, pattern in _ROW_NAMES.items():
                named = re.match(pattern, cell.casefold().replace("_", " "))
                if (
                    named
                    and any(line[column + 1 :])
                    and (parse_band(below) or _MANGLED.match(below))
                ):
                    return row, column, axis
    for row, line in enumerate(lines):  # the Society's scales leave the corner empty
        years = [cell for cell in line[1:] if cell]
        if len(years) > 3 and all(re.fullmatch(r"(19|20)\d\d\+?", cell) for cell in years):
            return row, max(line.index(years[0]) - 1, 0), "age"
    return None


def _column_sexes(lines: list[list[str]], header: int, sheet: Sheet) -> list[str | None]:
    """From each column's own name, a heading that spans it, or the sheet's name."""
    above = next((line for line in lines[max(header - 2, 0) : header] if any(map(_sex, line))), [])
    sexes, spanning = [], _sex(sheet.title)
    for column, name in enumerate(lines[header]):
        if above and above[column]:
            spanning = _sex(above[column])
        sexes.append(_sex(name) or spanning)
    return sexes


def _numbers(sheet: Sheet, cells: list[list[str]], places: list[str]) -> tuple[Floats, bool]:
    text = pl.Series([cell or None for line in cells for cell in line], dtype=pl.String)
    numbers = Numbers(text.str.strip_suffix("%"))
    mark = numbers.mark(None, money=False)
    if mark is None:
        raise refuse(sheet.place(), "mixes decimal points and commas.", "use one of the two.")
    values = numbers.values(mark)
    problems = Problems()
    for index in (values.is_null() & ~numbers.blank).arg_true().head(5):
        problems.add(places[index], f"`{text[index]}` is not a number.", "mend or empty the cell.")
    signed = text.str.ends_with("%").fill_null(False)
    unsigned = ~signed & (values != 0)
    if signed.any() and unsigned.any():
        cause = "this cell has no % sign, and others do."
        problems.add(places[unsigned.arg_true()[0]], cause, "write all the cells one way.")
    problems.raise_any()
    grid = values.to_numpy().astype(np.float64).reshape(len(cells), -1)
    return (grid / 100, True) if signed.any() else (grid, False)


def find_block(sheet: Sheet) -> Block | None:
    filled = sheet.cells.select(pl.any_horizontal(pl.all() != "")).to_series().arg_true()
    if filled.is_empty():
        return None
    limits.require(sheet.place(), "rows in a table", filled[-1], _MOST_ROWS)
    lines = sheet.head(filled[-1] + 1)
    if (found := _find_header(lines)) is None:
        return None
    header, key, axis = found
    named = [i for i, cell in enumerate(lines[header]) if cell and i > key]
    columns = [i for i in named if lines[header][i] != lines[header][key]]
    sex_key = next(
        (i for i in range(key) if lines[header][i].casefold() in ("sex", "gender")), None
    )
    rows, labels = [], []
    for row in range(header + 1, len(lines)):
        line, place = lines[row], sheet.place(row)
        band = parse_band(line[key])
        if band is None:
            if any(line[i] for i in columns) and sum(map(bool, line)) > 1 and not _aside(line, key):
                raise refuse(
                    place, f"`{line[key]}` is not a label for {axis}.", label_fix(line[key])
                )
            continue
        if any(cell for i, cell in enumerate(line) if i > key and i not in named):
            fix = "name the column; if these are decimal commas, separate cells with semicolons."
            raise refuse(place, "has a value under no header.", fix)
        if sex_key is not None and _sex(line[sex_key]) is None:
            raise refuse(place, f"`{line[sex_key]}` is not a sex.", "write M or F.")
        rows.append(row)
        labels.append(band)
    if not rows or not columns:
        return None
    headers = [lines[header][i] for i in columns]
    places = [f"{sheet.place(row)}, column `{name}`" for row in rows for name in headers]
    values, percents = _numbers(sheet, [[lines[r][i] for i in columns] for r in rows], places)
    sexes = _column_sexes(lines, header, sheet)
    row_sexes = [None if sex_key is None else _sex(lines[row][sex_key]) for row in rows]
    column_sexes = [sexes[i] for i in columns]
    return Block(
        sheet, axis, header, headers, column_sexes, rows, labels, row_sexes, values, percents
    )


def _aside(line: list[str], key: int) -> bool:
    """A total, a note or the header again."""
    return bool(
        re.match(r"totals?\b|notes?\b|source\b|age\b|service\b|[-=_]{2}", line[key].casefold())
    )
