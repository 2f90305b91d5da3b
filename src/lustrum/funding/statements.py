"""Each fund's yearly statement of changes in its assets, which must add up."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import combinations
from pathlib import Path

from lustrum.errors import Problems, listing, refuse
from lustrum.funding.reading import Columns, Row, read_rows, unread_warning
from lustrum.study.assets import YearlyFigures

_PARTS = ("employer_contributions", "member_contributions")
_OUTGO = ("benefits", "refunds", "expenses", "investment_expenses")
_FLOWS = ("contributions", *_PARTS, *_OUTGO, "other", "investment_income")
_MOST_PROBLEMS = 6
_MOST_PARTS = 8
_MOST_ASSUMED = 0.3
_COLUMNS = Columns(
    ("opening", *_FLOWS, "expected_income", "closing"),
    {"assumed_return": _MOST_ASSUMED},
    flows=_FLOWS,
    outgo=_OUTGO,
)


@dataclass(frozen=True)
class Statement:
    place: str
    year: int
    opening: float
    contributions: float
    benefits: float  # with refunds
    expenses: float
    other: float
    closing: float
    assumed_return: float | None
    expected_income: float | None

    @property
    def net_flow(self) -> float:
        return self.contributions + self.other - self.benefits - self.expenses

    @property
    def investment_income(self) -> float:
        return self.closing - self.opening - self.net_flow


def _require_equal(
    row: Row,
    what: str,
    computed: float,
    stated: float,
    terms: int,
    fix: str = "A transfer goes under `other`.",
) -> None:
    """Refuses two figures that differ by more than the rounding of those that were added. That
    rounding is allowed only while it is slight."""
    allowed = min(row.rounding * terms / 2, 1e-3 * max(abs(computed), abs(stated)))
    if abs(gap := stated - computed) > allowed + 1e-12 * abs(stated):
        digits = 2 * (abs(gap) < 10)
        cause = (
            f"{row.year} does not add up: {what.format(f'{computed:,.{digits}f}')} "
            f"{stated:,.{digits}f}. The gap is {gap:+,.{digits}f}."
        )
        raise refuse(row.place, cause, f"mend the figure that is wrong. {fix}")


def _statement(row: Row, before: float | None) -> Statement | None:
    """Checks a row and makes a statement of it. It gives None for a first row that has only the
    balance to start from."""
    figures = row.figures
    opening = figures.get("opening", before)
    if "closing" not in figures:
        raise refuse(row.place, f"{row.year} has no `closing` balance.", "add it.")
    still = not any(figures.get(name) for name in _FLOWS)  # as a row of dashes is
    if opening is None and (still or "investment_income" not in figures):
        return None
    for name in [name for name in _FLOWS if name in row.blank][:1]:
        raise refuse(row.place, f"`{name}` is blank in {row.year}.", "fill it in, or write 0.")
    parts = [figures[name] for name in _PARTS if name in figures]
    if "benefits" not in figures or not (parts or "contributions" in figures):
        name = "contributions" if "benefits" in figures else "benefits"
        fix = "add it, with 0 if there were none, or name it under `columns`."
        raise refuse(row.place.rpartition(", row")[0], f"has no column `{name}`.", fix)
    paid_in = figures.get("contributions", sum(parts))
    if paid_in < 0 and "investment_income" not in figures:  # which would show a wrong sign
        fix = "write what was paid in as a positive amount, or give `investment_income` too."
        raise refuse(row.place, f"contributions are negative in {row.year}.", fix)
    if len(parts) == 2:
        _require_equal(
            row, "employers and members paid {}, and the total is", sum(parts), paid_in, 3
        )
    elif (
        parts
        and "contributions" in figures
        and (parts[0] > paid_in or "investment_income" not in figures)
    ):
        cause = "it is unclear whether `contributions` includes the one part that is beside it."
        fix = "give `employer_contributions` and `member_contributions`, or only their total."
        raise refuse(row.place, cause, fix)
    if abs(figures.get("expected_income", 0)) > _MOST_ASSUMED * max(
        opening or 0, figures["closing"]
    ):
        raise refuse(row.place, "`expected_income` is too large.", "give it in the file's unit.")
    flows = (paid_in, figures["benefits"] + figures.get("refunds", 0), figures.get("expenses", 0))
    net = flows[0] - flows[1] - flows[2] + figures.get("other", 0)
    if before is not None and opening is not None:
        fix = "If it was restated, open with the closing balance and add the gap to `other`."
        said = "the year before closed with {}, and it opens with"
        _require_equal(row, said, before, opening, 2, fix)
        opening = before
    if "investment_income" in figures:
        change = net + figures["investment_income"] - figures.get("investment_expenses", 0)
        opening = figures["closing"] - change if opening is None else opening
        said = "its figures lead to {}, and it closes with"
        _require_equal(row, said, opening + change, figures["closing"], len(figures))
    return Statement(
        row.place,
        row.year,
        opening or 0,
        *flows,
        figures.get("other", 0),
        figures["closing"],
        figures.get("assumed_return"),
        figures.get("expected_income"),
    )


def _in_order(rows: Sequence[Row], problems: Problems) -> Iterator[Statement]:
    before = None
    for row in sorted(rows, key=lambda row: row.year):
        if before and row.year == before.year:
            fix = "keep one, or tell them apart in a column `fund`."
            problems.add(row.place, f"{row.year} is also at {before.place}.", fix)
        elif before and row.year > before.year + 1:
            absent = listing(range(before.year + 1, row.year))
            problems.add(row.place, f"there is no row for {absent}.", "add every year.")
        else:
            with problems.gather():
                if statement := _statement(row, before.figures.get("closing") if before else None):
                    yield statement
        before = row


def _is_sum(
    own: Mapping[int, float], parts: Sequence[Mapping[int, float]], rounding: float
) -> bool:
    """Whether the balances are the parts' sum, in all the years that they share."""
    shared = [year for year in own if all(part.get(year) for part in parts)]
    return bool(shared) and all(
        abs(sum(part[year] for part in parts) - own[year]) <= min(rounding, 1e-3 * own[year])
        for year in shared
    )


def _require_no_total(funds: Sequence[Sequence[Row]]) -> None:
    """Refuses a fund whose balances are the sum of others', as it would count them twice."""
    balances = [{row.year: row.figures.get("closing", 0) for row in rows} for rows in funds]
    for rows, own in zip(funds, balances, strict=True):
        others = [other for other in balances if other is not own]
        # Some of many funds would nearly add up by chance, so a subtotal may be out only by
        # its rounding.
        sizes = range(2, len(others)) if len(others) <= _MOST_PARTS else ()
        subsets = (parts for size in sizes for parts in combinations(others, size))
        of_all = len(others) > 1 and _is_sum(own, others, math.inf)
        if of_all or any(_is_sum(own, parts, rows[0].rounding * len(parts)) for parts in subsets):
            cause = f"`{rows[0].fund}` is the sum of other funds, which would count twice."
            raise refuse(rows[0].place, cause, "call it `Total`, or remove its rows.")


def read_statements(
    folder: Path, sources: Sequence[YearlyFigures], snapshot: date, warnings: list[str]
) -> dict[str | None, tuple[Statement, ...]]:
    """Reads each fund's statements, through the plan year of the last snapshot."""
    problems, funds, year = Problems(), dict[str, list[Row]](), snapshot.year
    for source in sources:
        rows, unread = read_rows(folder, source, _COLUMNS, snapshot)
        if unread:
            # With the income given, no money can be missing unseen: the year would not add up.
            balanced = any("investment_income" in row.figures for row in rows)
            more = " Any money that it holds is now taken for investment income." * (not balanced)
            warnings.append(unread_warning(source.file, unread) + more)
        for row in rows:
            funds.setdefault((row.fund or "").casefold(), []).append(row)
    if len(funds) > 1 and "" in funds:
        raise refuse(funds[""][0].place, "it names no fund, and other rows do.", "name one.")
    _require_no_total(list(funds.values()))
    by_fund = {}
    for rows in funds.values():
        known, fund = len(problems.found), rows[0].fund
        by_fund[fund] = statements = tuple(
            statement for statement in _in_order(rows, problems) if statement.year <= year
        )
        last = max(rows, key=lambda row: row.year)
        if len(problems.found) > known or (statements and statements[-1].year == year):
            continue
        if len(funds) == 1 or not (
            statements and statements[-1].closing == 0
        ):  # a fund may be wound up
            cause = f"there is no whole statement{f' of {fund}' * bool(fund)} for {year}."
            fix = "give the plan year of the last snapshot, with its opening balance."
            problems.add(last.place, cause, fix)
    del problems.found[_MOST_PROBLEMS:]
    problems.raise_any()
    return by_fund
