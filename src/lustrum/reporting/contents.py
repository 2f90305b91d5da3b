"""The built-in sections of the study report, in their usual order."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from lustrum.dictionary.fields import FIELDS
from lustrum.errors import counted
from lustrum.reporting.arranging import OwnMaterial
from lustrum.reporting.assumption import Studied, assumption_section, brief, fit_tables
from lustrum.reporting.board import cost_chart
from lustrum.reporting.decisions import driver_blocks, range_table
from lustrum.reporting.disclosures import (
    certification_section,
    disclosure_section,
    funding_policy,
    risk_words,
)
from lustrum.reporting.document import Block, Column, Section, Table, Text, in_words
from lustrum.reporting.economics import economic_section
from lustrum.reporting.headline import (
    Headline,
    cost_sentence,
    headline_tables,
    in_a_sentence,
    title_of,
)
from lustrum.reporting.methods import method_sentences
from lustrum.reporting.profile import entrant_blocks, entry_cost_table, profile_blocks
from lustrum.reporting.provisions import provision_blocks
from lustrum.reporting.quality import inputs_table, verdict_table
from lustrum.reporting.rates import compared_blocks, rate_tables
from lustrum.reporting.results import Findings
from lustrum.reporting.valuation import valuation_sections

_RESTATED = {
    "late_death": ("late-reported death", ""),
    "late_disability": ("later-approved disability", "later-approved disabilities"),
}
_DECREMENTS = {"termination", "retirement", "disability", "active_mortality"}


def _summary(findings: Findings, headline: Headline) -> Section:
    impact = headline["impact"]
    blocks: list[Block] = [Text(cost_sentence(headline), "lead")] if impact else []
    blocks += map(Text, headline["notes"])
    if studies := headline["studies"]:
        off = [
            in_a_sentence(row["title"])
            for row in studies
            if row["low"] is not None
            and row["high"] is not None
            and not row["low"] <= 1 <= row["high"]
        ]
        text = (
            "The overall level of experience differs from the assumption by more than chance "
            f"explains in {len(off)} of {counted(len(studies), 'study', 'studies')}: "
            f"{in_words(off)}."
            if off
            else "The overall level of experience is within chance of each assumption."
        )
        blocks.append(Text(text))
    tables = headline_tables(headline)
    drawn = [cost_chart(impact)] if impact and len(impact["steps"]) > 1 else []
    blocks += [*tables[-1:], *drawn, *tables[:-1]] if impact else tables
    if findings.ranges and headline["ranges"]:
        blocks.append(range_table(findings.ranges.summary))
    blocks += map(Text, headline["proposals"])
    blocks += [Text(warning, "warning") for warning in headline["warnings"]]
    # With no actives, nobody looks for their decrements.
    actives = any(
        row["status"] == "active" for s in findings.accepted.values() for row in s.summary["totals"]
    )
    if skipped := [name for name in headline["skipped"] if actives or name not in _DECREMENTS]:
        names = in_words([in_a_sentence(title_of(name)) for name in skipped])
        blocks.append(Text(f"For want of an assumption or of data, this study leaves out {names}."))
    return Section("Recommendations and their cost", blocks, key="summary")


def _longevity(rows: pl.DataFrame, *, changed: bool) -> Iterator[Table]:
    if rows.is_empty():
        return
    wide = rows.with_columns(
        key=pl.format("{}, {}", pl.col("sex").replace({"M": "Men", "F": "Women"}), "basis")
    )
    table = wide.pivot("key", index=["segment", "age"], values="years")
    columns = [Column("segment", "Group")] * (table["segment"].n_unique() > 1) + [
        Column("age", "Age", "year")
    ]
    for sex in [sex for sex in ("Men", "Women") if f"{sex}, current" in table.columns]:
        columns.append(Column(f"{sex}, current", f"{sex}{', current' * changed}", "tenths"))
        if changed and f"{sex}, recommended" in table.columns:
            table = table.with_columns(
                (pl.col(f"{sex}, recommended") - pl.col(f"{sex}, current")).alias(sex)
            )
            columns += [
                Column(f"{sex}, recommended", "Recommended", "tenths"),
                Column(sex, "Change", "tenths"),
            ]
    # Groups that share their rates are shown once.
    same = table.with_columns(
        _same=pl.concat_str(pl.col(pl.Float64).round(6).fill_null(-1), separator=" ")
        .str.join(" ")
        .over("segment")
    )
    shown = same.with_columns(
        pl.col("segment").unique(maintain_order=True).str.join("; ").over("_same")
    )
    shown = shown.unique(["_same", "age"], keep="first", maintain_order=True)
    if shown["_same"].n_unique() == 1:
        columns = [column for column in columns if column.key != "segment"]
    single = not table["segment"].str.contains(",").any()
    named = pl.when(pl.col("_same").is_first_distinct()).then(
        # Where there is one column, its values say enough.
        pl.col("segment")
        .str.replace_all(r"(^|; )\w+ " if single else "^()", "$1")
        .str.replace_all("_", " ")
    )
    note = (
        "Whole years still to be lived, for those of each age in the year after the last snapshot."
    )
    yield Table(
        "Life expectancy",
        columns,
        shown.with_columns(segment=named).to_dicts(),
        note,
        folded=shown.height > 20,
    )


def _is_minor(name: str, study: Studied, findings: Findings) -> bool:
    """Says whether a study is kept and needs only a paragraph: it is too small to argue about, or
    is one type of a decrement that is also studied whole."""
    summary, subject = study.recommendation.summary, study.measuring.subject.name
    if (
        summary["total"] is None
        or summary["changed"]
        or subject in findings.settings.report.in_full
        or any(d["proposed"] for d in findings.drivers_of(name))
    ):
        return False
    if name != subject and subject in findings.studies:
        return True
    ranges = findings.ranges.summary["rows"] if findings.ranges else []
    return bool(ranges) and not any(
        row["matters"]
        and row["assumption"] == subject
        and max(row["share"] or 0, row["contribution_share"] or 0) >= 0.05
        for row in ranges
    )


def _drivers(name: str, findings: Findings) -> list[Block]:
    if not findings.drivers:
        return []
    rows = findings.drivers.file("drivers.parquet").frame().filter(study=name)
    return list(
        driver_blocks(findings.drivers_of(name), rows, findings.studies[name].measuring.subject)
    )


def _assumptions(findings: Findings) -> tuple[list[Section], list[Section], list[Section]]:
    """Builds each study's part of the report, its part of the appendix, and the two together,
    unshortened."""
    parts, appendix, in_full, longevity = [], [], [], findings.life_expectancy.frame()
    for name, study in findings.studies.items():
        subject, decision = study.measuring.subject.name, findings.decision(name)
        key = name if subject in findings.studies else subject
        lives = list(
            _longevity(
                longevity.filter(study=name), changed=study.recommendation.summary["changed"]
            )
        )
        reason = study.recommendation.summary["verdict"]["reason"]
        told = f"The actuary's reason: {reason} "  # which the decision has just given
        blocks: list[Block] = [
            Text(decision, "lead"),
            *assumption_section(study, fit=False).blocks,
            *lives,
        ]
        blocks = [
            replace(b, text=b.text.replace(told, "")) if isinstance(b, Text) else b for b in blocks
        ]
        fit, drivers = list[Block](fit_tables(study)), _drivers(name, findings)
        in_full.append(Section(study.title, [*blocks, *fit, *drivers], key=key))
        tables = [block for block in blocks if isinstance(block, Table)]
        if _is_minor(name, study, findings):
            # Its experience along its first scale, and how long its payees live.
            first = [t for t in tables if t.title.endswith(("by age", "by service"))][:1]
            blocks, fit, drivers = brief(study, decision), [*first, *lives], []
        elif any(driver["proposed"] for driver in findings.drivers_of(name)):
            blocks, drivers = [*blocks, *drivers], []
        else:
            counts = [t for t in tables if t.folded and t.title.endswith("by age and service")]
            blocks, fit = [block for block in blocks if block not in counts], [*counts, *fit]
            drivers *= any(driver["p"] < 0.05 for driver in findings.drivers_of(name))
        parts.append(Section(study.title, blocks, key=key))
        folded_tables = (
            replace(
                table,
                title=f"{study.title}: {table.title[0].lower()}{table.title[1:]}".replace(
                    ": a/E", ": A/E"
                ),
                folded=True,
            )
            for table in (*fit, *drivers)
            if isinstance(table, Table)
        )
        appendix.append(Section(study.title, list(folded_tables)))
    return parts, appendix, in_full


def _reliance(findings: Findings, headline: Headline) -> Section:
    census = headline["census"]
    aside = f"{census['set_aside']:,}" if census["set_aside"] else "none"
    gone = counted(census["unresolved"], "member") if census["unresolved"] else "nobody"
    text = (
        "The study relies on the census as "
        f"{'simulated' if headline['simulated'] else 'the plan supplied it'}. "
        "It was checked for reasonableness and consistency, and was not audited. The checks read "
        f"{counted(census['rows_read'], 'row')} and set aside {aside}, and {gone} vanished "
        "unexplained. "
        "The data quality report gives each finding."
    )
    if findings.restatements:
        restated = findings.restatements.summary
        for reason, count in restated["members"].items():
            moved = counted(count, *_RESTATED[reason])
            text += f" The study moves {moved} to the right year and cause."
        if dropped := restated["deaths_before_study"]:
            deaths = counted(dropped, "late-reported death")
            text += f" It leaves out {deaths} from before it began."
    if findings.settings.funding.assets:
        text += " The figures for the assets were taken as given."
    verdicts = verdict_table({year: step.summary for year, step in findings.accepted.items()})
    files = inputs_table({year: step.summary["files"] for year, step in findings.rows.items()})
    return Section("Data reliance", [Text(text), verdicts, replace(files, folded=True)], key="data")


def _economics(findings: Findings) -> list[Section]:
    merit = findings.studies.get("merit_increase")
    tiers = merit.charts.file("tiers.parquet").frame() if merit else None
    return [
        economic_section(topic, step.summary, tiers, findings.outside.get(topic))
        for topic, step in findings.economics.items()
    ]


def _valuation(findings: Findings, headline: Headline) -> list[Section]:
    if not (headline["impact"] and (steps := findings.valuations)):
        return []
    month = findings.settings.census.snapshot_date(min(findings.rows)).month
    aggregate = findings.settings.valuation.method == "aggregate"
    valuation, risk = valuation_sections(
        steps, month, entry_cost_table(steps.entrants), aggregate=aggregate
    )
    words = risk_words(findings.settings, headline, steps.risk.summary, steps.funding.summary)
    return [valuation, replace(risk, blocks=list(words))]


def _methods(findings: Findings, headline: Headline) -> Section:
    added = {
        *findings.settings.census.columns,
        *(findings.settings.census.amounts or ()),
    } - FIELDS.keys()
    settings, steps = findings.settings, findings.valuations if headline["impact"] else None
    actives = bool(steps and steps.current.summary["total"]["whole_payroll"])
    studied = [study.measuring for study in findings.studies.values()]
    sentences = method_sentences(settings, studied, actives=actives, valued=bool(steps))
    parts = [
        Section("Counting and valuing", [*map(Text, sentences)], key="counting"),
        Section(
            "Funding policy",
            funding_policy(settings, steps.funding.summary) if steps else [],
            key="funding_policy",
        ),
        Section("Provisions", list(provision_blocks(settings.plan, added)), key="provisions"),
    ]
    return Section("Methods", [], parts, key="methods")


def built_in_sections(
    findings: Findings, headline: Headline, material: OwnMaterial
) -> tuple[list[Section], list[Section]]:
    """Builds the sections for the report, and the same unshortened for the workbook. An empty
    section is still a place where the actuary's own material can go."""
    parts, appendix, in_full = _assumptions(findings)
    entrants = []
    if headline["impact"] and (steps := findings.valuations):
        changed = any(step["assumption"] in _DECREMENTS for step in headline["impact"]["steps"])
        blocks = entrant_blocks(steps.entrants, changed=changed)
        entrants = [Section("Decrements per 1,000 entrants", blocks, key="entrants")]
    compared = list(compared_blocks(list(findings.studies.values())))
    said = (
        "These are for the ages and service that the plan has. The workbook has the recommended "
        "tables whole."
    )
    words = {"purpose": material.purpose, "users": material.users}
    sections = [
        _summary(findings, headline),
        Section(
            "The members", profile_blocks(findings.profile, headline["valued_at"]), key="members"
        ),
        Section("Demographic assumptions", [], [*parts, *entrants], "demographic"),
        Section("Economic assumptions", [], _economics(findings), "economic"),
        *_valuation(findings, headline),
        Section("Exhibits", [], key="exhibits"),
        _methods(findings, headline),
        _reliance(findings, headline),
        disclosure_section(findings.settings, words, valued=bool(headline["impact"])),
        certification_section(findings.settings.report.actuary),
        Section("Appendix: the rates", [Text(said), *compared] if compared else [], key="rates"),
    ]
    published = [
        Section(f"{s.title} rates", list(rate_tables(s))) for s in findings.studies.values()
    ]
    unshortened = {"demographic": [*in_full, *entrants], "rates": published}
    fit = Section(
        "Appendix: experience and fit",
        [block for section in appendix for block in section.blocks],
        key="fit",
    )
    return [*sections, fit], [replace(s, parts=unshortened.get(s.key, s.parts)) for s in sections]
