"""Conditions and tables in the words that a report uses."""

import re
from collections.abc import Sequence

from lustrum.bands import UNBOUNDED
from lustrum.study.derived import ENTRY_AGE, YEARS_TO_RETIREMENT
from lustrum.study.values import Conditions, bands_of

_RANGES = {
    "age": "aged {}",
    "service": "with {} years of service",
    "points": "with {} points",
    ENTRY_AGE: "who entered aged {}",
    YEARS_TO_RETIREMENT: "with {} years to retirement",
    "year": "in plan year {}",
    "projection_year": "in year {} of the valuation",
}
_FLAGS = {
    "eligible": ("who can retire", "who cannot yet retire"),
    "first_eligible": (
        "who have just become able to retire",
        "who have not just become able to retire",
    ),
    "reduced": ("who can retire only on a reduced pension", "who face no reduction"),
    "married": ("who are married", "who are not married"),
}


def plain_name(name: str) -> str:
    return name.replace("_", " ")


def _range(key: str, values: Sequence[str]) -> str:
    def words(low: int, high: int) -> str:
        if high >= UNBOUNDED:
            return f"{low} or more"
        return f"{low}" if low == high else f"{low} to {high}" if low else f"under {high + 1}"

    text = _RANGES[key].format(" or ".join(words(b.low, b.high) for b in bands_of(key, values)))
    return text.replace("with 1 years", "with 1 year")


def whom(where: Conditions) -> str:
    """The members that conditions select, in words such as `men aged 60 to 64 whose tier is 2`."""
    sexes = set(where.get("sex", "MF"))
    words = ["men" if sexes == {"M"} else "women" if sexes == {"F"} else "members"]
    for key, values in where.items():
        if key in _RANGES:
            words.append(_range(key, values))
        elif key in _FLAGS:
            words.append(_FLAGS[key][values[0] == "false"])
        elif key == "pay":
            pay, others = " and ".join(map(plain_name, values)), {**where}
            del others[key]
            return f"the {pay} of {whom(others)}" if others else pay
        elif key != "sex":
            named = " or ".join(plain_name(value) or "blank" for value in values)
            words.append(f"whose {plain_name(key)} is {named}")
    return " ".join(words)


def table_words(name: str, otherwise: str = "the plan's own table") -> str:
    """What a report calls a table: a standard one by its name, which readers know. A file's name
    means nothing to them, so `otherwise` stands in."""
    return otherwise if re.search(r"(?i)/|\.(csv|tsv|txt|xls\w?|ods|xml|parquet)\b", name) else name


def weight_words(weight: str, *, average: bool) -> str:
    """What a study is weighted by. A raise's weight is the pay that it is on, in whichever tier."""
    return "pay" if average and weight == "salary" else weight
