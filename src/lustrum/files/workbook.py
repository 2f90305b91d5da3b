"""Reads the sheets of an Excel workbook as text."""

import io
import re
import zipfile

import fastexcel
import polars as pl

from lustrum.files import limits

_FAR_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>]*[^/>]>')
_FILLED_ROW = re.compile(rb'<(?:\w+:)?c r="[A-Z]+(\d{6,})"[^>]*[^/>]>')


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _require_modest(name: str, data: bytes, limit: int) -> None:
    """A sheet is loaded as a full rectangle, so one far cell could take all the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.require(name, "bytes unpacked", size, limits.unpacked_limit(len(data), limit))
        for part in archive.namelist():
            if "worksheets/" not in part:
                continue
            columns, rows, tail = 26, 0, b""
            with archive.open(part) as stream:
                while block := stream.read(2**24):
                    block, tail = tail + block, block[-200:]
                    columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(block)))])
                    rows = max([rows, *map(int, set(_FILLED_ROW.findall(block)))])
                    limits.require(name, "columns", columns, limits.COLUMNS)
                    limits.require(name, "cells in a sheet", columns * rows, limits.WORKBOOK_CELLS)


def read_workbook(name: str, data: bytes, limit: int) -> dict[str, pl.DataFrame]:
    if data.startswith(b"PK"):
        _require_modest(name, data, limit)
    workbook = fastexcel.read_excel(data)
    sheets = {}
    for title in workbook.sheet_names:
        cells = workbook.load_sheet(
            title, header_row=None, skip_rows=0, dtypes="string"
        ).to_polars()
        if cells.width:
            sheets[title] = cells.rename({old: str(i) for i, old in enumerate(cells.columns)})
    return sheets
