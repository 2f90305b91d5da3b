"""Two assets for each assumption: its A/E on the current basis, and its recommendation."""

import dagster as dg

from lustrum.lake.steps import Step
from lustrum.publication import charts, studied
from lustrum.reporting.assumption import assumption_section, ratio_table
from lustrum.reporting.document import Block, Chart, Table
from lustrum.study.subjects import SUBJECTS, Subject
from lustrum.workflow import Workflow

from .common import Metadata, markdown, study_asset


def _names(workflow: Workflow, subject: Subject) -> list[str]:
    return [each.name for each in workflow.studied[subject.name].with_types()]


def _figures(total: Metadata | None, keys: dict[str, str]) -> Metadata:
    return {
        title: round(total[key], 4)
        for key, title in keys.items()
        if total and total[key] is not None
    }


def _assets(subject: Subject) -> list[dg.AssetsDefinition]:
    name, title = subject.name, subject.title

    def skipped(workflow: Workflow) -> str | None:
        if name in workflow.studied:
            return None
        given = name in workflow.study.investigations
        return workflow.study.skipped.get(name, "census.files" if given else f"assumptions.{name}")

    def measured(workflow: Workflow) -> Metadata:
        step, measuring = workflow.experience(name), workflow.studied[name].measuring
        if step.summary["total"] is None:
            return {"note": "There is no experience to study."}
        ratios = step.file("ratios.parquet").frame()
        tables = [
            ratio_table(ratios, key, measuring, recommended=False)
            for key in (*measuring.by, "year")
        ]
        sums = "weighted " * bool(measuring.prefix or measuring.year_weights)
        keys = {"ratio": "A/E"} | {f"weighted_{key}": sums + key for key in ("actual", "expected")}
        return _figures(step.summary["total"], keys) | {"tables": markdown(tables)}

    def recommending(workflow: Workflow) -> list[Step]:
        names = _names(workflow, subject)
        return [*map(workflow.recommendation, names), *(charts(workflow, each) for each in names)]

    def recommended(workflow: Workflow) -> Metadata:
        keys = {"ratio": "A/E", "ratio_recommended": "A/E, recommended"}
        metadata = _figures(workflow.recommendation(name).summary["total"], keys)
        for each in _names(workflow, subject):
            blocks = assumption_section(studied(workflow, each)).blocks
            first: list[Block] = [
                next(b for b in blocks if isinstance(b, kind))
                for kind in (Chart, Table)
                if any(isinstance(b, kind) for b in blocks)
            ]
            words = [block for block in blocks if not isinstance(block, Chart | Table)]
            metadata[each.replace(name, "study", 1)] = markdown([*first, *words])
        return metadata

    return [
        study_asset(
            f"{name}_experience",
            "experience",
            f"{title}: actual against expected on the current basis, with 95% intervals.",
            ["restated_exposures"],
            lambda workflow: list(map(workflow.experience, _names(workflow, subject))),
            measured,
            table="experience",
            skipped=skipped,
        ),
        study_asset(
            f"{name}_study",
            "recommendations",
            f"{title}: the recommended rates, after graduation, credibility and judgment.",
            [f"{name}_experience"],
            recommending,
            recommended,
            kinds=["polars", "scipy"],
            table="ratios",
            skipped=skipped,
        ),
    ]


assumption_assets = [asset for subject in SUBJECTS.values() for asset in _assets(subject)]

recommended_tables = study_asset(
    "recommended_tables",
    "recommended_basis",
    "The recommended tables as CSV and XTbML, with the study-file keys that read them.",
    [f"{name}_study" for name in SUBJECTS],
    lambda workflow: [workflow.recommended_tables(), workflow.life_expectancy()],
    lambda workflow: {"tables": ", ".join(workflow.recommended_tables().summary["tables"])},
    kinds=["csv"],
    table="graduation",
)
