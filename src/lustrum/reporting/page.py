"""Renders a report as one HTML file that needs nothing else."""

import base64
from dataclasses import replace

import jinja2

from lustrum.reporting.document import SIMULATED, Chart, Document, Table, Text

_GRID_COLUMNS = 12


def data_address(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _pages(table: Table) -> list[Table]:
    """A wide grid in parts that fit a sheet of paper, each with the row labels."""
    label, *rest = table.columns
    if not table.grid or len(rest) <= _GRID_COLUMNS:
        return [table]
    parts = [rest[start : start + _GRID_COLUMNS] for start in range(0, len(rest), _GRID_COLUMNS)]
    return [
        replace(table, title=f"{table.title} ({number} of {len(parts)})", columns=[label, *part])
        for number, part in enumerate(parts, 1)
    ]


def render(document: Document) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lustrum.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(data_address=data_address, pages=_pages)
    environment.tests.update(
        text=lambda block: isinstance(block, Text), chart=lambda block: isinstance(block, Chart)
    )
    page = environment.get_template("report.html")
    return page.render(document=document, simulated_notice=SIMULATED).encode()
