"""Liabilities on both bases, and what follows from them."""

from collections.abc import Callable, Sequence

import dagster as dg

from lustrum.lake.steps import Summary
from lustrum.reporting import valuation as show
from lustrum.reporting.document import Block, Text
from lustrum.reporting.funding import funding_blocks
from lustrum.reporting.headline import impact_table
from lustrum.reporting.risk import risk_tables
from lustrum.valuation import wiring
from lustrum.workflow import Workflow

from .common import Metadata, markdown, study_asset

_BASIS = ["recommended_liabilities"]


def _asset(
    name: str,
    description: str,
    deps: Sequence[str],
    table: str,
    blocks: Callable[[Summary, Sequence[str]], Sequence[Block]],
) -> dg.AssetsDefinition:
    def describe(workflow: Workflow) -> Metadata:
        current = wiring.valuation_step(workflow, "current_liabilities").summary
        if not current["total"]["members"]:
            return {"note": " ".join(["Nobody could be valued.", *current["caveats"]])}
        return {
            "results": markdown(
                blocks(wiring.valuation_step(workflow, name).summary, current["caveats"])
            )
        }

    return study_asset(
        name,
        "valuation",
        description,
        deps,
        lambda workflow: [wiring.valuation_step(workflow, name)],
        describe,
        kinds=["numpy"],
        table=table,
        early=name in ("current_liabilities", "gain_loss"),  # while a second process fits the rates
        skipped=lambda workflow: wiring.valuation_skipped(workflow, name),
    )


valuation_assets = [
    _asset(
        "current_liabilities",
        "Each member's liabilities on the current basis, and the expected benefits by year.",
        ["data_quality_report"],
        "liabilities",
        lambda summary, _: [show.liability_table(summary, "current")],
    ),
    _asset(
        "recommended_liabilities",
        "The same on the recommended basis.",
        ["current_liabilities", "recommended_tables", "economic_basis"],
        "liabilities",
        lambda summary, _: [show.liability_table(summary, "recommended")],
    ),
    _asset(
        "impact",
        "What each changed assumption does to the liability, funded ratio and contribution.",
        _BASIS,
        "impact",
        lambda summary, caveats: [
            impact_table({"impact": summary, "caveats": caveats, "valued_at": "the last snapshot"})
        ],
    ),
    _asset(
        "funding",
        "Smoothed assets, amortization, contributions and dividends.",
        _BASIS,
        "funding",
        funding_blocks,
    ),
    _asset(
        "risk",
        "Other discount rates, duration and measures of maturity.",
        _BASIS,
        "sensitivity",
        risk_tables,
    ),
    _asset(
        "scenarios",
        "The cost of each plan amendment.",
        _BASIS,
        "scenarios",
        lambda summary, _: [show.scenarios_table(summary)],
    ),
    _asset(
        "gain_loss",
        "Gain and loss by source between the last two snapshots.",
        ["current_liabilities"],
        "gain_loss",
        lambda summary, _: [show.gain_loss_table(summary)],
    ),
    _asset(
        "projection",
        "Members, payroll, benefits, contributions and assets of the open group.",
        _BASIS,
        "projection",
        lambda summary, _: [Text(f"Employment paths: {', '.join(summary['employment'])}.")],
    ),
]
