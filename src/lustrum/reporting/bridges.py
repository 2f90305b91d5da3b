"""The report's part on why the liability and the contribution moved."""

from collections.abc import Sequence

from lustrum.errors import counted
from lustrum.funding.bridges import ANNUITANTS, DIVIDENDS, ENTRANTS, BridgeRow
from lustrum.reporting.charts import Bar, waterfall
from lustrum.reporting.document import (
    Block,
    Chart,
    Column,
    Table,
    Text,
    in_words,
    money,
    sentence_case,
)
from lustrum.reporting.headline import title_of
from lustrum.valuation.booking import DATA, NEWLY_VALUED
from lustrum.valuation.bridge_steps import BridgesSummary
from lustrum.valuation.gain_loss import GainLossSummary
from lustrum.valuation.pricing import numbers

_NOT_EXPERIENCE = {
    DIVIDENDS: "Dividends that were granted",
    ANNUITANTS: "New annuitants",
    NEWLY_VALUED: "Members who were not valued the year before",
}
_GROUPS = {
    "Expected": (
        "normal cost and expenses",
        "contributions due",
        "interest",
        "interest after retirement",
        "expected change",
    ),
    "Investments": ("investment", "investment, other"),
    "Contributions and other cash": ("contributions", "expenses", "benefits paid", "other income"),
    "Pay and payroll": ("pay increases", "payroll"),
    "Benefit increases": ("benefit increases",),
    "Dividends granted": (DIVIDENDS,),
    "New members and normal cost": (
        "new entrants and rehires",
        "the new entrants' rate",
        "normal cost rate",
        ANNUITANTS,
    ),
    "Data and restatement": ("last year, restated", DATA, NEWLY_VALUED, "unexplained"),
    "Amendments": ("amendments",),
    "Assumptions changed since": ("assumptions changed since",),
}
_GROUP_OF = {source: group for group, sources in _GROUPS.items() for source in sources}


def _source_words(name: str) -> str:
    """A source of gain and loss, in words that hold whether or not the plan has a DROP."""
    return sentence_case(name.replace("deferred and DROP members", "members not yet in payment"))


def _gain_loss_sentence(change: GainLossSummary) -> str:
    apart = {name: change["sources"].get(name, 0) for name in _NOT_EXPERIENCE}
    data = change["sources"][DATA] * bool(change["dropped_out"])
    size = change["closing"] - change["expected"] - sum(apart.values()) - data
    text = (
        "In the last plan year, the members' experience brought a "
        f"{'loss' if size > 0 else 'gain'} of {money(size)}."
    )
    for name, amount in apart.items():
        if amount:
            text += (
                f" {_NOT_EXPERIENCE[name]} {'added' if amount > 0 else 'took off'} {money(amount)}."
            )
    return text


def gain_loss_blocks(summary: GainLossSummary, *, folded: bool = False) -> list[Block]:
    level = {"_total": True, "_styles": {"loss": "count"}}
    rows = [
        {"source": "Liability expected from the year before", "loss": summary["expected"], **level},
        *(
            {"source": _source_words(k), "loss": loss}
            for k, loss in summary["sources"].items()
            if abs(loss) >= 0.5
        ),
        {"source": "Liability at the last snapshot", "loss": summary["closing"], **level},
    ]
    columns = [Column("source", ""), Column("loss", "Dollars", "change")]
    note = "On last year's basis, for the members valued. A loss is positive."
    blocks: list[Block] = [Text(_gain_loss_sentence(summary))]
    if gone := summary["dropped_out"]:
        text = (
            f"The census has only actives, and {counted(gone, 'row')} dropped out of it. What "
            "those members are owed is missing, and not released. So the decrements have no gain "
            "or loss here, and all of it is among the changes in the data."
        )
        blocks.append(Text(text, "warning"))
    return [*blocks, Table("Gain and loss by source", columns, rows, note, folded)]


def _group(row: BridgeRow) -> str:
    if row["source"].startswith("recommended "):
        return "Recommendations"
    return _GROUP_OF.get(row["source"], "Exits and deaths")


def _label(row: BridgeRow, year: int) -> str:
    if row["kind"] in ("opening", "closing"):
        return f"Valuation of {year - (row['kind'] == 'opening')}"
    if row["origin"]:
        return f"Investment gain or loss of {row['origin']}"
    if (name := row["source"].removeprefix("recommended ")) != row["source"]:
        return f"Recommended: {title_of(name)}"
    other = "Other investment effects"
    return _source_words(name.replace("investment, other", other))


def _figure(row: BridgeRow, key: str) -> float:
    return numbers(row)[key] or 0


def grouped(rows: Sequence[BridgeRow], key: str) -> dict[str, float]:
    sums: dict[str, float] = {}
    for row in rows[1:-1]:
        sums[_group(row)] = sums.get(_group(row), 0) + _figure(row, key)
    slight = 5e-5 if key == "contribution_rate" else 0.5
    return {group: value for group, value in sums.items() if abs(value) >= slight}


def _measure(rows: Sequence[BridgeRow]) -> str:
    """Picks the figure that the board asks about: the employer's rate, or else the contribution, or
    else the unfunded liability."""
    if None not in (rows[0]["contribution_rate"], rows[-1]["contribution_rate"]):
        return "contribution_rate"
    return "unfunded_liability" if rows[-1]["contribution"] is None else "contribution"


def bridge_sentence(summary: BridgesSummary) -> str:
    rows = summary["rows"]
    key, first, last = _measure(rows), rows[0], rows[-1]

    def signed(amount: float | None) -> str:
        return "−" * ((amount or 0) <= -0.5) + money(amount or 0)

    ends = [signed(row["unfunded_liability"]) for row in (first, last)]
    text = f"Since last year, the unfunded liability has gone from {ends[0]} to {ends[1]}"
    if key == "contribution_rate":
        rates = [f"{row['contribution_rate']:.2%}" for row in (first, last)]
        text += f", and the employer's rate from {rates[0]} to {rates[1]}"
    elif key == "contribution":
        text += (
            f", and the contribution from {signed(_figure(first, key))} to "
            f"{signed(_figure(last, key))}"
        )
    largest = sorted(grouped(rows, key).items(), key=lambda pair: -abs(pair[1]))[:3]
    causes = [
        f"{group.lower().replace('expected', 'the expected change')} ("
        + (
            f"{value * 100:+.2f} points".replace("-", "−")
            if key.endswith("rate")
            else "+" * (value > 0) + signed(value)
        )
        + ")"
        for group, value in largest
    ]
    return text + "." + f" The most came from {in_words(causes)}." * bool(causes)


def bridge_chart(summary: BridgesSummary) -> Chart:
    rows, year = summary["rows"], summary["year"]
    key = _measure(rows)
    ends = [Bar(_label(row, year), _figure(row, key), level=True) for row in (rows[0], rows[-1])]
    bars = [ends[0], *(Bar(*pair) for pair in grouped(rows, key).items()), ends[1]]
    what = {"contribution_rate": "employer's rate", "contribution": "contribution"}
    title = f"Why the {what.get(key, 'unfunded liability')} moved"
    return Chart(title, waterfall(bars, "percent" if key.endswith("rate") else "money"))


def bridge_blocks(summary: BridgesSummary) -> list[Block]:
    rows, columns = summary["rows"], [Column("label", "")]
    styles = {"unfunded_liability": "count", "contribution": "count", "contribution_rate": "rate"}
    for key, title, style in (
        ("unfunded_liability", "Unfunded liability", "change"),
        ("contribution", "Employer contribution", "change"),
        ("contribution_rate", "Share of payroll", "points"),
    ):
        columns += [Column(key, title, style)] * any(dict(row)[key] is not None for row in rows)
    lines = [
        {key: value or None for key, value in row.items()}
        | {"label": _label(row, summary["year"])}
        | (
            {**row, "_total": True, "_styles": styles}
            if row["kind"] in ("opening", "closing")
            else {}
        )
        for row in rows
        if row["kind"] in ("opening", "closing")
        or max(abs(row["unfunded_liability"]), abs(row["contribution"] or 0)) >= 0.5
    ]
    note = "Each line is its effect after those above it, and lines of zero are left out. "
    note += (
        "Last year's figures are from the history where it has them, and otherwise recomputed."
        if summary["published"]
        else "Last year's figures are recomputed from its census."
    )
    if any(
        row["source"] == "investment, other" and abs(row["unfunded_liability"]) >= 0.5
        for row in rows
    ):
        note += (
            " Other investment effects are interest on gains not yet recognized, any corridor, and "
            "any gap between the assets' assumed return and the discount rate."
        )
    if any(row["source"] == ENTRANTS and row["unfunded_liability"] for row in rows):
        note += " New entrants are net of the normal cost that was paid for them."
    if any(row["source"] == DIVIDENDS for row in rows):
        note += " Dividends include what has been paid of them."
    table = Table("From last year's valuation to this one", columns, lines, note)
    return [Text(bridge_sentence(summary)), bridge_chart(summary), table]
