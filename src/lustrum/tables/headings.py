"""What the words on a table say: which quantity a heading names, and what a label covers."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from lustrum.bands import Band, parse_band
from lustrum.dictionary.fields import SEX_WORDS
from lustrum.tables.grid import Axis, sex_named

# A policy year counts from 1. A duration may count from either 0 or 1.
Dimension = Axis | Literal["year", "duration", "policy_year"]

ULTIMATE = Band(-1, -1)  # all service after the select years
# Excel turns the label 5-9 into a date, and saves it as one of these.
MANGLED = re.compile(r"\d{4}-\d\d-\d\d.*|\d+/\d+/\d+|\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+")


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# A heading is known only if all its words are, so that `Age of spouse` is never taken for age.
_NUMBERED = _set("band group class category index jan january april july september october")
_NEUTRAL = _NUMBERED | _set(
    "a an at in of on the when s x y t n year years yr yrs bands groups range ranges "
    "bracket interval from member members participant employee current whole completed "
    "complete attained att exact central sample nearest near last birthday anb alb boy valuation "
    "retiree annuitant pensioner period as"
).union(SEX_WORDS)
_AGE = _set("age ages agex")
_ENTRY = _set("entry hire hired hiring issue employment enrollment enrolment joining selection")
_SERVICE = _set("service svc serv yos tenure seniority")
_OF_SERVICE = _set(
    "credited creditable credit credits combined total length vesting benefit eligibility "
    "continuous pensionable accrued past membership duration"
)
_YEARS_WORKED = (
    r"(years?|yrs) (employed|worked|of (employment|membership)|(since|from) (hire|entry))"
)
_TO_RETIREMENT = (
    r"ytr|(years?|yrs) (to|until|till|from|before) (normal |unreduced |full )?"
    r"(retirement( eligibility| age)?|eligibility|eligible|nra?)"
)
_EVENTS = {
    **dict.fromkeys(("retirement", "commencement"), "retirement"),
    **dict.fromkeys(("termination", "withdrawal"), "termination"),
    **dict.fromkeys(("disability", "disablement"), "disability"),
    "death": "mortality",
    **dict.fromkeys(("exit", "separation", "decrement"), ""),
}
_MONEY = _set("salary salaries pay earnings compensation income amount")
_QUANTITIES = (_AGE | _SERVICE | _ENTRY | _MONEY) | _set(
    "year years month months duration since pension benefit points tier grade step number "
    "spouse birth cohort"
)
_OF_A_TITLE = _set(
    "rate rates probability probabilities table assumption assumptions increase increases scale "
    "mortality turnover termination withdrawal retirement disability percent factors plan system "
    "fund study valuation report members employees"
)
_ALWAYS_A_QUANTITY = (
    r"\b(years? (to|until|from|before|since|after)|ages? at|(entry|hire) ages?(?! normal)|points|"
    r"(pay|salary) rate$|rate of (pay|salary)$|^\w+ (years?|age)$)\b"
)
_FRACTION = re.compile(r"-?\d*\.0*[1-9]\d*")
_UNITS = re.compile(
    r"[(\[].*[)\]]|(in )?(%|percent(age)?s?|pct|fractions?|decimals?|years?|yrs|per \d[\d,]*)",
    re.IGNORECASE,
)


def words(text: str) -> list[str]:
    """Splits a heading such as `entry_age`, `EntryAge` or `Entry age` into its words, without a
    footnote's digit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold()
    return re.findall(r"[^\W\d_]+|\d{2,}", spaced)


@lru_cache(maxsize=4096)
def dimension_named(heading: str, decrement: str = "") -> Dimension | None:
    """The dimension that a heading names, if any. In a table for one decrement, the age at another,
    such as a retiree's age at retirement, is not the member's age now."""
    text = " ".join(words(heading))
    text = re.sub(r"\b(start|beginning) of (the )?(plan )?year|valuation date", "", text)
    present = set(text.split())
    if re.fullmatch(rf"({_TO_RETIREMENT})( years)?", text):
        return "years_to_retirement"
    if re.fullmatch(r"year of (employment|membership|service)", text):
        return "duration"  # as the first is often numbered 1
    if re.fullmatch(rf"(completed )?({_YEARS_WORKED})", text):
        return "service"
    if re.fullmatch(r"(calendar )?(year|yr)s?", text) and text not in ("years", "yrs"):
        return "year"
    if re.fullmatch(r"policy years?", text):
        return "policy_year"
    rest = present - _NEUTRAL
    if rest in ({"duration"}, {"dur"}, {"select", "duration"}):
        return "duration"
    events = {word for word, event in _EVENTS.items() if not decrement or event in decrement}
    if decrement == "beneficiary_mortality":
        events |= {"beneficiary", "survivor", "spouse"}
    if rest & _AGE and rest - _AGE <= events:
        return "age"
    if rest & _AGE and rest - _AGE <= _ENTRY | {"date"} and rest & _ENTRY:
        return None if re.search(r"\byear of\b", text) else "entry_age"
    # `Service retirement` names a kind of rate, and `Service at retirement` a length of service.
    if rest & _SERVICE and rest - _SERVICE <= _OF_SERVICE | (events if "at" in present else set()):
        return "service"
    return None


def is_title(heading: str) -> bool:
    return not _OF_A_TITLE.isdisjoint(words(heading))


def names_a_quantity(heading: str) -> bool:
    """Whether labels under this heading would be of what it names, as under `Salary`."""
    heading = re.split(r"(?i)\bby (?!the\b)", heading)[-1]  # as in `Rates by salary`
    text = " ".join(words(heading))
    # With a figure in it, as in `Tier 2` or `Hired after 2010`, it names a group.
    group = re.search(r"\d|\b[IV]+\b", re.sub(r"\(.*\)", "", heading))
    named = not (_MONEY if group else _QUANTITIES).isdisjoint(text.split())
    return (named and not is_title(heading)) or bool(re.search(_ALWAYS_A_QUANTITY, text))


def said_to_be_by(title: str) -> list[str]:
    """What a title says that the rates are by: `entry age` and `service`, from `Withdrawal rates by
    entry age and service (%)`."""
    clause = re.search(r"\bby (?!the\b)([^.:;(–—]+)", title, re.IGNORECASE)
    parts = re.split(r"(?i),|&| and | by | for | - ", clause[1] if clause else title)
    known = [part for part in parts if dimension_named(part)]
    of_rates = clause and (known or is_title(title[: clause.start()]))
    if not of_rates and not len(known) == len(parts) > 1:
        return []
    return [part.strip() for part in parts if part in known or names_a_quantity(part)]


def sex_of(heading: str) -> str | None:
    return SEX_WORDS.get(heading.casefold()) or sex_named(heading)


def without_sex(heading: str) -> str:
    return re.sub(r"(?i)(?<![a-z])((fe)?males?|(wo)?men)(?![a-z])", "", heading).strip(" _,;:()")


def is_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(cell)) and not sex_of(cell)


def stated_per(heading: str) -> int | None:
    """The base that a heading states, such as 100 for `(%)`. `Percent married` is no sign, as it
    often heads fractions."""
    bases = r"(?i)(?:(?<![a-z])per[ _]|[a-z] ?/ ?(?=1,?000|100$))"
    bases += r"(10+|1,000|10+,000|hundred|thousand|mille)\b"
    if match := re.search(bases, heading) or re.search(r"(?i)\b(1,?000) ?[*×]? ?q", heading):
        named = {"hundred": 100, "thousand": 1000, "mille": 1000}
        return named.get(match[1].casefold()) or int(match[1].replace(",", ""))
    percent = r"(^|[(\[]|\bin |\brates? )(%|percent(age)?s?)([)\]]|$| per )|[a-z] ?%$|(^|[ _])pct$"
    return 1000 if "‰" in heading else 100 if re.search(percent, heading, re.IGNORECASE) else None


class Label(NamedTuple):
    band: Band
    dimension: Dimension | None = None  # where the label itself says, as `Entry age 25` does


@lru_cache(maxsize=4096)
def read_label(cell: str) -> Label | None:
    if _FRACTION.fullmatch(cell):  # nearly every cell, so it is passed over quickly
        return None
    if re.fullmatch(r"(?i)ult(imate|\.)?( rates?)?", cell):
        return Label(ULTIMATE)
    if len(cell) > 60 or not re.search(r"\d", cell):
        return None
    text = re.sub(r"(?<=\d)_(?=\d)", "-", cell).replace("_", " ")
    if band := parse_band(text):
        return Label(band, "age" if text.casefold().startswith("age") else None)
    parts = text.split()
    for cut in range(1, len(parts)):
        before, after = " ".join(parts[:cut]), " ".join(parts[cut:])
        for name, figures in ((before, after), (after, before)):
            band = None if re.search(r"\d", name) else parse_band(figures)
            if band and band.low == band.high and _NUMBERED & set(words(name)):
                return None  # as in `Age group 2` or `Age at July 1`
            if band and (dimension := dimension_named(name)):
                return Label(band, dimension)
    return None


def label_fix(label: str) -> str:
    if MANGLED.fullmatch(label):
        return "a spreadsheet turned this label into a date: retype it as `5 to 9`, say."
    return "write it as 40, 25-29, <25 or 60+."


def spoken(dimension: str) -> str:
    return "calendar year" if dimension == "year" else dimension.replace("_", " ")
