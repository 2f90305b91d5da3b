"""A study, or one of its releases, held open so that trials on it are quick."""

import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from lustrum.audit.rerunning import lost_inputs, other_inputs, rebuilt_folder
from lustrum.errors import InputError, refuse, suggest
from lustrum.experience.expected import rates_of
from lustrum.exploring.judgment import Trial, require_usable, with_trial, with_weight
from lustrum.exploring.slicing import Cells, Slice, keys_of
from lustrum.files.text import to_utf8
from lustrum.graph.trials import Bench, Variant
from lustrum.graph.workflow import open_workflow
from lustrum.lake.releases import changed_files, find_release
from lustrum.loading.load import Draft
from lustrum.loading.study import Study
from lustrum.study.derived import name_of
from lustrum.study.document import STUDY_FILE, as_document, parse
from lustrum.tables.conditions import describe, holds
from lustrum.valuation.basis import Memo


class Opened:
    def __init__(
        self,
        folder: Path,
        lake: Path,
        release: str | None = None,
        progress: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.lake, self.release, self.notes = lake.resolve(), release, list[str]()
        self._progress, self._held = progress, ExitStack()
        self.close = weakref.finalize(self, self._held.close)
        scratch = Path(self._held.enter_context(TemporaryDirectory(prefix="lustrum-")))
        self._bench = Bench(self.lake, scratch / "lake")
        self._history: Collection[str] | None = None
        self.folder, self._manifest = folder.resolve(), dict[str, Any]()
        if release:
            path, manifest = find_release(self.lake, self.folder, release, "release")
            if lost := [
                *changed_files(path, manifest),
                *lost_inputs(self.folder, self.lake, release),
            ]:
                raise InputError(*lost)
            self.folder = rebuilt_folder(scratch, self.folder, path, manifest)
            self._history = manifest["basis"].get("history", ())
            self._manifest = manifest
        self.reload()

    def reload(self) -> None:
        """Reads the study again. If that is refused, all stays as it was."""
        self._bench.forget()
        if self.release:
            written = self._bench.open(self.folder, self._history)
            if others := other_inputs(written.study, self._manifest):
                raise InputError(*others)
        else:
            workflow = open_workflow(self.folder, self.lake)
            workflow.lake.listener = self._progress
            written = self._bench.of(workflow)
        seen, text = written.study.inputs_now(), written.study.inputs[STUDY_FILE].read()
        with written.workflow.lake.explaining_failure():
            costs = written.costs
            for name in written.study.studied:
                written.summary(name)
        self.written, self.text, self._seen, self._memo = written, text, seen, Memo()
        self.document = parse(to_utf8(STUDY_FILE, text)[0].decode())
        adopted = self._manifest["headline"].get("impact") if self.release else None
        if adopted and costs:
            then, now = (
                adopted["recommended"]["accrued_liability"],
                costs[1]["accrued_liability"],
            )
            if abs(now - then) > 1e-9 * abs(then):
                self.notes = [
                    f"The release was adopted with an accrued liability of ${then:,.0f}. These "
                    "figures are from its inputs, by this version of Lustrum, and differ."
                ]

    @property
    def study(self) -> Study:
        return self.written.study

    @property
    def is_stale(self) -> bool:
        return self.study.inputs_now() != self._seen or not self._bench.is_intact()

    def require_fresh(self) -> None:
        if self.is_stale:
            cause = "it or one of its inputs has changed since the study was opened."
            raise refuse(STUDY_FILE, cause, "read the study again.")

    def require_studied(self, name: str, place: str) -> None:
        if name not in self.study.studied:
            cause = f"`{name}` is not one of the studies."
            raise refuse(place, cause, suggest(name, self.study.studied))

    def _variant(self, document: dict[str, object]) -> Variant:
        def opened() -> Variant:
            self.require_fresh()
            return self._bench.open(
                self.folder, self._history, Draft(as_document(document), self.study)
            )

        return self._memo.get("variants", repr(document), opened, 8)

    def tried(self, trial: Trial) -> Variant:
        """Gives the study as a run would, with the trial saved."""
        if not trial.names:
            return self.written
        return self._variant(with_trial(self.document, self.study, trial, {}))

    def require_possible(self, trial: Trial) -> None:
        """Refuses a trial that a run would refuse, or that names what the study lacks."""
        for name in trial.choices:
            require_usable(self.study, name, judgment := trial.judgment(self.study, name))
            for number, (where, _) in enumerate(judgment.overrides):
                cells = self.cells(Slice(name), Trial())
                for key, values in where:
                    if (known := key if key in cells.keys else name_of(key)) in cells.keys:
                        cells.condition(known, values, f"cells {number}")
                    elif key not in cells.frame:
                        cells.key(key, f"cells {number}")
        tried = self.tried(trial)
        for name in self.study.studied:
            tried.summary(name)
        tried.economic_warnings()
        _ = tried.costs

    def idle_bands(self, trial: Trial) -> Iterator[str]:
        """Warns of each band with a rate set by hand and no exposure. A band beyond the data may
        still bear on the valuation, so it is only pointed out."""
        for name in (name for name, choices in trial.choices.items() if "overrides" in choices):
            exposed = self.written.cells(name).filter(pl.col("exposure") > 0)
            for band in self.tried(trial).study.studied[name].recommending.judgment.override or ():
                if exposed.filter(holds(band.where)).is_empty():
                    title = self.study.studied[name].title
                    yield f"{title}: nobody in the experience has {describe(band.where)}."

    def weighted(self, view: Slice, trial: Trial) -> Variant:
        """Gives the variant whose cells have the slice's weight, which may have to be counted
        afresh."""
        self.require_studied(view.study, "assumption")
        studied = self.study.studied[view.study]
        if view.weight in (None, studied.measuring.weight):
            return self.tried(trial)
        if view.weight not in studied.subject.weights:
            cause = f"{view.study} cannot be weighted by {view.weight}."
            raise refuse("weight", cause, suggest("", studied.subject.weights))
        document = with_trial(self.document, self.study, trial, {})
        return self._variant(with_weight(document, self.study, view.study, str(view.weight)))

    def cells(self, view: Slice, trial: Trial) -> Cells:
        def with_rates(frame: pl.DataFrame, variant: Variant) -> pl.DataFrame:
            return frame.with_columns(recommended_rate=rates_of(variant.basis(view.study), frame))

        def gathered() -> Cells:
            name, weighted, tried = view.study, self.weighted(view, Trial()), self.tried(trial)
            frame, studied = weighted.cells(name), tried.study.studied[name]
            measuring = weighted.study.studied[name].measuring
            # Raises may be adjusted to the assumed inflation, which the trial may have moved.
            readjusted = tried.study.netting(studied) != self.study.netting(studied)
            adjusted = self.weighted(view, trial).cells(name) if readjusted else frame
            return Cells(
                with_rates(frame, self.written),
                replace(measuring, year_weights=studied.measuring.year_weights),
                keys_of(self.study, name, frame),
                with_rates(adjusted, tried) if trial.names else None,
                readjusted,
            )

        return self._memo.get("cells", repr((view.study, view.weight, trial)), gathered, 4)
