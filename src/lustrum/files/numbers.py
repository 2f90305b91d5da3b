"""Reads a column of numbers as accountants and payroll systems write them."""

from typing import Literal

import polars as pl

DecimalMark = Literal["point", "comma"]

BLANKS = ("", "null", "n/a", "#n/a", "\\n", "(null)", "<null>", "<na>")
# These also mean nothing in a number or a date, but could be a real code in a column of text.
PLACEHOLDERS = (
    *BLANKS,
    "na",
    "n.a.",
    "none",
    "nan",
    "nat",
    "-",
    "--",
    "–",
    "—",
    ".",
    "?",
    "unknown",
)

_EXPONENT = r"(?:[eE][+-]?\d{1,3})?"
_GROUPED = r"[1-9]\d{{0,2}}(?:\{thousands}\d{{3}})+"
_MARKS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}


def is_blank(text: pl.Series, words: tuple[str, ...] = PLACEHOLDERS) -> pl.Series:
    return text.str.to_lowercase().is_in(words).fill_null(True)


def _bare(text: pl.Series) -> pl.Series:
    """Without currency, spacing and the several ways to write a minus."""
    return (
        text.str.replace_all(r"(?i)US\$|USD|EUR|CAD|[$€£\s'’]", "")
        .str.replace_all("[−–]", "-")
        .str.replace(r"^\((.+)\)$", "-$1")
        .str.replace(r"^([\d.,]+)-$", "-$1")
    )


def _read(bare: pl.Series, mark: DecimalMark) -> pl.Series:
    decimal, thousands = _MARKS[mark]
    whole = rf"(?:\d+|{_GROUPED.format(thousands=thousands)})"
    pattern = rf"^([+-]?(?:{whole}(?:\{decimal}\d*)?|\{decimal}\d+){_EXPONENT})$"
    number = (
        bare.str.extract(pattern)
        .str.replace_all(thousands, "", literal=True)
        .str.replace(decimal, ".", literal=True)
        .cast(pl.Float64, strict=False)
    )
    return number.set(~number.is_finite().fill_null(True), None)


class Numbers:
    """A column read both ways, so that its decimal mark is decided once for all of it."""

    def __init__(self, text: pl.Series) -> None:
        plain = text.cast(pl.Float64, strict=False)
        self._readings: dict[DecimalMark, pl.Series]
        self.plain = False
        if plain.null_count() == text.null_count() and plain.is_finite().all():
            # Nearly every file. A point that cannot be a thousands mark settles the matter.
            pointed = text.filter(text.str.contains(".", literal=True)).head(1000)
            if pointed.is_empty() or _read(pointed, "comma").has_nulls():
                self._readings = {"point": plain, "comma": plain}
                self.evidence: set[DecimalMark] = {"point"} if len(pointed) else set()
                self.blank, self.doubtful, self.plain = text.is_null(), text.clear(), True
                return
        bare = _bare(text)
        self.blank = is_blank(text) | is_blank(bare)
        point, comma = _read(bare, "point"), _read(bare, "comma")
        self._readings = {"point": point, "comma": comma}
        self.evidence = set()
        if (point.is_not_null() & comma.is_null()).any():
            self.evidence.add("point")
        if (comma.is_not_null() & point.is_null()).any():
            self.evidence.add("comma")
        self.doubtful = text.filter(point != comma)  # such as 1.234

    def mark(self, given: DecimalMark | None, *, money: bool) -> DecimalMark | None:
        """The column's decimal mark, or None where it matters and cannot be told."""
        if len(self.evidence) == 1:
            return next(iter(self.evidence))
        if given or self.evidence:
            return given
        commas = self.doubtful.str.contains(",", literal=True)
        if money:  # 45,000 is no sum of money with three decimals; 45.000 is left to the user
            return "point" if commas.all() else None
        return "point" if not commas.any() else "comma" if commas.all() else None

    def values(self, mark: DecimalMark) -> pl.Series:
        return self._readings[mark]
