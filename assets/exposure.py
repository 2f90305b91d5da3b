"""From snapshots to exposures, and the gate that every year must pass."""

import dagster as dg

from lustrum.lake.results import publish_beside
from lustrum.lake.steps import Step
from lustrum.publication import quality_report, report_files
from lustrum.reporting.document import Column, Table
from lustrum.reporting.membership import balance_table, moves_table
from lustrum.reporting.quality import verdict_table
from lustrum.workflow import Workflow

from .common import (
    STEPS,
    YEARS,
    Materialized,
    WorkflowResource,
    check,
    columns_of,
    markdown,
    refusals,
    result,
    study_asset,
)

_NO_PLAN_YEAR = {"skipped": "There is no snapshot a year before this one."}


@dg.asset(
    group_name="exposure",
    partitions_def=YEARS,
    deps=["accepted_census"],
    kinds={"duckdb"},
    metadata=columns_of("reconciliation"),
    check_specs=[
        dg.AssetCheckSpec(
            "counts_balance",
            asset="linked_years",
            blocking=True,
            partitions_def=YEARS,
            description="For each status, opening + entries − exits = closing.",
        )
    ],
)
def linked_years(context: dg.AssetExecutionContext, workflow: WorkflowResource) -> Materialized:
    """Each member beside their row in the year before, and every change of status."""
    with refusals(workflow):
        if (year := int(context.partition_key)) not in workflow.study.plan_years:
            return result(workflow, [], _NO_PLAN_YEAR, [check("counts_balance", [])])
        step = workflow.linked_years(year)
        balanced = check("counts_balance", [] if step.summary["balanced"] else [str(year)])
        balanced = balanced.with_metadata(
            {"counts": markdown([balance_table({year: step.summary})])}
        )
        return result(
            workflow, [step], {"moves": markdown([moves_table(year, step.summary)])}, [balanced]
        )


@dg.asset(group_name="exposure", partitions_def=YEARS, deps=[linked_years], kinds={"duckdb"})
def exposures(context: dg.AssetExecutionContext, workflow: WorkflowResource) -> Materialized:
    """The plan year's exposure and actual events for every study, by sex, age and service."""
    with refusals(workflow):
        if (year := int(context.partition_key)) not in workflow.study.plan_years:
            return result(workflow, [], _NO_PLAN_YEAR)
        step = workflow.exposures(year)
        columns = [
            Column("study", "Study"),
            *(Column(key, key.title(), "tenths") for key in ("exposure", "actual", "unexposed")),
        ]
        totals = markdown([Table("Totals", columns, step.summary["totals"])])
        return result(
            workflow, [step], {"dagster/row_count": step.summary["cells"], "totals": totals}
        )


@dg.asset(
    group_name="quality_gate",
    deps=["accepted_census", linked_years, exposures],
    kinds={"html", "excel"},
    check_specs=[
        dg.AssetCheckSpec(
            "every_year_passed",
            asset="data_quality_report",
            blocking=True,
            description="No year's census broke a rule that stops the run.",
        )
    ],
)
def data_quality_report(workflow: WorkflowResource) -> Materialized:
    """The auditors' report, and the workbook of questions for the plan."""
    with refusals(workflow):
        workflow.require_corrections_used()
        step, stops = quality_report(workflow), workflow.stops()
        if stops:  # otherwise it is published with the results
            publish_beside(workflow.lake, report_files(step))
        verdicts = verdict_table(
            {year: workflow.accepted_census(year).summary for year in workflow.study.years}
        )
        metadata = {"verdicts": markdown([verdicts]), "findings": step.summary["findings"]}
        return result(
            workflow, [step], metadata, [check("every_year_passed", list(map(str, stops)))]
        )


STEPS["data_quality_report"] = lambda workflow: [quality_report(workflow), *_restated(workflow)]


def _restated(workflow: Workflow) -> list[Step]:
    workflow.require_every_year_passed()
    years = workflow.study.plan_years
    return [workflow.restatements(), *map(workflow.restated_exposures, years)] if years else []


restated_exposures = study_asset(
    "restated_exposures",
    "quality_gate",
    (
        "Every year's exposures, with late-reported deaths and disabilities in their own year "
        "and cause."
    ),
    ["data_quality_report"],
    _restated,
    lambda workflow: dict(workflow.restatements().summary["members"]),
    kinds=["duckdb"],
    table="restatements",
    skipped=lambda workflow: None if workflow.study.plan_years else "census.files",
)
