"""The computed figures that the actuary's text can quote by name."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

import polars as pl

from lustrum.errors import closest, refuse, suggest
from lustrum.reporting.document import formatted, money
from lustrum.reporting.headline import Headline, rate_style
from lustrum.study.report import Format
from lustrum.valuation.pricing import numbers

Quote = tuple[object, str]  # a value, and the format that it has unless another is asked for
_FORMATS = get_args(Format)
_STYLES = {
    "year": "_year$",
    "tenths": "^(duration|years_)",
    "count": "^(actives|payees|fund_payees)$",
    "percent": "ratio|share|_to_|leverage|fund_adjustment",
    "rate": "rate$|return$|surplus",
}


def _style(figure: str) -> str:
    return next((style for style, names in _STYLES.items() if re.search(names, figure)), "money")


def _slug(name: str) -> str:
    return re.sub(r"\W+", "_", name.casefold()).strip("_")


def _of_studies(headline: Headline) -> Iterator[tuple[str, Quote]]:
    for row in headline["studies"]:
        ratios = {"ae": "ratio", "ae_recommended": "ratio_recommended"}
        yield from (
            (f"{row['study']}.{k}", (numbers(row)[v], "whole_percent")) for k, v in ratios.items()
        )
        for name in ("cases", "exposure", "expected"):
            yield f"{row['study']}.{name}", (numbers(row)[name], "count")
        for name in ("observed", "current", "recommended"):
            yield f"{row['study']}.{name}", (numbers(row)[f"{name}_rate"], rate_style(row))
        yield f"{row['study']}.decision", (row.get("decision"), "text")


def named_figures(
    headline: Headline, funding: pl.DataFrame, economics: pl.DataFrame, current: Mapping[str, float]
) -> dict[str, Quote]:
    snapshots = headline["snapshots"]
    years = [year for year in snapshots if year - 1 in snapshots] or snapshots
    figures: dict[str, Quote] = {
        "name": (headline["name"], "text"),
        "valuation_date": (headline["valued_at"], "text"),
        "first_year": (years[0], "year"),
        "last_year": (years[-1], "year"),
        **dict(_of_studies(headline)),
        **{f"{name}.current": (rate, "rate") for name, rate in current.items()},
    }
    for name, value in economics.select("figure", "value").rows():
        figures[f"economics.{name}"] = (value, "whole_percent" if "chance" in name else "rate")
        if name.startswith("recommended_"):
            figures[f"{name.removeprefix('recommended_')}.recommended"] = (value, "rate")
    for basis, name, whose, value in funding.select(
        "basis", "figure", "applies_to", "value"
    ).rows():
        figures[".".join([basis, *[_slug(whose or "")] * bool(whose), name])] = (
            value,
            _style(name),
        )
    if impact := headline["impact"]:
        changes = {"change": impact["change"]} | {
            f"{s['assumption']}.change": s for s in impact["steps"]
        }
        for prefix, row in changes.items():
            for name in impact["change"]:
                style = "points" if _style(name) != "money" else "money"
                figures[f"{prefix}.{name}"] = (numbers(row)[name], style)
    for total in headline.get("ranges", [])[:1]:
        figures |= {
            f"range.{k}": (v, _style(k.rpartition("_")[0]))
            for k, v in numbers(total).items()
            if k.endswith(("low", "high"))
        }
    return {name: quote for name, quote in figures.items() if quote[0] is not None}


@dataclass(frozen=True)
class Quoting:
    figures: Mapping[str, Quote] | None  # None before a run, when only the form can be checked

    def __call__(self, written: str, place: str) -> str:
        name, *asked = (part.strip() for part in written.split("|"))
        for option in [style for style in asked if style not in (*_FORMATS, "size")]:
            raise refuse(
                place, f"`{option}` is not a format.", suggest(option, (*_FORMATS, "size"))
            )
        if name.startswith("exhibit:"):
            raise refuse(place, "an exhibit cannot go here.", "give it a paragraph to itself.")
        if self.figures is None:
            return ""
        if name not in self.figures:
            like = closest(name, self.figures)
            fix = f"did you mean `{like}`?" if like else "define it under `report.figures`."
            raise refuse(place, f"this study has no figure `{name}`.", fix)
        value, style = self.figures[name]
        style = next((option for option in asked if option != "size"), style)
        if not isinstance(value, int | float):
            return str(value)
        value = abs(value) if "size" in asked else value
        if style == "money":
            return "−" * (value <= -0.5) + money(value)
        if style == "points":
            return f"{value * 100:{'' if 'size' in asked else '+'}.2f} points".replace("-", "−")
        return formatted(value, style)
