"""Each year's census: read, checked on its own, and checked against the year before."""

import dagster as dg

from lustrum.census.rules import SCREENING_SCOPES
from lustrum.lake.steps import Summary
from lustrum.reporting.document import Column, Table
from lustrum.reporting.quality import inputs_table, verdict
from lustrum.workflow import Workflow

from .common import (
    YEARS,
    Materialized,
    WorkflowResource,
    check,
    columns_of,
    markdown,
    refusals,
    result,
)

_SCOPES = {
    "within_year": SCREENING_SCOPES,
    "between_years": ("between_years",),
    "whole_year": ("whole_year",),
    "control_totals": ("control_totals",),
}


def _suite_spec(name: str, asset: str) -> dg.AssetCheckSpec:
    text = (
        f"The Great Expectations suite `{name}`. It fails if a rule whose action is `stop` is "
        "broken."
    )
    return dg.AssetCheckSpec(
        name, asset=asset, blocking=True, description=text, partitions_def=YEARS
    )


def _suite_result(name: str, workflow: Workflow, summary: Summary) -> dg.AssetCheckResult:
    rules = workflow.study.rules
    rows = [
        row | {"action": rules[row["rule"]].action}
        for row in summary["results"]
        if rules[row["rule"]].scope in _SCOPES[name]
    ]
    columns = [
        Column("rule", "Rule"),
        Column("checked", "Checked", "count"),
        Column("failed", "Failed", "count"),
        Column("action", "Action"),
    ]
    stops = [row["rule"] for row in rows if row["failed"] and row["action"] == "stop"]
    return check(name, stops).with_metadata(
        {"expectations": markdown([Table("Expectations", columns, rows)])}
    )


@dg.asset(group_name="census", partitions_def=YEARS, kinds={"pyarrow", "parquet"})
def census_rows(context: dg.AssetExecutionContext, workflow: WorkflowResource) -> Materialized:
    """The year's files as typed Parquet, with the study's columns, codes and corrections
    applied."""
    with refusals(workflow):
        step = workflow.census_rows(year := int(context.partition_key))
        files = markdown([inputs_table({year: step.summary["files"]})])
        return result(workflow, [step], {"dagster/row_count": step.summary["rows"], "files": files})


@dg.asset(
    group_name="census",
    partitions_def=YEARS,
    deps=[census_rows],
    kinds={"greatexpectations"},
    check_specs=[_suite_spec("within_year", "screened_census")],
    metadata=columns_of("findings"),
)
def screened_census(context: dg.AssetExecutionContext, workflow: WorkflowResource) -> Materialized:
    """Each row checked on its own, then kept, repaired or set aside, with a finding."""
    with refusals(workflow):
        step = workflow.screened_census(int(context.partition_key))
        findings = sum(row["failed"] for row in step.summary["results"])
        checks = [_suite_result("within_year", workflow, step.summary)]
        return result(workflow, [step], {"findings": findings}, checks)


@dg.asset(
    group_name="census",
    partitions_def=YEARS,
    deps=[screened_census],
    kinds={"greatexpectations"},
    check_specs=[_suite_spec(name, "accepted_census") for name in list(_SCOPES)[1:]],
    metadata=columns_of("census"),
)
def accepted_census(context: dg.AssetExecutionContext, workflow: WorkflowResource) -> Materialized:
    """The members who are studied, once checked against the year before and the plan's totals."""
    with refusals(workflow):
        step = workflow.accepted_census(int(context.partition_key))
        summary = step.summary
        metadata = {"verdict": verdict(summary), "dagster/row_count": summary["accepted"]}
        metadata |= {key: summary[key] for key in ("rows_read", "set_aside", "unresolved")}
        checks = [_suite_result(name, workflow, summary) for name in list(_SCOPES)[1:]]
        return result(workflow, [step], metadata, checks)
