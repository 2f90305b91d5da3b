"""The report's parts on the years ahead: as assumed, under stress, at random, and for GASB 67."""

from collections.abc import Iterator

import polars as pl

from lustrum.lake.steps import Step
from lustrum.reporting.charts import Axis, Series, chart, fan
from lustrum.reporting.document import (
    Block,
    Chart,
    Column,
    Section,
    Table,
    Text,
    formatted,
    in_units,
    money,
    sentence_case,
)
from lustrum.valuation.projection_steps import PERCENTILES, ProjectionSummary

_FUNDED = (
    "market_funded_ratio",
    "Funded ratio, at market",
    Axis("Assets ÷ accrued liability", reference=1),
)
_RATE = ("contribution_rate", "Employer contribution", Axis("Share of payroll"))
_DOLLARS = ("contribution", "Employer contribution", Axis("", "money"))
_MONEY = {
    "payroll": "Payroll",
    "benefits": "Benefits",
    "member_contributions": "Members pay",
    "contribution": "Employers pay",
    "other_income": "Other income",
    "accrued_liability": "Accrued liability",
    "market_assets": "Market assets",
}
_STRESS_YEARS = 30


def _policy(name: str, summary: ProjectionSummary) -> str:
    if name == "fixed rate":
        return f"a fixed rate of {formatted(summary['fixed_rate'], 'rate')}"
    return "the schedule of rates" if name == "schedule" else "the funding rules"


def _paid(rows: pl.DataFrame) -> tuple[str, str, Axis]:
    """Chooses whether the contribution is shown as a rate or in dollars. A rate means little once a
    closed group's payroll has gone."""
    return _DOLLARS if rows["contribution_rate"].null_count() else _RATE


def _while_solvent(rows: pl.DataFrame) -> pl.DataFrame:
    """Holds the funded ratio at zero or above. A debt that compounds would flatten every other
    line."""
    return rows.with_columns(pl.col("market_funded_ratio").clip(0))


def _lines(rows: pl.DataFrame, by: str, key: str, title: str, axis: Axis) -> Chart:
    paths = _while_solvent(rows).partition_by(by)
    series = [
        Series(sentence_case(path[by][0]) if len(paths) > 1 else title, path[key].to_list())
        for path in paths
    ]
    return Chart(title, chart(paths[0]["year"].to_list(), series, "Plan year", axis))


def _as_assumed(rows: pl.DataFrame, summary: ProjectionSummary) -> Iterator[Block]:
    hires = "New members join as last year's hires did, and e"
    text = "E" if summary["closed"] == summary["employment"] else hires
    text += "very recommended assumption is met"
    earned = summary["earned"]
    text += "." if earned is None else f", except that the assets are taken to earn {earned:.2%}."
    if summary["policies"]:
        text += f" The employer pays by {_policy(summary['policies'][0], summary)}."
    yield Text(text)
    paths = rows.partition_by("employment")
    for path in paths:
        if (spent := path.filter("run_out")).height:
            where = f"On the employment path {path['employment'][0]}, t" if len(paths) > 1 else "T"
            yield Text(f"{where}he fund runs out in plan year {spent['year'][0]}.", "warning")
    if rows["actives"].round().n_unique() > 1:
        yield _lines(rows, "employment", "actives", "Active members", Axis("Members", "number"))
    if summary["policies"]:
        shown = (_FUNDED, _paid(rows)) if rows["contribution"].sum() else (_FUNDED,)
        yield from (_lines(rows, "employment", *measure) for measure in shown)
    titles = {"actives": "Actives", "payees": "Payees"} | _MONEY
    columns = [Column(key, title, "count") for key, title in titles.items() if rows[key].sum()]
    rows, note = in_units(rows, list(_MONEY))
    for path in rows.partition_by("employment"):
        fifth = path.filter((pl.int_range(pl.len()) % 5 == 0) | (pl.col("year") == pl.max("year")))
        yield Table(
            "Projection" + f": {path['employment'][0]}" * (rows["employment"].n_unique() > 1),
            [Column("year", "Year", "year"), *columns],
            fifth.to_dicts(),
            (
                f"{note} Payees include any who are in a DROP, and deferred members whose "
                "pensions are due. The results have every year."
            ).strip(),
            folded=len(paths) > 1,
        )


def _stress_tests(rows: pl.DataFrame, summary: ProjectionSummary) -> Iterator[Block]:
    first = rows["year"][0]
    rows = rows.filter(employment=summary["employment"][0])
    near = rows.filter(pl.col("year") < first + _STRESS_YEARS)
    key, _, axis = _paid(near)
    marks = sorted({min(first + later, near["year"][-1]) for later in (5, 10, 20)})
    lines = [
        {
            "returns": sentence_case(path["returns"][0]),
            "policy": sentence_case(path["policy"][0]),
            **{str(y): max(path.filter(year=y)["market_funded_ratio"][0] or 0, 0) for y in marks},
            "highest": path.filter(pl.col("year") < first + _STRESS_YEARS)[key].max(),
            "spent": path.filter("run_out")["year"].min(),
        }
        for path in rows.partition_by("policy", "returns")
    ]
    columns = [
        Column("policy", "Employer pays by"),
        Column("returns", "Returns"),
        *(Column(str(year), f"Funded in {year}", "whole_percent") for year in marks),
        Column("highest", "Highest contribution", "rate" if key == _RATE[0] else "count"),
        Column("spent", "Runs out in", "year"),
    ]
    note = f"Funded ratios are at market. The highest contribution is through {near['year'][-1]}."
    if "fixed rate" in summary["policies"]:
        note += f" The fixed rate is {formatted(summary['fixed_rate'], 'rate')}."
    if len(summary["employment"]) > 1:
        note += f" Employment is on the path {summary['employment'][0]}."
    yield Table("Stress tests", columns, lines, note)
    for under_policy in near.partition_by("policy"):
        under = f" under {_policy(under_policy['policy'][0], summary)}"
        if under_policy["policy"][0] != "fixed rate" and under_policy[key].sum():
            yield _lines(under_policy, "returns", key, _RATE[1] + under, axis)
        yield _lines(under_policy, "returns", _FUNDED[0], _FUNDED[1] + "," + under, _FUNDED[2])


def outcome_sentence(rows: pl.DataFrame, summary: ProjectionSummary) -> str:
    last = rows.filter(pl.col("year") == pl.max("year"), percentile=50)
    chances = [
        f"{formatted(chance, 'percent')} under {_policy(policy, summary)}"
        for policy, chance in last.select("policy", "chance_of_running_out").rows()
    ]
    return (
        f"On {summary['paths']:,} random paths of returns, the chance that the fund has run out by "
        f"{last['year'][0]} is {', and '.join(chances)}."
    )


def _outcomes(rows: pl.DataFrame, summary: ProjectionSummary) -> Iterator[Block]:
    yield Text(outcome_sentence(rows, summary))
    lines, first, paid = [], rows["year"][0], _paid(rows)
    marks = sorted({min(first + later, rows["year"][-1]) for later in (5, 10, 20, 99)})
    for under_policy in _while_solvent(rows).partition_by("policy"):
        policy = under_policy["policy"][0]
        moves = policy != "fixed rate" and bool(under_policy[paid[0]].sum())
        for key, title, axis in (_FUNDED, paid)[: 1 + moves]:
            wide = under_policy.pivot("percentile", index="year", values=key)
            bands = [wide[str(percentile)].to_list() for percentile in PERCENTILES]
            heading = f"{title}{',' * (key == _FUNDED[0])} under {_policy(policy, summary)}"
            yield Chart(heading, fan(wide["year"].to_list(), bands, "Plan year", axis))
            style = {"contribution": "count", "contribution_rate": "percent"}.get(
                key, "whole_percent"
            )
            lines += [
                {"what": heading * (row["year"] == marks[0]), **row}
                | {"_styles": {str(percentile): style for percentile in PERCENTILES}}
                for row in wide.filter(pl.col("year").is_in(marks)).to_dicts()
            ]
    columns = [Column(str(percentile), f"{percentile}th", "percent") for percentile in PERCENTILES]
    note = "Each figure is ranked on its own, so no one path has a whole column."
    yield Table(
        "Percentiles", [Column("what", ""), Column("year", "Year", "year"), *columns], lines, note
    )


def _crossover(rows: pl.DataFrame, figures: dict[str, float]) -> Iterator[Block]:
    rate = formatted(figures["single_discount_rate"], "rate")
    text = (
        "The fund is projected to pay all of today's members' benefits, so the discount rate is "
        f"{rate}."
    )
    if year := figures.get("crossover_year"):
        text = (
            f"The fund is projected to fall short of today's members' benefits in plan year "
            f"{year:.0f}. With the municipal rate for the years that it cannot pay, the single "
            f"discount rate is {rate}."
        )
    yield Text(
        f"{text} The total pension liability is {money(figures['total_pension_liability'])}."
    )
    names = {"_1_lower": "1 point lower", "": f"At {rate}", "_1_higher": "1 point higher"}
    columns = [Column(f"net_pension_liability{key}", name, "count") for key, name in names.items()]
    note = "It is the entry age liability less market assets."
    yield Table("Net pension liability", columns, [figures], note)
    shown, note = in_units(
        rows.head(100).gather_every(5), ["net_position", "income", "benefits", "present_value"]
    )
    columns = [
        Column("year", "Plan year", "year"),
        Column("net_position", "Opening net position", "count"),
        Column("income", "Net contributions", "count"),
        Column("benefits", "Benefits", "count"),
        Column("present_value", "Their present value", "count"),
    ]
    shown = shown.with_columns(pl.col("net_position").clip(0))
    note += " The results have every year."
    yield Table("The crossover test", columns, shown.to_dicts(), note, folded=True)


def projection_sections(step: Step[ProjectionSummary]) -> list[Section]:
    summary = step.summary
    assumed, stress, outcomes, test = (
        step.file(f"{name}.parquet").frame()
        for name in ("projection", "stress_tests", "outcomes", "crossover")
    )
    parts = {
        "Projection": _as_assumed(assumed, summary),
        "Stress tests": _stress_tests(stress, summary) if stress.height else (),
        "Random returns": _outcomes(outcomes, summary) if outcomes.height else (),
        "The discount rate under GASB 67": _crossover(test, summary["crossover"])
        if test.height
        else (),
    }
    keys = ("projection", "stress_tests", "random_returns", "gasb")
    sections = (
        Section(title, list(blocks), key=key)
        for key, (title, blocks) in zip(keys, parts.items(), strict=True)
    )
    return [section for section in sections if section.blocks]


def outlook_blocks(step: Step[ProjectionSummary]) -> list[Block]:
    """Gives the board the fan of the funded ratio, or else its path as assumed."""
    if not step.summary["policies"]:
        return []
    drawn = step.file("outcomes.parquet").frame()
    rows = drawn if drawn.height else step.file("projection.parquet").frame()
    blocks = list((_outcomes if drawn.height else _as_assumed)(rows, step.summary))
    funded = [b for b in blocks if isinstance(b, Chart) and b.title.startswith(_FUNDED[1])]
    return [*(block for block in blocks if isinstance(block, Text)), *funded[:1]]
