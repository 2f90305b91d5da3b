"""The auditors' report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from lustrum.census.fields import STATUSES
from lustrum.census.rules import Rule, bounds_text
from lustrum.errors import counted
from lustrum.lake.steps import Step, StepFile, Summary
from lustrum.lake.store import json_bytes, read_json
from lustrum.reporting.charts import Axis, Series, chart
from lustrum.reporting.document import (
    Block,
    Chart,
    Column,
    Document,
    Section,
    Table,
    Text,
    long_date,
)
from lustrum.reporting.page import render
from lustrum.reporting.questions import FINDING_COLUMNS, YEAR, question_sections
from lustrum.reporting.workbook import write_workbook

_SCOPES = {
    "reading": "Reading",
    "within_year": "Within a year",
    "between_years": "Between years",
    "whole_year": "The year as a whole",
    "control_totals": "Control totals",
}
_ROWS_ON_PAGE = 200


@dataclass(frozen=True)
class Year:
    date: date
    rows: Step
    screened: Step
    accepted: Step
    linked: Step | None


def verdict(summary: Summary) -> str:
    if not summary["passed"]:
        return "Stopped"
    flagged = summary["findings"].keys() - {"info"} or summary["set_aside"]
    return "Passed with findings" if flagged else "Passed"


def verdict_table(summaries: Mapping[int, Summary]) -> Table:
    rows = [
        {
            "year": year,
            "verdict": verdict(summary),
            **summary,
            **dict.fromkeys(("error", "warning", "info"), 0),
            **summary["findings"],
        }
        | {"_tone": "" if summary["passed"] else "stop"}
        for year, summary in summaries.items()
    ]
    counts = {
        "rows_read": "Rows read",
        "accepted": "Accepted",
        "set_aside": "Set aside",
        "unresolved": "Unresolved",
    }
    columns = [
        YEAR,
        Column("verdict", "Verdict"),
        *(Column(*pair, "count") for pair in counts.items()),
    ]
    columns.append(Column("share_lost", "Share lost", "rate"))
    columns += [
        Column(*pair, "count")
        for pair in (("error", "Errors"), ("warning", "Warnings"), ("info", "Notes"))
    ]
    note = (
        "Rows read = accepted + set aside. Unresolved members were in the year before, and "
        "vanished."
    )
    return Table("Verdict for each year", columns, rows, note)


def _verdicts(years: Mapping[int, Year]) -> Section:
    summaries = {year: each.accepted.summary for year, each in years.items()}
    stopped = [str(year) for year, summary in summaries.items() if not summary["passed"]]
    read, aside = (sum(s[key] for s in summaries.values()) for key in ("rows_read", "set_aside"))
    lead = (
        f"Every year passed. Of {counted(read, 'row')} read, {aside:,} "
        f"{'was' if aside == 1 else 'were'} set aside."
    )
    if stopped:
        lead = (
            f"The run stopped on {', '.join(stopped)}. Any other results in the lake are from an "
            "earlier run."
        )
    blocks: list[Block] = [Text(lead, "lead")]
    for summary in summaries.values():
        blocks += [
            Text(f"{s['place']}: {s['cause']} To mend it, {s['fix']}", "stop")
            for s in summary["stops"]
        ]
    blocks += [Text(warning, "warning") for s in summaries.values() for warning in s["warnings"]]
    return Section("Verdict", [*blocks, verdict_table(summaries)])


def inputs_table(files: Mapping[int, Sequence[Summary]]) -> Table:
    columns = [
        YEAR,
        Column("name", "File"),
        Column("rows", "Rows", "count"),
        Column("sha256", "SHA-256", "hash"),
    ]
    return Table(
        "Census files", columns, [{"year": y, **file} for y, each in files.items() for file in each]
    )


def _inputs(years: Mapping[int, Year], others: Sequence[Mapping[str, str]]) -> Section:
    files = {year: each.rows.summary["files"] for year, each in years.items()}
    rows = [
        {
            "year": year,
            **file,
            "read": "; ".join([file["form"], *(f"{k}: {v}" for k, v in file["choices"].items())]),
            "used": ", ".join(a if a == b else f"{a} = {b}" for a, b in file["columns"].items()),
            "lines": ", ".join(map(str, file["other_line_rows"]))
            + " …" * (file["other_lines"] > 50),
        }
        for year, each in files.items()
        for file in each
    ]
    columns = [
        YEAR,
        Column("name", "File"),
        Column("read", "Read as"),
        Column("used", "Columns used"),
    ]
    if any(row["lines"] for row in rows):
        columns.append(Column("lines", "Blank, total or note rows"))
    if any(row["rows_in_other_years"] for row in rows):
        columns.append(Column("rows_in_other_years", "Lives outside the year", "count"))
    note = "Any other column was dropped as the file was read, and is in no result, log or report."
    named = [Column("name", "File"), Column("sha256", "SHA-256", "hash")]
    blocks = [
        inputs_table(files),
        *([Table("Corrections, totals and suites", named, others)] if others else []),
        Table("How each file was read", columns, rows, note, folded=True),
    ]
    return Section("Inputs", blocks)


def _expectations(years: Mapping[int, Year], rules: Sequence[Rule], found: pl.DataFrame) -> Section:
    results = {
        (year, r["rule"]): r
        for year, each in years.items()
        for r in each.accepted.summary["results"]
    }
    listed = {(year, rule): n for year, rule, n in found.group_by("year", "rule").len().rows()}
    blocks: list[Block] = [
        Text(
            "Each cell counts the rows that broke a rule. A dash means that there was "
            "nothing to check."
        )
    ]
    definitions = []
    for scope, title in _SCOPES.items():
        rows = []
        for rule in [rule for rule in rules if rule.scope == scope]:
            row: dict[str, Any] = {"rule": rule.name}
            for year in years:
                if (year, rule.name) in listed or results.get((year, rule.name), {}).get("checked"):
                    row[str(year)] = listed.get((year, rule.name), 0)
            broken = any(row.get(str(year)) for year in years) and rule.severity != "info"
            rows.append(row | {"_tone": ("stop" if rule.action == "stop" else "warning") * broken})
            definitions.append(
                vars(rule) | {"bounds": bounds_text(rule), "action": rule.action.replace("_", " ")}
            )
        columns = [
            Column("rule", "Rule"),
            *(Column(str(year), str(year), "count") for year in years),
        ]
        blocks.append(Table(title, columns, rows, grid=len(years) > 16))
    keys = {
        "name": "Rule",
        "description": "Expectation",
        "bounds": "Bounds",
        "severity": "Severity",
        "action": "Action",
    }
    note = "Great Expectations' own results are in data_quality.json, beside this file."
    blocks.append(
        Table("What each rule expects", [Column(*pair) for pair in keys.items()], definitions, note)
    )
    return Section("Expectations", blocks)


def balance_table(summaries: Mapping[int, Summary]) -> Table:
    counts = ("opening", "entries", "exits", "closing")
    rows = [
        {
            "year": year,
            **row,
            "gap": row["opening"] + row["entries"] - row["exits"] - row["closing"],
        }
        for year, summary in summaries.items()
        for row in sorted(summary["balance"], key=lambda row: STATUSES.index(row["status"]))
    ]
    columns = [
        YEAR,
        Column("status", "Status"),
        *(Column(key, key.title(), "count") for key in counts),
    ]
    return Table(
        "Opening + entries − exits = closing",
        [*columns, Column("gap", "Difference", "count")],
        rows,
    )


def moves_table(year: int, summary: Summary) -> Table:
    moves = {(move["from_status"], move["to_status"]): move["members"] for move in summary["moves"]}
    starts = [s for s in (*STATUSES, "new") if any(start == s for start, _ in moves)]
    ends = [s for s in (*STATUSES, "missing") if any(end == s for _, end in moves)]
    rows: list[dict[str, Any]] = [
        {"_": start, **{end: moves.get((start, end)) for end in ends}} for start in starts
    ]
    rows.append(
        {"_": "All", "_total": True, **{end: sum(row[end] or 0 for row in rows) for end in ends}}
    )
    columns = [Column("_", f"{year - 1} \\ {year}"), *(Column(end, end, "count") for end in ends)]
    return Table(f"Moves in plan year {year}", columns, rows)


def _reconciliation(years: Mapping[int, Year]) -> Section:
    links = {year: each.linked.summary for year, each in years.items() if each.linked}
    if not links:
        return Section("Status reconciliation", [Text("No two snapshots are a year apart.")])
    wrong = [str(year) for year, summary in links.items() if not summary["balanced"]]
    lead = Text(
        "In every year and status, the opening count plus entries less exits is the closing count."
    )
    lead = Text(f"The counts do not balance in {', '.join(wrong)}.", "stop") if wrong else lead
    balance = balance_table(links)
    tables = [moves_table(year, summary) for year, summary in links.items()]
    return Section("Status reconciliation", [lead, *tables, replace(balance, folded=True)])


def _trend(years: Mapping[int, Year]) -> Section:
    totals = {
        (year, row["status"]): row
        for year, each in years.items()
        for row in each.accepted.summary["totals"]
    }
    statuses = [status for status in STATUSES if any(key[1] == status for key in totals)]
    counts = [
        {"year": y, **{s: totals.get((y, s), {}).get("members", 0) for s in statuses}}
        for y in years
    ]
    amounts = []
    for year in years:
        actives = [totals[key] for key in totals if key == (year, "active")]
        payees = [
            row
            for (y, s), row in totals.items()
            if y == year and s in ("retired", "disabled", "beneficiary")
        ]
        row: dict[str, Any] = {"year": year}
        for name, rows in (("salary", actives), ("benefit", payees)):
            row[name], members = (
                sum(each[name] for each in rows),
                sum(each["members"] for each in rows),
            )
            row[f"average_{name}"] = row[name] / members if members else None
        amounts.append(row)
    living = [s for s in statuses if s not in ("terminated", "refunded", "deceased")]
    blocks: list[Block] = []
    if len(years) > 1 and living:
        series = [Series(status, [row[status] for row in counts]) for status in living]
        blocks.append(
            Chart(
                "Members by status",
                chart(list(years), series, "Snapshot", Axis("Members", "number")),
            )
        )
    titles = {
        "salary": "Payroll",
        "average_salary": "Average pay",
        "benefit": "Benefits in payment",
        "average_benefit": "Average benefit",
    }
    blocks.append(
        Table("Accepted members", [YEAR, *(Column(s, s, "count") for s in statuses)], counts)
    )
    blocks.append(
        Table(
            "Pay and benefits, in dollars a year",
            [YEAR, *(Column(*p, "count") for p in titles.items())],
            amounts,
        )
    )
    return Section("Trend", blocks)


def _listings(found: pl.DataFrame, rules: Sequence[Rule]) -> Iterator[Table]:
    for rule in rules:
        if count := (rows := found.filter(rule=rule.name)).height:
            shown = count if rule.name in ("corrected", "removed") else _ROWS_ON_PAGE
            note = rule.description
            if count > shown:
                note += f" These are the first {shown}. The `findings` table has them all."
            title = f"{rule.name}: {counted(count, 'finding')}, {rule.action.replace('_', ' ')}"
            yield Table(
                title, FINDING_COLUMNS, rows.head(shown).to_dicts(), note, folded=count > 15
            )


def _findings(found: pl.DataFrame, rules: Sequence[Rule]) -> list[Section]:
    changes = [rule for rule in rules if rule.action == "repair" or rule.name == "removed"]
    groups = {
        "Repairs and corrections": changes,
        "Other findings": [r for r in rules if r not in changes],
    }
    return [
        Section(title, list(_listings(found, chosen)) or [Text("There were none.")])
        for title, chosen in groups.items()
    ]


def write_quality_report(
    out: Path,
    name: str,
    simulated: bool,
    years: Mapping[int, Year],
    findings: Sequence[StepFile],
    rules: Sequence[Rule],
    other_inputs: Sequence[Mapping[str, str]],
) -> Summary:
    found = pl.concat(file.frame() for file in findings).sort("year", maintain_order=True)
    days = [each.date for each in years.values()]
    span = f"{counted(len(days), 'snapshot')}, {long_date(days[0])} to {long_date(days[-1])}"
    sections = [
        _verdicts(years),
        _inputs(years, other_inputs),
        _expectations(years, rules, found),
        _reconciliation(years),
        _trend(years),
        *_findings(found, rules),
    ]
    (out / "data_quality.html").write_bytes(
        render(Document("Data quality report", name, span, simulated, sections))
    )
    questions = Document(
        "Questions for the plan", name, span, simulated, question_sections(found, rules)
    )
    write_workbook(out / "questions.xlsx", questions)
    results = {
        year: [
            result
            for step in (each.screened, each.accepted)
            for file in step.files(".json")
            for result in read_json(file.path)
        ]
        for year, each in years.items()
    }
    (out / "data_quality.json").write_bytes(json_bytes(results))
    return {"findings": found.height}
