"""Writes rates as a grid that the study file can read."""

import re
from functools import lru_cache
from xml.sax.saxutils import escape

import numpy as np

from lustrum.bands import UNBOUNDED, Band
from lustrum.tables.grid import Axes, Floats, Integers

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _runs(rates: Floats) -> list[Band]:
    """Bands of equal rows, without the empty ones. The last row stands for all after it."""
    starts = [
        i
        for i in range(len(rates))
        if i == 0 or not np.array_equal(rates[i], rates[i - 1], equal_nan=True)
    ]
    ends = [start - 1 for start in starts[1:]] + [UNBOUNDED]
    return [
        Band(*ends) for ends in zip(starts, ends, strict=True) if not np.isnan(rates[ends[0]]).all()
    ]


def tidy_rates(rates: Floats) -> Floats:
    """Rounds rates to eight significant digits, which is all that a table shows."""
    distinct, inverse = np.unique(rates, return_inverse=True)
    return np.array([float(f"{rate:.8g}") for rate in distinct])[inverse].reshape(rates.shape)


def grid_rows(rates: Floats, axes: Axes = ("age", "service")) -> list[list[str]]:
    """Lays out rates by sex and the axes as a file's rows. Two sexes fit in one grid only where it
    is by one axis, and only service can run across."""
    ages, services = _runs(rates.swapaxes(0, 1)), _runs(rates.swapaxes(0, 2))
    everyone = [Band(0, UNBOUNDED)]
    names = ["M", "F"] if len(rates) > 1 else ["rate"]
    if services == everyone:
        header, rows = [axes[0], *names], [(band, rates[:, band.low, 0]) for band in ages]
    elif ages == everyone:
        header, rows = [axes[1], *names], [(band, rates[:, 0, band.low]) for band in services]
    else:
        header = [axes[0], *map(str, services)]
        rows = [(band, rates[0, band.low, [service.low for service in services]]) for band in ages]
    return [header, *([str(band), *map(_cell, values)] for band, values in rows)]


@lru_cache(maxsize=2**14)  # a table has the same few rates many times over
def _cell(rate: float) -> str:
    return "" if np.isnan(rate) else np.format_float_positional(rate + 0.0, trim="-")


def by_one_axis(rates: Floats) -> bool:
    return any(_runs(rates.swapaxes(0, axis)) == [Band(0, UNBOUNDED)] for axis in (1, 2))


def _element(tag: str, *children: str, **attributes: object) -> str:
    opening = tag + "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{opening}>{''.join(children)}</{tag}>" if any(children) else f"<{opening} />"


def _text(tag: str, text: object, **attributes: object) -> str:
    return _element(tag, escape(_NOT_XML.sub("\ufffd", str(text))), **attributes)


def _axis_definition(name: str, known: Integers) -> str:
    scale, code = ("Age", 3) if name == "Age" else ("Ordinal Date", 2)
    return _element(
        "AxisDef",
        _text("ScaleType", scale, tc=code),
        _text("AxisName", name),
        _text("MinScaleValue", known.min()),
        _text("MaxScaleValue", known.max()),
        _text("Increment", 1),
        id=name,
    )


def _xml_row(rates: Floats) -> str:
    known = np.flatnonzero(~np.isnan(rates))
    cells = zip(known.tolist(), rates[known].tolist(), strict=True)
    return _element("Axis", *(f'<Y t="{key}">{_cell(rate)}</Y>' for key, rate in cells))


def _xml_table(title: str, rates: Floats) -> str:
    everyone = [Band(0, UNBOUNDED)]
    axes = ["Age", "Service"]
    if _runs(rates.T) == everyone:
        axes, rates = ["Age"], rates[:, 0]
    elif _runs(rates) == everyone:
        axes, rates = ["Service"], rates[0]
    details = _element(
        "MetaData",
        _text("ScalingFactor", 0),
        _text("DataType", "Floating Point", tc=2),
        _text("Nation", "Unknown", tc=0),
        _text("TableDescription", title),
        *map(_axis_definition, axes, np.nonzero(~np.isnan(rates))),
    )
    rows = (
        _element("Axis", _xml_row(line), t=age) if len(axes) == 2 else _xml_row(line)
        for age, line in enumerate(np.atleast_2d(rates))
        if not np.isnan(line).all()
    )
    return _element("Table", details, _element("Values", *rows))


def xtbml(name: str, members: str, rates: Floats) -> bytes:
    """The same rates in the Society of Actuaries' format, with a table for each sex that differs.
    It is written as text, since a tree of its ten thousand cells takes ten times as long."""
    about = _element(
        "ContentClassification",
        _text("TableIdentity", 0),
        _text("ProviderDomain", ""),
        _text("ProviderName", "Lustrum"),
        _text("TableReference", "An experience study"),
        _text("ContentType", "Unknown", tc=0),
        _text("TableName", name),
        _text("TableDescription", f"Recommended rates{f' for {members}' * bool(members)}"),
        _text("Comments", "Service is in completed years, from 0."),
    )
    titles = ["Male", "Female"] if len(rates) > 1 else ["All"]
    tables = (
        _xml_table(title, of_sex)
        for title, of_sex in zip(titles, rates, strict=True)
        if not np.isnan(of_sex).all()
    )
    return f"<?xml version='1.0' encoding='utf-8'?>\n{_element('XTbML', about, *tables)}".encode()
