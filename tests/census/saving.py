"""Saves the same members in the many forms that plans send."""

import calendar
import csv
import gzip
import io
import random
from datetime import date, timedelta

import polars as pl
import xlsxwriter
import xlwt

COLUMNS = [
    "member_id",
    "status",
    "sex",
    "birth_date",
    "hire_date",
    "salary",
    "benefit",
    "exit_date",
]
MONTHS = [name.upper() for name in calendar.month_abbr[1:]]
DATES = {
    "iso": lambda d: d.isoformat(),
    "us": lambda d: f"{d.month}/{d.day}/{d.year}",
    "us short": lambda d: f"{d:%m/%d/%y}",
    "european": lambda d: f"{d:%d.%m.%Y}",
    "compact": lambda d: f"{d:%Y%m%d}",
    "oracle": lambda d: f"{d:%d}-{MONTHS[d.month - 1]}-{d:%y}",
    "sas": lambda d: f"{d:%d}{MONTHS[d.month - 1]}{d.year}",
    "worded": lambda d: f"{MONTHS[d.month - 1].title()} {d.day}, {d.year}",
    "with a time": lambda d: f"{d}T00:00:00Z",
    "us with a time": lambda d: f"{d:%m/%d/%Y} 12:00:00 AM",
    "serial": lambda d: str((d - date(1899, 12, 30)).days),
}
AMOUNTS = {
    "plain": lambda x: f"{x:.2f}",
    "dollars": lambda x: f"${x:,.2f}" if x >= 0 else f"(${-x:,.2f})",
    "trailing minus": lambda x: f"{abs(x):,.2f}" + "-" * (x < 0),
    "decimal comma": lambda x: f"{x:.2f}".replace(".", ","),
    "european": lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
    "spaced": lambda x: f"{x:,.2f}".replace(",", "\u00a0"),
}
NO_DATES = ["", "NULL", "N/A", "9999-12-31", "0000-00-00", "12/31/9999", "0"]
HEADERS = [str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
CONTAINERS = [",", ";", "\t", "|", "gzip", "xlsx", "xls", "parquet"]


def members(seed, count=40):
    draw, rows = random.Random(seed), []
    for number in range(count):
        active = number % 3 > 0
        born = date(1960 if active else 1926, 1, 1) + timedelta(days=draw.randrange(12_000))
        hired = born + timedelta(days=draw.randrange(7_000, 9_000))
        amount = draw.randrange(-20_000, 15_000_000) / 100 if number != 1 else -12.0
        values = (
            f"{number:04}É" if number == 2 else f"{number:04}",
            "active" if active else "retired",
            draw.choice("MF"),
            born,
            hired,
            amount if active else None,
            None if active else amount,
            None if active else hired + timedelta(days=10_000),
        )
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def lines(rows, *, dates="iso", amounts="plain", no_date="", header=str, title=False, total=False):
    """`dates` or `amounts` of None leaves real dates or numbers, for a workbook."""

    def cell(name, value):
        if value is None:
            return no_date if name.endswith("date") else ""
        if isinstance(value, date) and dates:
            return DATES[dates](value)
        return AMOUNTS[amounts](value) if isinstance(value, float) and amounts else value

    body = [[*(cell(name, row[name]) for name in COLUMNS), "Renée, “Q”"] for row in rows]
    above = [["Annual census; as of 12/31/2023"], []] if title else []
    below = [
        [],
        ["Total", "", "", "", "", "1234567", "", "", ""],
        ["Run on 5 January 2024"],
    ] * total
    return [*above, [*map(header, COLUMNS), "Name"], *body, *below]


def save(table, container, encoding="utf-8", line_end="\n"):
    if container == "parquet":
        header, *body = [line for line in table if len(line) > 1 and line[0] != "Total"]
        columns = {name: [line[i] or None for line in body] for i, name in enumerate(header)}
        pl.DataFrame(columns, strict=False).write_parquet(stream := io.BytesIO())
        return stream.getvalue()
    if container in ("xlsx", "xls"):
        return _workbook(table, container)
    text = io.StringIO()
    csv.writer(text, delimiter=container.replace("gzip", ","), lineterminator=line_end).writerows(
        table
    )
    data = text.getvalue().encode(encoding)
    return gzip.compress(data) if container == "gzip" else data


def _workbook(table, container):
    stream = io.BytesIO()
    if container == "xlsx":
        book = xlsxwriter.Workbook(stream)
        book.add_worksheet("Notes").write(0, 0, "Prepared for the actuary")
        sheet, dated = book.add_worksheet("Census"), book.add_format({"num_format": "m/d/yy"})
    else:
        book = xlwt.Workbook()
        sheet, dated = book.add_sheet("Census"), xlwt.easyxf(num_format_str="m/d/yy")
    for row, line in enumerate(table):
        for column, value in enumerate(line):
            if value != "":
                sheet.write(row, column, value, *[dated] * isinstance(value, date))
    book.close() if container == "xlsx" else book.save(stream)
    return stream.getvalue()
