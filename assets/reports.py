"""The study report, and the one step that makes a run's results the lake's."""

import dagster as dg

from lustrum import publication
from lustrum.lake.results import publish
from lustrum.reporting.headline import headline_tables
from lustrum.valuation.wiring import VALUATIONS

from .common import Materialized, WorkflowResource, markdown, refusals, result, study_asset

study_report = study_asset(
    "study_report",
    "reports",
    "The report for the board, as a page and as a workbook.",
    [name for name in VALUATIONS if not name.endswith("liabilities")],
    lambda workflow: [publication.study_report(workflow)],
    lambda workflow: {
        "headline": markdown(headline_tables(publication.study_report(workflow).summary))
    },
    kinds=["html", "excel"],
)


@dg.asset(group_name="reports", deps=[study_report], kinds={"parquet"})
def published_results(workflow: WorkflowResource) -> Materialized:
    """Replaces the lake's reports, rate tables and result tables, all at once."""
    with refusals(workflow):
        publish(workflow.lake, publication.publication(workflow))
        paths = {
            name: dg.MetadataValue.path(workflow.lake.root / name) for name in ("reports", "tables")
        }
        return result(workflow, [], paths)
