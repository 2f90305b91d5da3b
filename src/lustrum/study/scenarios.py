"""Plan amendments: each is the study's plan and assumptions, with some keys changed."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from lustrum.errors import Problems
from lustrum.study.assumptions import Assumptions
from lustrum.study.document import Items, Keys
from lustrum.study.messages import problems_in
from lustrum.study.model import Scenario, StudyFile
from lustrum.study.plan import Plan
from lustrum.study.subjects import SUBJECTS
from lustrum.study.values import RatePath
from lustrum.tables.resolve import Resolver
from lustrum.valuation.basis import Assumed


@dataclass(frozen=True)
class Amendment:
    plan: Plan
    changes: Assumed  # only the assumptions that differ
    basis: str


def _merged(base: object, change: object, key: str = "") -> object:
    """Keys are merged and lists replaced. Keys given for a list of benefits change each one."""
    if isinstance(base, Items) and isinstance(change, Keys) and key == "benefits":
        items = copy(base)
        items[:] = [_merged(item, change) for item in base]
        return items
    if not (isinstance(base, Keys) and isinstance(change, Keys)):
        return change
    keys = Keys(change.line)
    keys.update(
        base | {name: _merged(base.get(name), value, name) for name, value in change.items()}
    )
    keys.lines = base.lines | change.lines
    return keys


def assumed_by(folder: Path, settings: StudyFile, assumptions: Assumptions) -> Assumed:
    rates = {
        name: Resolver(folder, settings.conventions, SUBJECTS[name].bounds).basis(name, clauses)
        for name, clauses in assumptions
        if clauses and name in SUBJECTS
    }
    return Assumed(rates, {name: path for name, path in assumptions if isinstance(path, RatePath)})


def amended_plans(document: Keys, settings: StudyFile, problems: Problems) -> dict[str, Plan]:
    plans, written = {}, document.get("scenarios")
    for name in settings.scenarios:
        own = written[name] if isinstance(written, Keys) else None
        if isinstance(own, Keys):
            merged = _merged(document.get("plan"), own.get("plan") or Keys(own.line))
            try:
                plans[name] = Plan.model_validate(merged)
            except ValidationError as error:
                problems.found += problems_in(
                    error, merged if isinstance(merged, Keys) else own, Plan
                )
    return plans


def read_amendments(
    folder: Path, settings: StudyFile, plans: Mapping[str, Plan], problems: Problems
) -> dict[str, Amendment]:
    amendments = {}
    for name, plan in plans.items():
        scenario: Scenario = settings.scenarios[name]
        with problems.gather():
            amendments[name] = Amendment(
                plan, assumed_by(folder, settings, scenario.assumptions), scenario.basis
            )
    return amendments
