"""The summary for the board: what changes and why, what it costs, and what it has to decide."""

from collections.abc import Iterator, Mapping, Sequence

from lustrum.economics.evidence import EvidenceSummary
from lustrum.errors import counted
from lustrum.reporting.bridges import bridge_chart, bridge_sentence
from lustrum.reporting.charts import Bar, waterfall
from lustrum.reporting.decisions import DecisionRow
from lustrum.reporting.dividends import adjustments_table, dividend_sentence
from lustrum.reporting.document import (
    Block,
    Chart,
    Column,
    Prose,
    Run,
    Section,
    Table,
    Text,
    formatted,
    in_words,
    money,
    sentence_case,
)
from lustrum.reporting.economics import path_text
from lustrum.reporting.funding import funding_notes
from lustrum.reporting.headline import (
    Headline,
    impact_sentence,
    in_a_sentence,
    range_sentence,
    rate_style,
    title_of,
)
from lustrum.reporting.projection import outlook_blocks
from lustrum.reporting.valuation import Valuations, scenarios_table
from lustrum.valuation.pricing import numbers
from lustrum.valuation.steps import ImpactSummary

# So that it keeps to four pages.
_MOST_CHANGES, _MOST_BARS, _MOST_WARNINGS, _MOST_SCENARIOS, _LONGEST = 12, 8, 3, 6, 240


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST else text[:_LONGEST].rpartition(" ")[0] + "…"


def _why(row: DecisionRow, ratio: float | None) -> str:
    if row["grounds"] not in ("evidence", "always") or ratio is None:
        return row["reason"]
    # The change may rest on another A/E than the whole's, or on no A/E.
    if "could not be tested" in row["reason"] or "rate is zero" in row["reason"]:
        return row["reason"].partition(", and the")[0].rstrip(".") + "."
    seen = f"Experience was {ratio:.0%} of what was assumed"
    if row["grounds"] == "always":
        return f"{seen}."
    return seen + (
        ", and differed in its pattern."
        if "differs" in row["reason"]
        else ", which is more than chance explains."
    )


def _changes(
    headline: Headline, decisions: Sequence[DecisionRow], economics: Mapping[str, EvidenceSummary]
) -> tuple[list[dict[str, object]], list[str]]:
    """Lists the changes, dearest first, and the titles of what is kept."""
    decided = {row["study"]: row for row in decisions}
    costs = {
        s["assumption"]: s["accrued_liability_alone"]
        for s in (headline["impact"] or {"steps": []})["steps"]
    }
    changes: list[tuple[float, dict[str, object]]] = []
    kept = []
    for study in headline["studies"]:
        row, style = decided[study["study"]], rate_style(study)
        if row["decision"] == "keep":
            kept += [study["title"]] * (
                ":" not in study["title"]
                or row["grounds"] == "judgment"
                or study["title"].partition(":")[0] not in kept
            )
        elif row["grounds"] != "types":
            ends = {
                "now": formatted(study["current_rate"], style),
                "after": formatted(study["recommended_rate"], style),
            }
            # A type is priced with its whole decrement.
            of_whole = (cost for name, cost in costs.items() if study["study"].startswith(name))
            changes.append(
                (
                    row["accrued_liability"] or next(of_whole, 0),
                    {"title": study["title"], **ends, "why": _short(_why(row, study["ratio"]))},
                )
            )
    for name, title in headline.get("unseen_changes", {}).items():
        why = _short(decided[name]["reason"])
        changes.append((decided[name]["accrued_liability"] or 0, {"title": title, "why": why}))
    for rate, evidence in zip(headline["economics"], economics.values(), strict=True):
        if evidence["chosen"] == evidence["current"]:
            kept += [rate["title"]] * bool(evidence["chosen"])
        else:
            ends = {
                "now": formatted(rate["current"], "rate"),
                "after": formatted(rate["recommended"], "rate"),
            }
            why = _short(evidence["reason"] or "No reason is on record.")
            if (chosen := evidence["chosen"]) and chosen["calendar_years"]:
                why = f"It is {path_text(chosen)}. {why}"
            elif (current := evidence["current"]) and current["calendar_years"]:
                why = f"It was {path_text(current)}. {why}"
            changes.append(
                (costs.get(rate["assumption"], 0), {"title": rate["title"], **ends, "why": why})
            )
    return [row for _, row in sorted(changes, key=lambda change: -abs(change[0]))], kept


def cost_chart(impact: ImpactSummary) -> Chart:
    """Draws what each change does to the employer's rate, or to the liability if there is no
    rate."""
    key = (
        "accrued_liability"
        if impact["current"]["contribution_rate"] is None
        else "contribution_rate"
    )
    moves = [(title_of(step["assumption"]), numbers(step)[key] or 0) for step in impact["steps"]]
    moves.sort(key=lambda move: -abs(move[1]))
    if len(moves) > _MOST_BARS:
        moves[_MOST_BARS - 1 :] = [("All others", sum(size for _, size in moves[_MOST_BARS - 1 :]))]
    start, end = (numbers(impact[basis])[key] or 0 for basis in ("current", "recommended"))
    bars = [
        Bar("Current assumptions", start, True),
        *(Bar(*move) for move in moves),
        Bar("Recommended", end, True),
    ]
    what = "accrued liability" if key == "accrued_liability" else "employer's rate"
    return Chart(
        f"What each change does to the {what}",
        waterfall(bars, "money" if key == "accrued_liability" else "percent"),
    )


def _to_decide(changed: int, kept: int, steps: Valuations | None) -> Iterator[str]:
    if changed:
        yield f"Whether to adopt the {f'{changed} changes' if changed > 1 else 'change'} below."
    elif kept:
        yield "Whether to keep the assumptions that were studied, as is recommended."
    else:
        yield "No assumption was studied, so there is no recommendation on any."
    if steps is None:
        return
    recommended = steps.funding.summary["recommended"]
    figures = {name: value for name, value in recommended["figures"].items() if value is not None}
    if recommended["dividends"]:
        yield f"The adjustment of annuities. {dividend_sentence(recommended['dividends'])}"
    if "contribution_rate" in figures:
        rate = f"{figures['contribution_rate']:.2%} of payroll, or {money(figures['contribution'])}"
        if "billed_rate" in figures and "billing_year" not in figures:
            yield (
                f"Whether the fixed rate of {figures['billed_rate']:.2%} is enough. The funding "
                f"rules would ask for {rate}."
            )
        else:
            year = f" for plan year {figures.get('billing_year', 0):.0f}" * (
                "billing_year" in figures
            )
            graded = f" The graded rate is {figures.get('graded_rate', 0):.2%}." * (
                "graded_rate" in figures
            )
            pay = " on the coming year's pay" * bool(year)
            yield f"The employer's contribution{year}: {rate}{pay}.{graded}"
    elif "contribution" in figures:
        yield f"The employer's contribution: {money(figures['contribution'])}."
    if steps.scenarios:
        count = len(steps.scenarios.summary["scenarios"])
        where = (
            "below"
            if count <= _MOST_SCENARIOS
            else f"in the report, {_MOST_SCENARIOS} of them below"
        )
        yield f"Whether to pursue the {counted(count, 'option')} priced {where}."


def _cost(headline: Headline, impact: ImpactSummary, steps: Valuations) -> Iterator[Block]:
    yield Text(impact_sentence(impact, headline["not_valued"]), "lead")
    if impact["steps"]:
        yield cost_chart(impact)
    if ranges := headline.get("ranges"):
        yield Text(range_sentence(ranges))
    if funds := steps.funding.summary["recommended"]["dividends"]:
        yield adjustments_table(funds, "recommended")
    yield from map(Text, funding_notes(steps.funding.summary, dividends=False))
    if steps.scenarios:
        yield scenarios_table({"scenarios": steps.scenarios.summary["scenarios"][:_MOST_SCENARIOS]})


def board_sections(
    headline: Headline,
    decisions: Sequence[DecisionRow],
    economics: Mapping[str, EvidenceSummary],
    steps: Valuations | None,
) -> list[Section]:
    changes, kept = _changes(headline, decisions, economics)
    impact = headline["impact"]
    steps = steps if impact else None
    decide: list[Block] = [
        Prose([Run(question)], depth=1, marker="•")
        for question in _to_decide(len(changes), len(kept), steps)
    ]
    cautions = [*headline["warnings"], *headline["caveats"]]
    decide += [Text(_short(caution), "warning") for caution in cautions[:_MOST_WARNINGS]]
    if (more := len(cautions) - _MOST_WARNINGS) > 0:
        decide.append(Text(f"The full report has {counted(more, 'more caution')}.", "warning"))
    columns = [
        Column("title", "Assumption"),
        Column("now", "Now", "count"),
        Column("after", "Recommended", "count"),
        Column("why", "Why"),
    ]
    note = "Rates for members are averages over them."
    note += f" The full report has {counted(len(changes) - _MOST_CHANGES, 'smaller change')}." * (
        len(changes) > _MOST_CHANGES
    )
    what: list[Block] = [Table("", columns, changes[:_MOST_CHANGES], note)] * bool(changes)
    what += [
        Text(sentence_case(f"kept as they are: {in_words([*map(in_a_sentence, kept)])}."))
    ] * bool(kept)
    sections = [Section("For the board to decide", decide), Section("What changes, and why", what)]
    if impact and steps:
        sections.append(Section("What it costs", list(_cost(headline, impact, steps))))
        if moved := steps.bridges:
            blocks: list[Block] = [
                Text(bridge_sentence(moved.summary)),
                bridge_chart(moved.summary),
            ]
            sections.append(Section("Since last year", blocks))
        if steps.projection:
            sections.append(Section("The years ahead", outlook_blocks(steps.projection)))
    return [section for section in sections if section.blocks]
