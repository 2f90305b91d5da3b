"""The valuation's steps, and what each is given."""

from lustrum.lake.steps import Step
from lustrum.study.funding import Projection
from lustrum.valuation.funding_steps import fund, risk
from lustrum.valuation.gain_loss import explain_change
from lustrum.valuation.steps import impact, liabilities, price_amendments, project_plan
from lustrum.workflow import Workflow, once

VALUATIONS = (
    "current_liabilities",
    "recommended_liabilities",
    "impact",
    "funding",
    "risk",
    "scenarios",
    "gain_loss",
    "projection",
)


def valuation_skipped(workflow: Workflow, name: str) -> str | None:
    """The key that would turn on one of the valuation's steps, or None if it is on."""
    if "valuation" in workflow.study.skipped:
        return workflow.study.skipped["valuation"]
    lacking = {
        "scenarios": not workflow.study.amendments,
        "projection": workflow.settings.projection is None,
        "gain_loss": workflow.study.years[-1] not in workflow.study.plan_years,
    }
    return ("census.files" if name == "gain_loss" else name) if lacking.get(name) else None


@once
def valuation_step(workflow: Workflow, name: str) -> Step:
    lake, valuing = workflow.lake, workflow.valuing
    funding, last = workflow.settings.funding, workflow.study.years[-1]
    if name == "current_liabilities":
        return Step(lake, name, liabilities, valuing, None)
    if name == "gain_loss":
        files = workflow.census(last - 1), workflow.movers(last)
        return Step(lake, name, explain_change, valuing, *files, funding.benefits_paid)
    if name == "recommended_liabilities":
        return Step(lake, name, liabilities, valuing, workflow.changes)
    given = valuing, workflow.changes, funding
    if name == "scenarios":
        return Step(lake, name, price_amendments, *given, workflow.study.amendments)
    if name == "projection":
        return Step(lake, name, project_plan, *given, workflow.settings.projection or Projection())
    builds = {"impact": impact, "funding": fund, "risk": risk}
    return Step(lake, name, builds[name], *given)


def valuations(workflow: Workflow) -> dict[str, Step]:
    return {
        name: valuation_step(workflow, name)
        for name in VALUATIONS
        if not valuation_skipped(workflow, name)
    }
