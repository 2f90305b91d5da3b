"""The valuation's sections of the report, and its tables of liabilities and their changes."""

from collections.abc import Mapping

from lustrum.lake.steps import Step, Summary
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import Block, Chart, Column, Section, Table, Text, money
from lustrum.reporting.funding import BASES, funding_blocks, side_by_side
from lustrum.reporting.headline import MEASURES, measure_columns, title_of
from lustrum.reporting.risk import projection_section, risk_tables


def liability_table(summary: Summary, basis: str, key: str = "status") -> Table:
    titles = {
        "members": "Members",
        "pvfb": "Present value of benefits",
        "accrued_liability": "Accrued liability",
        "normal_cost": "Normal cost",
    }
    columns = [
        Column(key, key.title()),
        *(Column(k, t, "count") for k, t in titles.items() if summary["total"][k]),
    ]
    rows = [*summary[f"by_{key}"], {**summary["total"], key: "All valued", "_total": True}]
    return Table(
        f"Liabilities by {key}, {basis} basis", columns, rows, " ".join(summary["caveats"])
    )


def _liabilities(steps: Mapping[str, Step]) -> Section:
    summaries = {basis: steps[f"{basis}_liabilities"].summary for basis in BASES}
    blocks: list[Block] = [liability_table(summary, basis) for basis, summary in summaries.items()]
    if len(summaries["recommended"]["by_plan"]) > 1:
        blocks.append(liability_table(summaries["recommended"], "recommended", "plan"))
    totals = {basis: summary["total"] for basis, summary in summaries.items()}
    if totals["current"]["payroll"]:
        labels = {
            f"pvfb_{name}": name.title()
            for name in ("retirement", "termination", "disability", "death")
        }
        blocks.append(
            side_by_side("Actives' present value of benefits, by decrement", labels, totals)
        )
    flows = {
        basis: steps[f"{basis}_liabilities"].file("cash_flows.parquet").frame()
        for basis in BASES[::-1]
    }
    count = min(80, *(frame.height for frame in flows.values()))
    years = flows["current"]["year"].to_list()[:count]
    series = [
        Series(basis.title(), frame["benefits"].to_list()[:count]) for basis, frame in flows.items()
    ]
    blocks.append(
        Chart(
            "Expected benefits to the members valued",
            chart(years, series, "Plan year", Axis("Benefits", "money")),
        )
    )
    rows = [
        {"year": year, **{each.name: each.values[i] for each in series}}
        for i, year in enumerate(years)
    ]
    columns = [
        Column("year", "Plan year", "year"),
        *(Column(each.name, each.name, "count") for each in series[::-1]),
    ]
    return Section(
        "Liabilities", [*blocks, Table("Expected benefits by year", columns, rows, folded=True)]
    )


def alone_table(impact: Summary) -> Table:
    keys = [column.key for column in measure_columns(impact["current"])]
    rows = [
        {"title": title_of(step["assumption"]), **{key: step[f"{key}_alone"] for key in keys}}
        for step in impact["steps"]
    ]
    rest = {key: (impact["change"][key] or 0) - sum(row[key] or 0 for row in rows) for key in keys}
    rows += [
        {"title": "Interaction", **rest},
        {"title": "All changes", **impact["change"], "_total": True},
    ]
    columns = [Column(key, MEASURES[key][0], MEASURES[key][2]) for key in keys]
    note = (
        "The interaction is what the changes do together, beyond the sum of what each does alone."
    )
    return Table("Each change alone", [Column("title", ""), *columns], rows, note)


def gain_loss_table(summary: Summary) -> Table:
    rows = [
        {
            "source": "Liability expected from the year before",
            "loss": summary["expected"],
            "_total": True,
            "_styles": {"loss": "count"},
        },
        *(
            {"source": name[0].upper() + name[1:], "loss": loss}
            for name, loss in summary["sources"].items()
        ),
        {
            "source": "Liability at the last snapshot",
            "loss": summary["closing"],
            "_total": True,
            "_styles": {"loss": "count"},
        },
    ]
    note = (
        "On the current basis, for the members valued. A loss is positive. Investment gains are "
        "not part of it."
    )
    return Table(
        "Gain and loss by source",
        [Column("source", ""), Column("loss", "Dollars", "change")],
        rows,
        note,
    )


def scenarios_table(summary: Summary) -> Table:
    columns = [
        Column("scenario", "Amendment"),
        Column("basis", "Basis"),
        *measure_columns(summary["scenarios"][0], change=True),
    ]
    return Table("What each amendment would change", columns, summary["scenarios"])


def valuation_sections(steps: Mapping[str, Step]) -> list[Section]:
    summaries = {name: step.summary for name, step in steps.items()}
    caveats = summaries["current_liabilities"]["caveats"]
    parts = [_liabilities(steps)]
    if len(summaries["impact"]["steps"]) > 1:
        parts.append(Section("Each change alone", [alone_table(summaries["impact"])]))
    parts.append(Section("Funding", funding_blocks(summaries["funding"], caveats)))
    if "scenarios" in steps:
        parts.append(Section("Plan amendments", [scenarios_table(summaries["scenarios"])]))
    if change := summaries.get("gain_loss"):
        unseen = change["sources"].get("members not valued the year before", 0)
        size = change["closing"] - change["expected"] - unseen
        lead = (
            "In the last plan year, the members' experience brought a "
            f"{'loss' if size > 0 else 'gain'} of {money(size)}."
        )
        if unseen:
            lead += f" Members who were not valued the year before added {money(unseen)}."
        parts.append(Section("Gain and loss", [Text(lead), gain_loss_table(change)]))
    risk = Section(
        "Risk",
        risk_tables(summaries["risk"], caveats),
        [projection_section(steps["projection"])] if "projection" in steps else [],
    )
    return [Section("Valuation", [], parts), risk]
