"""The economic studies' steps, and what each is given."""

from lustrum.economics.consistency import TOPICS, check_economics
from lustrum.economics.inflation import study_cola, study_inflation, study_wages
from lustrum.economics.prices import built_in_index
from lustrum.economics.returns import study_returns
from lustrum.lake.steps import Step
from lustrum.study.economics import Returns
from lustrum.workflow import Workflow, once


@once
def economic_study(workflow: Workflow, topic: str) -> Step:
    own, inputs, lake = workflow.settings.economics, workflow.study.economics, workflow.lake
    name, day = f"economics/{topic}", workflow.setting.snapshot
    current, prices = (
        workflow.current.economics.get(TOPICS[topic][0]),
        workflow.chosen.get("inflation"),
    )
    if topic == "inflation" and own.inflation:
        return Step(lake, name, study_inflation, own.inflation, inputs.indexes[topic], day, current)
    if topic == "cola" and own.cola and inputs.formula:
        given = (
            own.cola,
            inputs.formula,
            inputs.indexes[topic],
            day,
            own.inflation,
            prices,
            current,
        )
        return Step(lake, name, study_cola, *given)
    if topic == "wages" and own.wages:
        index = inputs.indexes.get("inflation") or built_in_index("CPI-U")
        return Step(lake, name, study_wages, own.wages, inputs.wages, index, prices, current)
    evidence = inputs.portfolio, inputs.returns, inputs.peers
    return Step(lake, name, study_returns, own.returns or Returns(), *evidence, prices, current)


def economic_studies(workflow: Workflow) -> dict[str, Step]:
    return {
        t: economic_study(workflow, t) for t in TOPICS if getattr(workflow.settings.economics, t)
    }


@once
def economic_basis(workflow: Workflow) -> Step:
    raises = workflow.study.investigations.get("salary_increase")
    follow = None
    if raises:
        follow = bool(raises.settings.net_of or raises.recommending.judgment.own_clauses())
    given = (
        economic_studies(workflow),
        workflow.settings.economics,
        workflow.current.economics,
        follow,
    )
    return Step(workflow.lake, "economic_basis", check_economics, *given)
