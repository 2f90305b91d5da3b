"""The actuary's own exhibits: from a query or a file, to a table, a cross-tab or a chart."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
import polars as pl

from lustrum.bands import Band, parse_band
from lustrum.errors import Problems, refuse, suggest
from lustrum.lake.querying import answer, require_one_query, results_only
from lustrum.lake.steps import StepFile
from lustrum.lake.store import write_frame
from lustrum.reporting.charts import Axis, Series, Unit, bars, chart
from lustrum.reporting.document import (
    MOST_DECIMALS,
    Block,
    Chart,
    Column,
    Table,
    formatted,
    sentence_case,
)
from lustrum.study.report import Exhibit, Report

_MOST_SERIES, _MOST_COLUMNS = 6, 60
_MOST_POINTS = 300


class ExhibitsSummary(TypedDict):
    figures: dict[str, tuple[float | str | None, str]]  # each with its usual format


def _queries(report: Report) -> dict[str, tuple[str, str]]:
    """Gives each query's SQL and its place, by the name of its result."""
    queries = {
        str(number): (exhibit.sql, f"{exhibit.place('sql')}, report.exhibits[{number + 1}].sql")
        for number, exhibit in enumerate(report.exhibits)
        if exhibit.sql
    }
    place = "{}, report.figures.{}".format
    return queries | {
        n: (sql, place(report.place("figures", n), n)) for n, sql in report.figures.items()
    }


def sql_of(report: Report) -> str:
    return " ".join(sql for sql, _ in _queries(report).values())


def check_queries(report: Report, problems: Problems) -> None:
    with results_only({}) as connection:
        for sql, place in _queries(report).values():
            with problems.gather():
                require_one_query(connection, sql, place)


def _plain(column: pl.Series) -> pl.Series:
    """Turns a column into numbers or text."""
    if column.dtype.is_numeric():
        floats = column.cast(pl.Float64)
        return floats.set(~floats.is_finite().fill_null(True), None)
    words = {True: "yes", False: "no"} if column.dtype == pl.Boolean else {}
    return pl.Series(
        column.name,
        [v if v is None else words[v] if words else str(v) for v in column.to_list()],
        pl.String,
    )


def _is_years(column: pl.Series) -> bool:
    values = column.drop_nulls().to_numpy()
    return column.dtype != pl.String and bool(
        ((values % 1 == 0) & (abs(values - 2000) <= 200)).all()
    )


def _is_named_year(column: pl.Series) -> bool:
    named = re.search(r"(?i)\b(year|origin)\b", column.name.replace("_", " "))
    return bool(named) and _is_years(column)


def _usual_style(column: pl.Series) -> str:
    """Chooses a column's format, with enough decimals for three digits of the largest value and two
    of the smallest."""
    if column.dtype == pl.String:
        return "text"
    if _is_years(column):
        return "year" if _is_named_year(column) else "plain"
    values = np.abs(column.drop_nulls().to_numpy())
    sizes = np.floor(np.log10(values[values > 1e-12]))
    wanted = int(max(2 - sizes.max(initial=-9), 1 - sizes.min(initial=9), 0)) if len(sizes) else 0
    wanted = max(wanted, 2) if values.max() < 1000 else wanted
    exact = next((n for n in range(5) if np.allclose(values, values.round(n), 0, 1e-12)), None)
    return f"fixed_{min(wanted if exact is None else exact, MOST_DECIMALS)}"


def write_exhibits(
    out: Path, report: Report, tables: Mapping[str, Sequence[StepFile]]
) -> ExhibitsSummary:
    problems, figures = Problems(), {}
    with results_only(
        {name: [file.path for file in files] for name, files in tables.items()}
    ) as connection:
        for name, (sql, place) in _queries(report).items():
            with problems.gather():
                rows = pl.DataFrame(list(map(_plain, answer(connection, sql, place))))
                if name not in report.figures:
                    write_frame(rows.rename(lambda column: f" {column}"), out / f"{name}.parquet")
                elif rows.shape != (1, 1) or rows.item() is None:
                    cause = f"it gives {rows.height} by {rows.width} values, or a blank."
                    raise refuse(place, cause, "make it give one value.")
                else:
                    figures[name] = (rows.item(), _usual_style(rows.to_series()))
    problems.raise_any()
    return {"figures": figures}


def stored_rows(file: StepFile) -> pl.DataFrame:
    return pl.DataFrame([column.rename(column.name[1:]) for column in file.frame()])


def _styles(exhibit: Exhibit, rows: pl.DataFrame, written: Mapping[str, str]) -> list[str]:
    for name, style in exhibit.formats.items():
        place = f"{exhibit.place('formats', name)}, formats.{name}"
        if name != "*" and name not in rows.columns:
            raise refuse(place, "the exhibit has no such column.", suggest(name, rows.columns))
        if (
            name != "*"
            and style != "text"
            and rows.schema[name] == pl.String
            and rows[name].count()
        ):
            raise refuse(place, "the column is not all numbers.", "mend it, or remove this.")
    styles: list[str] = []
    for column in rows:
        usual = _usual_style(column)
        if usual not in ("year", "plain") or written.get(column.name, "fixed_0") != "fixed_0":
            usual = written.get(column.name, usual)
        # A first column of whole numbers, such as ages, names the rows.
        names_rows = not styles and usual in ("plain", "fixed_0")
        others = (
            usual if usual in ("text", "year") or names_rows else exhibit.formats.get("*", usual)
        )
        styles.append(exhibit.formats.get(column.name, others))
    return styles


def _heading(name: str) -> str:
    return sentence_case(name.replace("_", " "))


def _crossed(
    exhibit: Exhibit, rows: pl.DataFrame, styles: Sequence[str]
) -> tuple[list[Column], list[dict[str, object]]]:
    place = f"{exhibit.place('show')}, show"
    if rows.width != 3:
        fix = "give three: the row, the column and the value."
        raise refuse(place, f"the exhibit has {rows.width} columns.", fix)
    lines: dict[object, dict[str, object]] = {}
    across: dict[object, str] = {}
    for down, over, value in rows.rows():
        key, line = (
            across.setdefault(over, str(len(across) + 1)),
            lines.setdefault(down, {"0": down}),
        )
        if key in line:
            raise refuse(place, f"there are two values for {down} and {over}.", "group by both.")
        line[key] = value
    order, bands = list(across), [parse_band(str(heading)) for heading in across]
    if rows.dtypes[1] != pl.String and None not in across:
        order.sort(key=lambda heading: float(str(heading)))
    elif None not in bands:
        order.sort(key=lambda heading: parse_band(str(heading)) or Band(0, 0))
    titles = [formatted(heading, styles[1]) or "Blank" for heading in order]
    if len(set(titles)) < len(titles):  # rounding must not make two headings the same
        titles = [formatted(heading, "text") or "Blank" for heading in order]
    columns = [Column(across[e], title, styles[2]) for e, title in zip(order, titles, strict=True)]
    return [Column("0", _heading(rows.columns[0]), styles[0]), *columns], list(lines.values())


def shaded(lines: Sequence[dict[str, object]], keys: Sequence[str]) -> None:
    """Adds shades to the lines, from none at the least value to the deepest at the greatest."""
    values = [v for line in lines for key in keys if isinstance(v := line.get(key), float)]
    low, span = min(values, default=0), max(values, default=0) - min(values, default=0)
    for line in lines:
        numbers = {key: v for key in keys if isinstance(v := line.get(key), float)}
        line["_shades"] = {key: -(value - low) / (span or 1) for key, value in numbers.items()}


def _unit(style: str) -> Unit:
    if re.search("percent|rate|points", style):
        return "percent"
    return "money" if style.startswith("money") else "number"


def _to_scale(lines: Sequence[dict[str, object]]) -> Sequence[dict[str, object]]:
    """Adds blank points, so that each gap along an axis of numbers keeps its width."""
    if len(lines) < 2 or not all(isinstance(line["0"], float) for line in lines):
        return lines
    at = {round(float(str(line["0"])) * 1e6): line for line in lines}
    step = math.gcd(*(place - min(at) for place in at))
    if not step or (max(at) - min(at)) // step >= _MOST_POINTS:
        return lines
    return [at.get(place, {"0": place / 1e6}) for place in range(min(at), max(at) + 1, step)]


def _chart(
    exhibit: Exhibit, columns: Sequence[Column], lines: Sequence[dict[str, object]], note: str
) -> Chart:
    (axis, *drawn), place = columns, f"{exhibit.place('show')}, show"
    if not 0 < len(drawn) <= _MOST_SERIES or any(
        column.style in ("text", "hash") for column in drawn
    ):
        fix = f"give its axis, then 1 to {_MOST_SERIES} columns of numbers."
        raise refuse(place, "these columns cannot be drawn.", fix)
    if len({_unit(column.style) == "percent" for column in drawn}) > 1:
        fix = "draw them in two charts, or give them one format."
        raise refuse(place, "percents and other numbers cannot share an axis.", fix)
    if len({line["0"] for line in lines}) < len(lines):
        fix = "give one row for each, or three columns: the axis, the series and the value."
        raise refuse(place, f"a value of `{axis.title}` comes twice.", fix)
    table = Table(exhibit.title, columns, lines, note)
    points = _to_scale(lines) if exhibit.show == "lines" else lines
    labels = [formatted(line["0"], axis.style) for line in points]
    series = [
        Series(c.title, [v if isinstance(v := line.get(c.key), float) else None for line in points])
        for c in drawn
    ]
    draw, y = bars if exhibit.show == "bars" else chart, Axis("", _unit(drawn[0].style))
    return Chart(exhibit.title, draw(labels, series, axis.title, y), note, table)


def _require_names(exhibit: Exhibit, cells: pl.Series) -> None:
    """Refuses figures with an untidy cell, which would be taken for the series' names."""
    texts = cells.cast(pl.String).drop_nulls()
    figures = texts.str.contains(r"^[-+(]?\$?[\d,]*\.?\d+ ?%?\)?$")
    if texts.n_unique() == len(texts) > 2 and figures.sum() > len(texts) / 2:
        cause = (
            f"`{cells.name}` of `{exhibit.title}` is mostly figures, but is not all of one kind."
        )
        raise refuse(
            exhibit.place(), cause, "write each of its cells alike, with no footnote marks."
        )


def exhibit_block(
    exhibit: Exhibit, rows: pl.DataFrame, written: Mapping[str, str], note: str
) -> Block:
    styles = _styles(exhibit, rows, written)
    if rows.is_empty():
        return Table(exhibit.title, [Column("0", "")], [{"0": "There is nothing to show."}], note)
    repeats = rows.width == 3 and (styles[1] == "text" or rows.to_series().is_duplicated().any())
    if repeats and exhibit.show in ("lines", "bars") and styles[1] == "text":
        _require_names(exhibit, rows.to_series(1))
    if (repeats and exhibit.show != "table") or exhibit.show in ("crosstab", "heat_map"):
        columns, lines = _crossed(exhibit, rows, styles)
    else:
        columns = [Column(str(n), _heading(name), styles[n]) for n, name in enumerate(rows.columns)]
        lines = [{str(n): value for n, value in enumerate(row)} for row in rows.rows()]
    if len(columns) > _MOST_COLUMNS:
        raise refuse(
            exhibit.place(), f"`{exhibit.title}` has {len(columns)} columns.", "group them."
        )
    if exhibit.show in ("lines", "bars"):
        return _chart(exhibit, columns, lines, note)
    if exhibit.show == "heat_map":
        shaded(lines, [column.key for column in columns[1:]])
    for line in lines:
        line["_total"] = str(line["0"]).casefold() in ("total", "all")
    return Table(exhibit.title, columns, lines, note, grid=len(columns) > 13)
