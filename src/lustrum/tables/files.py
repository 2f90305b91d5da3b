"""Reads a user's own rate tables and improvement scales."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lustrum.bands import UNBOUNDED, Band, parse_band
from lustrum.errors import listing, refuse, suggest
from lustrum.files import limits
from lustrum.files.sheets import header_key, read_sheets
from lustrum.files.source import SourceFile
from lustrum.files.text import to_utf8
from lustrum.study.assumptions import Table
from lustrum.tables.grid import SEXES, SIZE, Flags, Floats, Grid
from lustrum.tables.improvement import Scale, scale_from_xml
from lustrum.tables.layout import Block, find_block, label_fix
from lustrum.tables.xtbml import XmlTable, for_each_sex, read_xtbml

_EVERY = Band(0, UNBOUNDED)


def _is_xml(name: str) -> bool:
    return name.casefold().endswith((".xml", ".xtbml"))


def _xml_by_sex(folder: Path, names: Sequence[str], column: str | None) -> list[XmlTable]:
    """One table for both sexes, or the male and the female."""
    tables = []
    for name in names:
        data = SourceFile.open(folder, name, limits.TABLE_BYTES).read()
        held = read_xtbml(name, to_utf8(name, data)[0].decode())
        picked = [t for t in held if header_key(column or "") in header_key(t.description)]
        if len(picked) != 1 and [table.sex for table in picked] not in (["M", "F"], ["F", "M"]):
            fix = f"set `column` to words from one of: {listing(t.description for t in held)}."
            raise refuse(name, f"holds {len(held)} tables, and {len(picked)} fit.", fix)
        tables += picked
    if len(tables) > 1 and sorted(str(table.sex) for table in tables) != ["F", "M"]:
        cause = "their names do not show one male table and one female."
        raise refuse(listing(names), cause, "give each its own clause, with `where: {sex: M}`.")
    return tables


def _blocks(folder: Path, names: Sequence[str], sheet: str | None) -> list[Block]:
    blocks = []
    for name in names:
        source = SourceFile.open(folder, name, limits.TABLE_BYTES)
        sheets = read_sheets(source, sheet=sheet, limit=limits.TABLE_BYTES)
        if sheet and not sheets[0].title:
            raise refuse(name, "is not a workbook, so it has no sheets.", "remove `sheet`.")
        if not (found := [block for each in sheets if (block := find_block(each))]):
            raise refuse(
                name,
                "has no table.",
                "start the header row with `age` or `service`, and put labels such as 40 or 25-29 "
                "beneath it.",
            )
        blocks += found
    sexes = sorted("".join(map(str, set(block.column_sexes))) for block in blocks)
    if len(blocks) > 1 and sexes != ["F", "M"]:
        if len(names) > 1:
            cause = "their headings do not show one male table and one female."
            raise refuse(listing(names), cause, "give each its own clause, with `where`.")
        titles = listing((block.sheet.title for block in blocks), 20)
        raise refuse(names[0], "has tables on several sheets.", f"set `sheet` to one of: {titles}.")
    return blocks


def _service_bands(block: Block, column: str | None) -> dict[int, Band]:
    """The columns to read, with the service that each is for."""
    place = block.sheet.place(block.header_row)
    bands = dict(enumerate(map(parse_band, block.headers)))
    if column:
        # Punctuation is passed over in names, but it is what tells <5 from 5+.
        wanted = parse_band(column) or header_key(column)
        picked = [
            i for i, name in enumerate(block.headers) if (bands[i] or header_key(name)) == wanted
        ]
        if not picked:
            raise refuse(place, f"has no column `{column}`.", suggest(column, block.headers))
        return dict.fromkeys(picked, _EVERY)
    if block.axis == "age" and any(bands.values()):
        for index, band in bands.items():
            if band is None and header_key(name := block.headers[index]) not in ("total", "notes"):
                raise refuse(place, f"`{name}` is not a label for service.", label_fix(name))
        return {index: band for index, band in bands.items() if band}
    if len(set(block.column_sexes)) < len(block.headers):
        choices = listing(dict.fromkeys(block.headers), 20)
        raise refuse(place, "has several columns of rates.", f"set `column` to one of: {choices}.")
    return dict.fromkeys(bands, _EVERY)


def _sexes(block: Block, row: int, column: int) -> slice:
    sex = block.row_sexes[row] or block.column_sexes[column]
    return slice(SEXES.index(sex), SEXES.index(sex) + 1) if sex else slice(None)


def _check_rate(place: str, rate: float, table: Table, bounds: tuple[float, float]) -> None:
    if np.isnan(rate) or bounds[0] <= rate <= bounds[1]:
        return
    fix = f"rates run from {bounds[0]:g} to {bounds[1]:g}."
    if rate > bounds[1] and not table.given("per"):
        fix = f"if the table holds percents or rates per 1,000, set `per` at {table.place()}."
    raise refuse(place, f"{rate * table.per:g} per {table.per:g} is not a possible rate.", fix)


def _squeezed(name: str, rates: Floats, inside: Flags) -> Grid:
    for axis in range(3):
        first = np.take(rates, [0], axis=axis)
        if np.array_equal(np.broadcast_to(first, rates.shape), rates, equal_nan=True):
            rates, inside = first, np.take(inside, [0], axis=axis)
    if np.isnan(rates).all():
        raise refuse(name, "has no rates in the columns that are read.", "fill them in.")
    return Grid(name, rates, inside)


def _xml_rates(
    name: str, xml: XmlTable, table: Table, bounds: tuple[float, float], rates: Floats
) -> None:
    """Fills in one sex's rates, by age and service."""
    axes = xml.axes
    if axes == ("duration",):
        if (0,) not in xml.values:
            cause = "its durations do not start at 0, so they may not be completed years."
            raise refuse(name, cause, "save it as a CSV grid by `service`, with a first year of 0.")
        axes = ("service",)
    if axes not in (("age",), ("service",), ("age", "service")):
        cause = f"is by {' and '.join(axes)}, not by age or service."
        raise refuse(name, cause, "give a table by attained age; a scale goes in `scale`.")
    for key, rate in xml.values.items():
        _check_rate(f"{name}, {axes[0]} {key[0]}", rate / table.per, table, bounds)
        cell = dict(zip(axes, key, strict=True))
        if all(0 <= value < SIZE for value in key):
            rates[cell.get("age", slice(None)), cell.get("service", slice(None))] = rate / table.per


def read_grid(
    folder: Path, names: Sequence[str], table: Table, bounds: tuple[float, float]
) -> Grid:
    rates = np.full((2, SIZE, SIZE), np.nan)
    name = " and ".join(names) + (f" ({table.column})" if table.column else "")
    if all(map(_is_xml, names)):
        if table.sheet:
            raise refuse(name, "is not a workbook, so it has no sheets.", "remove `sheet`.")
        for sex, xml in enumerate(for_each_sex(_xml_by_sex(folder, names, table.column))):
            if xml:
                _xml_rates(name, xml, table, bounds, rates[sex])
        return _squeezed(name, rates, ~np.isnan(rates))
    inside = np.zeros(rates.shape, dtype=bool)
    for block in _blocks(folder, names, table.sheet):
        # A cell that says 30% is 0.30 whether or not `per: 100` is given too.
        per = 1 if block.percents else table.per
        if block.percents and table.per not in (1, 100):
            cause = f"{name} holds percents, not rates per {table.per:g}."
            raise refuse(f"{table.place('per')}, per", cause, "remove `per`.")
        for column, across in _service_bands(block, table.column).items():
            for row, down in enumerate(block.labels):
                age, service = (down, across) if block.axis == "age" else (across, down)
                cells = (
                    _sexes(block, row, column),
                    slice(age.low, age.high + 1),
                    slice(service.low, service.high + 1),
                )
                if inside[cells].any():
                    cause = "this cell's labels overlap those of an earlier one."
                    raise refuse(block.place(row, column), cause, "give each age and service once.")
                rate = block.values[row, column] / per
                _check_rate(block.place(row, column), rate, table, bounds)
                rates[cells], inside[cells] = rate, True
    return _squeezed(name, rates, inside)


def read_scale(folder: Path, names: Sequence[str]) -> Scale:
    name = " and ".join(names)
    if all(map(_is_xml, names)):
        return scale_from_xml(name, _xml_by_sex(folder, names, None))
    cells: list[dict[tuple[int, ...], float]] = [{}, {}]
    for block in _blocks(folder, names, None):
        for (row, column), rate in np.ndenumerate(block.values):
            year, ages = parse_band(block.headers[column]), block.labels[row]
            if year is None and len(set(block.column_sexes)) < len(block.headers):
                cause = f"`{block.headers[column]}` is not a calendar year."
                raise refuse(block.sheet.place(block.header_row), cause, "name columns by year.")
            for sex in cells[_sexes(block, row, column)]:
                for age in range(ages.low, min(ages.high + 1, SIZE)):
                    key = (age, year.low) if year else (age,)
                    if key in sex:
                        fix = "give each age once, or add a `sex` column before `age`."
                        raise refuse(block.place(row, column), "this cell is given twice.", fix)
                    sex[key] = float(rate)
    return Scale.of(name, cells)
