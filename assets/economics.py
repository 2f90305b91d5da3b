"""The economic assumptions, and the checks that they hang together."""

import dagster as dg

from lustrum.economics import wiring
from lustrum.economics.consistency import TOPICS
from lustrum.reporting.document import Text
from lustrum.reporting.economics import choice_text, evidence_table
from lustrum.workflow import Workflow

from .common import Metadata, markdown, study_asset

_DESCRIPTIONS = {
    "inflation": "Inflation: trailing averages, breakeven rates and stochastic forecasts.",
    "cola": "The plan's COLA formula on history and on the forecasts, as a level rate.",
    "wages": "Nominal and real wage growth, by period.",
    "returns": "Investment return: building blocks, the chance of beating it, history and peers.",
}


def _asset(topic: str) -> dg.AssetsDefinition:
    def describe(workflow: Workflow) -> Metadata:
        summary = wiring.economic_study(workflow, topic).summary
        chosen = {"recommended": summary["chosen"]["ultimate"]} if summary["chosen"] else {}
        return chosen | {"study": markdown([Text(choice_text(summary)), evidence_table(summary)])}

    return study_asset(
        f"{topic}_study",
        "economics",
        _DESCRIPTIONS[topic],
        [] if topic == "inflation" else ["inflation_study"],
        lambda workflow: [wiring.economic_study(workflow, topic)],
        describe,
        kinds=["numpy"],
        skipped=lambda workflow: (
            None if topic in wiring.economic_studies(workflow) else f"economics.{topic}"
        ),
    )


economic_assets = [_asset(topic) for topic in TOPICS]

economic_basis = study_asset(
    "economic_basis",
    "recommended_basis",
    "The recommended economic rates, and every figure behind them.",
    [f"{topic}_study" for topic in TOPICS],
    lambda workflow: [wiring.economic_basis(workflow)],
    lambda workflow: {name: path.ultimate for name, path in workflow.chosen.items()},
    table="economics",
    warnings={
        "one_inflation_rate": "One inflation rate underlies pay, the COLA and investment return.",
        "within_ranges": "Each chosen rate lies in its range.",
    },
)
