"""Runs the graph on a study file that is only in memory, so that a trial is what a run gives."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import polars as pl

from lustrum.audit.explaining import Experience
from lustrum.experience.drivers import Driver
from lustrum.experience.recommend import RecommendationSummary, Recommended
from lustrum.graph import auditing, economics, studies, valuation
from lustrum.graph.workflow import Workflow
from lustrum.lake.fingerprint import fingerprint
from lustrum.lake.steps import Step
from lustrum.lake.store import Lake
from lustrum.loading.load import Draft, load_study
from lustrum.loading.study import Study
from lustrum.tables.basis import Basis
from lustrum.valuation.basis import Assumed, Memo
from lustrum.valuation.pricing import Measures, Pricing


@dataclass(frozen=True)
class Variant:
    """The study under one study file. Nothing is built until it is asked for."""

    workflow: Workflow
    warm: Memo  # shared by every variant, so that members are prepared, and rates priced, once

    @property
    def study(self) -> Study:
        return self.workflow.study

    @property
    def experience(self) -> Experience:
        return auditing.experience_of(self.workflow)

    def cells(self, name: str) -> pl.DataFrame:
        """Gives a study's cells, with the current rates."""
        node = studies.EXPERIENCE[self.study.studied[name].subject.name]
        file = self.workflow.get(node)[name].file("cells.parquet")
        return self.warm.get("cells", file.digest(), file.frame, 4)

    def _recommendation(self, name: str) -> studies.Recommendation:
        return self.workflow.get(studies.STUDIES[self.study.studied[name].subject.name])

    def _step(self, name: str) -> Step[RecommendationSummary]:
        return self._recommendation(name).studies[name].recommendation

    def summary(self, name: str) -> RecommendationSummary:
        return self._step(name).summary

    def basis(self, name: str) -> Basis:
        basis, studied = self._basis(self._recommendation(name).bases), self.study.studied[name]
        return basis.types()[studied.type] if studied.type else basis

    def _basis(self, recommended: Recommended) -> Basis:
        """Gives the recommended basis, as the same object for the same rates. That is how the
        valuation knows its earlier work."""
        key = fingerprint([recommended.current, recommended.parts])
        return self.warm.get("bases", key, recommended.basis, 64)

    def drivers(self, name: str) -> list[Driver]:
        return self.workflow.get(studies.drivers).summary["studies"].get(name, [])

    def economic_warnings(self) -> list[str]:
        verdicts = self.workflow.task(economics.economic_basis).verdicts()
        return [failure for verdict in verdicts.values() for failure in verdict.failures]

    def _pricing(self) -> Pricing | None:
        task = self.workflow.task(valuation.current_liabilities)
        if task.skipped or not task.value.step.summary["total"]["members"]:
            return None
        valued = self.workflow.get(valuation.current_liabilities)
        key = fingerprint([valued.valuing, valued.policy])
        if not self.warm.has("pricing", key):  # two censuses would not fit in memory
            self.warm.kept.pop("pricing", None)
        return self.warm.get("pricing", key, lambda: Pricing(valued.valuing, valued.policy), 1)

    @cached_property
    def costs(self) -> tuple[Measures, Measures] | None:
        """The costs on the current basis and on the recommended one, if anyone can be valued."""
        if (pricing := self._pricing()) is None:
            return None
        changes = self.workflow.get(valuation.recommended_liabilities).changes
        assert changes
        rates = {
            name: self._basis(recommended)
            for name, recommended in changes.rates.items()
            if recommended.changed
        }
        current = pricing.valuing.current
        recommended = current.with_all(Assumed(rates, changes.economics))
        return pricing.measures(current), pricing.measures(recommended)

    @property
    def caveats(self) -> list[str]:
        task = self.workflow.task(valuation.current_liabilities)
        return [task.skipped] if task.skipped else cast(list[str], task.value.caveats)


class Bench:
    """Opens variants of one study. Their steps go to `scratch`, and the lake's own are reused."""

    def __init__(self, lake: Path, scratch: Path) -> None:
        self._lake = Lake(scratch, beneath=lake, checked={})
        self._warm = Memo()

    def is_intact(self) -> bool:
        """Says whether every step that was read is still there. `lustrum clean` may have removed
        one."""
        return all(step.folder.is_dir() for step in (self._lake.checked or {}).values())

    def forget(self) -> None:
        """Has every step checked again."""
        if not self.is_intact():
            self._warm = Memo()
        self._lake.checked = {}

    def of(self, workflow: Workflow) -> Variant:
        workflow.lake.checked = self._lake.checked
        return Variant(workflow, self._warm)

    def open(
        self,
        folder: Path,
        releases: Collection[str] | None = None,
        draft: Draft | None = None,
    ) -> Variant:
        lake = replace(self._lake, built=[], used=set())
        study = load_study(folder, cast(Path, lake.beneath), lambda _: lake, releases, draft)
        return Variant(Workflow(study, lake), self._warm)
